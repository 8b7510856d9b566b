//! What a client did, by its trace or its log: the proof that two sides did the same work.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use wsitrace_traces::protocol::Op;
use wsitrace_traces::record::{Body, Direction};
use wsitrace_traces::source::Source;

#[derive(Default)]
pub struct Work {
    pub records: u64,
    requests: u32,
    pub buffer_sizes: BTreeSet<[u32; 2]>,
    /// Requests, and the compositor's notes, by name.
    counts: BTreeMap<&'static str, u32>,
    /// Those that have their place among the requests.
    pub marked_presents: u32,
    pub commits_with_sender: u32,
}

impl Work {
    pub fn of(path: &Path) -> Self {
        let mut work = Self::default();
        for record in Source::open(path).unwrap().records().unwrap() {
            let record = record.unwrap();
            work.records += 1;
            work.requests += u32::from(record.kind() == "request");
            match &record.body {
                Body::Message(message) if message.direction == Direction::Event => continue,
                Body::Message(message) => match message.op() {
                    Op::WlShmPoolCreateBuffer => {
                        work.buffer_sizes.insert([message.uint(2), message.uint(3)]);
                    }
                    Op::ZwpLinuxBufferParamsV1CreateImmed => {
                        work.buffer_sizes.insert([message.uint(1), message.uint(2)]);
                    }
                    Op::WlSurfaceCommit => {
                        work.commits_with_sender += u32::from(record.sender.is_some());
                    }
                    _ => {}
                },
                // The mark of the last return is lost if the program exits with no flush.
                Body::Return(end) if end.start.marked => {
                    work.marked_presents += end.presented().count() as u32;
                }
                _ => {}
            }
            *work.counts.entry(record.name()).or_default() += 1;
        }
        work
    }

    pub fn count(&self, name: &str) -> u32 {
        self.counts.get(name).copied().unwrap_or(0)
    }

    /// It differs if the driver takes another path on another compositor.
    pub fn requests_a_frame(&self) -> u32 {
        self.requests / self.count("attach")
    }

    #[track_caller]
    pub fn assert_drew(&self, frames: u32, size: [u32; 2]) {
        assert_eq!((self.count("attach"), &self.buffer_sizes), (frames, &BTreeSet::from([size])));
    }

    /// Every frame is there, with its Vulkan calls and its senders.
    #[track_caller]
    pub fn assert_recorded(&self, frames: u32, size: [u32; 2]) {
        self.assert_drew(frames, size);
        assert_eq!(self.marked_presents, frames, "presents are missing from the trace");
        assert!(self.commits_with_sender >= frames, "senders are missing from the trace");
    }
}
