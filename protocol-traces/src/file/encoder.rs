//! Turns what happens into entries.

use rustc_hash::FxHashMap;
use serde::Serialize;
use wsitrace_channel::vulkan::{Call, Return};
use wsitrace_channel::{Stampable, Stamped};

use super::entry::{MAX_PAYLOAD, Position, Tag, put_varint, to_offset};
use super::senders::{MAX_CODE, SenderRef};
use crate::note::{Note, Setup};
use crate::party::Sender;
use crate::record::{Direction, Flaw};

/// How many bytes of a command line are kept. A whole one can be longer than an entry.
const MAX_COMMAND: usize = 64 << 10;

/// Gathers entries for a [`BlockWriter`](super::BlockWriter).
#[derive(Debug, Default)]
pub struct Encoder {
    entries: Vec<u8>,
    position: Position,
    senders: FxHashMap<Sender, u32>,
    sender: SenderRef,
}

impl Encoder {
    /// The `seq` of the last record.
    pub fn seq(&self) -> u64 {
        self.position.seq
    }

    /// The time of the records that follow.
    pub fn t_ns(&self) -> u64 {
        self.position.t_ns
    }

    /// Lets entries follow that were written relative to this call and this refresh.
    pub(super) fn rebase(&mut self, call: u64, refresh: u64) {
        self.put(Tag::Base, &[call, refresh]);
        (self.position.call, self.position.refresh) = (call, refresh);
    }

    /// How many bytes [`take`](Self::take) would give.
    pub fn gathered(&self) -> usize {
        self.entries.len()
    }

    pub fn take(&mut self) -> Vec<u8> {
        let fresh = Vec::with_capacity(self.entries.len());
        std::mem::replace(&mut self.entries, fresh)
    }

    /// Sets the time of the records that follow. It cannot go back.
    pub fn set_time(&mut self, t_ns: u64) {
        if t_ns > self.position.t_ns {
            self.put(Tag::Time, &[t_ns - self.position.t_ns]);
            self.position.t_ns = t_ns;
        }
    }

    /// Leaves out records, so that the next one is `seq`.
    pub fn skip_to(&mut self, seq: u64) {
        let skipped = seq.saturating_sub(self.position.seq + 1);
        if skipped > 0 {
            self.put(Tag::Skip, &[skipped]);
            self.position.seq += skipped;
        }
    }

    /// Gives the `code` for [`set_sender`](Self::set_sender), or 0 if the file has too many.
    pub fn describe_sender(&mut self, sender: Sender) -> u32 {
        let (sender, code) = (Sender { thread: None, ..sender }, self.senders.len() as u32 + 1);
        match self.senders.get(&sender) {
            Some(&known) => known,
            None if code > MAX_CODE => 0,
            None => {
                self.put_sender(code, &sender);
                self.senders.insert(sender, code);
                code
            }
        }
    }

    pub(super) fn put_sender(&mut self, code: u32, sender: &Sender) {
        self.put(Tag::SenderDetail, &[code.into()]);
        self.put_json(sender);
    }

    /// Sets the sender of the requests that follow.
    #[inline]
    pub fn set_sender(&mut self, sender: SenderRef) {
        if std::mem::replace(&mut self.sender, sender) != sender {
            self.put(Tag::Sender, &[sender.code.into(), sender.thread.into()]);
        }
    }

    /// The same for a sender that has been read from a trace.
    pub fn use_sender(&mut self, sender: Option<&Sender>) {
        let code = sender.map_or(0, |sender| self.describe_sender(sender.clone()));
        self.set_sender(SenderRef { code, thread: sender.and_then(|it| it.thread).unwrap_or(0) });
    }

    /// One whole message.
    #[inline]
    pub fn message(&mut self, client: u32, direction: Direction, bytes: &[u8]) {
        self.begin_record(client);
        self.entries.push(match direction {
            Direction::Request => Tag::Request as u8,
            Direction::Event => Tag::Event as u8,
        });
        self.entries.extend_from_slice(bytes);
    }

    /// Bytes that are no whole message.
    pub fn garbage(&mut self, client: u32, direction: Direction, flaw: Flaw, bytes: &[u8]) {
        let numbers =
            [u64::from(direction == Direction::Event), u64::from(flaw == Flaw::Truncated)];
        for part in bytes.chunks(MAX_PAYLOAD) {
            self.begin_record(client);
            self.put(Tag::Garbage, &numbers);
            put_sized(&mut self.entries, part);
        }
    }

