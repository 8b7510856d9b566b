//! Where the tap and the compositor put their records.

mod retention;
mod writer;

use std::cell::{RefCell, RefMut};
use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::Sender;
use std::time::Duration;

use rustc_hash::FxHashMap;
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::file::Encoder;
use wsitrace_traces::note::Note;

use crate::journal::Journal;
pub use retention::{Keep, Retention};
use writer::Writer;
pub use writer::{Progress, TraceFile};

/// Entries go to the writer once there are this many bytes of them, however young.
const BATCH: usize = 128 * 1024;

pub struct Recorder {
    tape: RefCell<Tape>,
    writer: Writer,
    epoch_ns: u64,
    flush_interval_ns: u64,
}

#[derive(Default)]
pub struct Tape {
    pub encoder: Encoder,
    /// For each client, the commits that are recorded and that the compositor has yet to handle.
    pub commits: FxHashMap<u32, VecDeque<u64>>,
    /// The time is that of the requests being handled, so a note need not read the clock.
    pub dispatching: bool,
    flush_at_ns: Option<u64>,
}

impl Recorder {
    /// No record waits longer than `flush_interval` to be written. `on_failure` runs on the
    /// writer's thread if writing fails.
    pub fn new(
        file: TraceFile,
        flush_interval: Duration,
        on_failure: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        Ok(Self {
            tape: RefCell::default(),
            writer: Writer::start(file, on_failure)?,
            epoch_ns: monotonic_ns(),
            flush_interval_ns: flush_interval.as_nanos() as u64,
        })
    }

    pub fn epoch_ns(&self) -> u64 {
        self.epoch_ns
    }

    pub fn progress(&self) -> Progress {
        self.writer.progress()
    }

    /// The tape, with its time set to now.
    pub fn tape(&self) -> RefMut<'_, Tape> {
        let mut tape = self.tape.borrow_mut();
        if !tape.dispatching {
            // Whole microseconds: finer digits are noise, and would be much of the file.
            tape.encoder.set_time((monotonic_ns() - self.epoch_ns) / 1000 * 1000);
        }
        tape
    }

    /// Runs `dispatch`, whose notes all get the time of the last record.
    pub fn while_dispatching(&self, dispatch: impl FnOnce()) {
        self.tape.borrow_mut().dispatching = true;
        dispatch();
        self.tape.borrow_mut().dispatching = false;
    }

    /// Hands over what is due, and says when more will be.
    pub fn flush_if_due(&self, now_ns: u64) -> Option<u64> {
        let mut tape = self.tape.borrow_mut();
        if tape.encoder.gathered() == 0 {
            return None;
        }
        let due = *tape.flush_at_ns.get_or_insert(now_ns + self.flush_interval_ns);
        if now_ns < due && tape.encoder.gathered() < BATCH {
            return Some(due);
        }
        drop(tape);
        self.flush(None);
        None
    }

    /// Hands over everything. `written` is dropped once it is in the file.
    pub fn flush(&self, written: Option<Sender<()>>) {
        let mut tape = self.tape.borrow_mut();
        tape.flush_at_ns = None;
        self.writer.send(tape.encoder.take(), tape.encoder.t_ns(), written);
    }

    /// Why recording cannot go on.
    pub fn failure(&self) -> Option<String> {
        self.writer.failure()
    }

    /// Waits until everything is in the file.
    pub fn finish(&self) -> Result<(), String> {
        self.flush(None);
        self.writer.finish()
    }
}

impl Journal for Recorder {
    fn note(&self, client: u32, note: Note) {
        self.tape().encoder.note(client, &note);
    }

    fn take_commit(&self, client: u32) -> u64 {
        let mut tape = self.tape.borrow_mut();
        tape.commits.get_mut(&client).and_then(VecDeque::pop_front).unwrap_or(0)
    }
}