    /// What a call is. It becomes a record at [`place_call`](Self::place_call), or at the end.
    pub fn call_detail(&mut self, process: u32, call: &Stamped<Call>) {
        self.put_detail(Tag::CallDetail, process, call);
    }

    pub fn return_detail(&mut self, process: u32, end: &Stamped<Return>) {
        self.put_detail(Tag::ReturnDetail, process, end);
    }

    pub fn place_call(&mut self, client: u32, process: u32, id: u32, marked: bool) {
        self.place(Tag::Call, client, process, id, marked);
    }

    pub fn place_return(&mut self, client: u32, process: u32, id: u32, marked: bool) {
        self.place(Tag::Return, client, process, id, marked);
    }

    pub fn note(&mut self, client: u32, note: &Note) {
        self.begin_record(client);
        let seq = self.position.seq;
        match *note {
            Note::Applied { surface, commit } => {
                self.put(Tag::Applied, &[surface.into(), seq.wrapping_sub(commit)]);
            }
            Note::Discarded { surface, commit } => {
                self.put(Tag::Discarded, &[surface.into(), seq.wrapping_sub(commit)]);
            }
            Note::Shown { surface, commit, sequence, scanout } => {
                let sequence = self.refresh_offset(sequence);
                let back = seq.wrapping_sub(commit);
                self.put(Tag::Shown, &[surface.into(), back, sequence, scanout.into()]);
            }
            Note::Refresh { sequence, at_ns, period_ns, hardware } => {
                let sequence = self.refresh_offset(sequence);
                let at = to_offset(at_ns, self.position.now_ns());
                self.put(Tag::Refresh, &[sequence, at, period_ns, hardware.into()]);
            }
            Note::Started(ref setup) => {
                self.position.epoch_ns = setup.epoch_ns;
                let setup = Setup { command: shortened(&setup.command), ..Setup::clone(setup) };
                self.put(Tag::Note, &[]);
                self.put_json(&Note::Started(Box::new(setup)));
            }
            _ => {
                self.put(Tag::Note, &[]);
                self.put_json(note);
            }
        }
    }

    fn place(&mut self, tag: Tag, client: u32, process: u32, id: u32, marked: bool) {
        self.begin_record(client);
        let id = self.call_offset(id);
        self.put(tag, &[process.into(), id, marked.into()]);
    }

    fn put_detail(&mut self, tag: Tag, process: u32, detail: &Stamped<impl Stampable>) {
        let id = self.call_offset(detail.id);
        self.put(tag, &[process.into(), id, to_offset(detail.at_ns, self.position.now_ns())]);
        put_sized(&mut self.entries, detail.json());
    }

    fn call_offset(&mut self, id: u32) -> u64 {
        to_offset(id.into(), std::mem::replace(&mut self.position.call, id.into()))
    }

    fn refresh_offset(&mut self, sequence: u64) -> u64 {
        to_offset(sequence, std::mem::replace(&mut self.position.refresh, sequence))
    }

    #[inline]
    fn begin_record(&mut self, client: u32) {
        if client != self.position.client {
            self.put(Tag::Client, &[client.into()]);
            self.position.client = client;
        }
        self.position.seq += 1;
    }

    #[inline]
    fn put(&mut self, tag: Tag, numbers: &[u64]) {
        self.entries.push(tag as u8);
        for &number in numbers {
            put_varint(&mut self.entries, number);
        }
    }

    fn put_json(&mut self, value: &impl Serialize) {
        // Our types hold no map with odd keys, so this cannot fail.
        put_sized(&mut self.entries, &serde_json::to_vec(value).unwrap_or_default());
    }
}

fn put_sized(entries: &mut Vec<u8>, payload: &[u8]) {
    put_varint(entries, payload.len() as u64);
    entries.extend_from_slice(payload);
}

fn shortened(command: &[String]) -> Vec<String> {
    let mut bytes = 0;
    let fitting = command.iter().take_while(|word| {
        bytes += word.len() + 1;
        bytes <= MAX_COMMAND
    });
    let mut words = Vec::from_iter(fitting.cloned());
    words.extend((words.len() < command.len()).then(|| "…".into()));
    words
}
