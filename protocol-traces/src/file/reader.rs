//! Turns a trace file back into records, in constant memory.

use std::io::{Read, Write};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Call, Return};
use wsitrace_channel::{Recent, Stamped};

use super::blocks::BlockReader;
use super::entry::{self, Entry, Position, Tag, Unparsed, from_offset};
use super::senders::Senders;
use super::{BlockWriter, Encoder, FileError, SenderRef};
use crate::note::Note;
use crate::record::{Body, CallRecord, Direction, Flaw, Message, Raw, Record, ReturnRecord};
use crate::wire::Decoder;

/// How many calls may be waiting for their marks or their returns.
const MAX_OPEN_CALLS: usize = 1 << 17;
const MAX_CONNECTIONS: usize = 1 << 16;

type Invalid = &'static str;
/// A process and one of its calls.
type CallKey = (u32, u32);

/// The records of a trace file. After an error it gives no more.
pub struct Reader<R> {
    blocks: BlockReader<R>,
    entries: Vec<u8>,
    parsed: usize,
    assembler: Assembler,
    failed: bool,
}

impl<R: Read> Reader<R> {
    pub fn new(input: R) -> Result<Self, FileError> {
        let blocks = BlockReader::new(input)?;
        let assembler = Assembler::default();
        Ok(Self { blocks, entries: Vec::new(), parsed: 0, assembler, failed: false })
    }

    /// The next record that the file holds at present. It may be called again once the file has
    /// grown. Unlike iterating, it never gives up on a call that waits for its mark.
    pub fn next_written(&mut self) -> Result<Option<Record>, FileError> {
        let mut record = Record::BLANK;
        Ok(self.written_into(&mut record)?.map(|_| record))
    }

    /// Iterates, with the next record in the place of `record`. False at the end.
    #[inline]
    pub fn next_into(&mut self, record: &mut Record) -> Result<bool, FileError> {
        if self.failed {
            return Ok(false);
        }
        match self.written_into(record).map(|bytes| bytes.is_some()) {
            Ok(is_read) => Ok(is_read || self.assembler.place_leftover(record)),
            Err(error) => {
                self.failed = true;
                Err(error)
            }
        }
    }

    pub(super) fn offset(&self) -> u64 {
        self.blocks.offset()
    }

    /// Brings `encoder`, whose last record has the place of ours, to where our unread entries can follow.
    pub(super) fn hand_over(&self, encoder: &mut Encoder) {
        let mut details = Vec::from_iter(&self.assembler.details);
        details.sort_by_key(|(key, _)| **key);
        for (((process, _), _), detail) in details {
            match detail {
                Detail::Call(call) => encoder.call_detail(*process, call),
                Detail::Return(end) => encoder.return_detail(*process, end),
            }
        }
        self.assembler.senders.hand_over(encoder);
        encoder.rebase(self.assembler.position.call, self.assembler.position.refresh);
    }

    pub(super) fn copy_rest(
        mut self,
        output: &mut BlockWriter<impl Write>,
    ) -> Result<(), FileError> {
        self.entries.drain(..self.parsed);
        loop {
            output.append(&self.entries)?;
            self.entries.clear();
            if !self.blocks.fill(&mut self.entries)? {
                return Ok(());
            }
        }
    }

    /// As [`next_written`](Self::next_written), and gives the wire bytes of a request or an event.
    /// The record is built in place, since moving one takes as long as decoding it.
    #[inline]
    pub(super) fn written_into(&mut self, record: &mut Record) -> Result<Option<&[u8]>, FileError> {
        loop {
            let invalid = match entry::parse(&self.entries[self.parsed..]) {
                Ok(entry) => {
                    self.parsed += entry.size;
                    let payload = self.parsed - entry.payload.len()..self.parsed;
                    match self.assembler.read(&entry, &mut record.body) {
                        Ok(true) => {
                            self.assembler.complete(record);
                            return Ok(Some(&self.entries[payload]));
                        }
                        Ok(false) => continue,
                        Err(what) => what,
                    }
                }
                Err(Unparsed::Invalid(what)) => what,
                Err(Unparsed::Incomplete) => {
                    self.entries.drain(..self.parsed);
                    self.parsed = 0;
                    if self.blocks.fill(&mut self.entries)? {
                        continue;
                    }
                    return Ok(None);
                }
            };
            return Err(self.blocks.damaged(invalid));
        }
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Record, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        Record::filled_by(|record| self.next_into(record))
    }
}

enum Detail {
    Call(Stamped<Call>),
    Return(Stamped<Return>),
}

#[derive(Default)]
struct Assembler {
    position: Position,
    decoders: FxHashMap<u32, Decoder>,
    /// By call, and by whether it is the return.
    details: FxHashMap<(CallKey, bool), Detail>,
    /// The same, last first, once the file has ended without their places.
    leftovers: Vec<((CallKey, bool), Detail)>,
    open: FxHashMap<CallKey, Arc<CallRecord>>,
    senders: Senders,
    calls: Recent<Call>,
    returns: Recent<Return>,
}

impl Assembler {
    /// Gives a record whose body has just been read its place and its sender.
    #[inline]
    fn complete(&mut self, record: &mut Record) {
        self.position.seq = self.next_seq();
        let Position { seq, t_ns, client, .. } = self.position;
        let is_request = match &record.body {
            Body::Message(message) => message.direction == Direction::Request,
            Body::Raw(raw) => raw.direction == Direction::Request && raw.header.is_some(),
            _ => false,
        };
        (record.seq, record.t_ns, record.client) = (seq, t_ns, client);
        record.sender = if is_request { self.senders.current.clone() } else { None };
    }

    fn next_seq(&self) -> u64 {
        self.position.seq.saturating_add(1)
    }

    /// True if the entry is a record, whose body has then replaced `body`.
    #[inline]
    fn read(&mut self, entry: &Entry, body: &mut Body) -> Result<bool, Invalid> {
        let [first, second, third, fourth] = entry.numbers;
        let (surface, commit) = (first as u32, self.next_seq().wrapping_sub(second));
        match entry.tag {
            Tag::Request => self.message(Direction::Request, entry.payload, body)?,
            Tag::Event => self.message(Direction::Event, entry.payload, body)?,
            Tag::Garbage => {
                let direction = if first == 0 { Direction::Request } else { Direction::Event };
                let flaw = if second == 0 { Flaw::Malformed } else { Flaw::Truncated };
                let raw = Raw { direction, flaw, header: None, bytes: entry.payload.to_vec() };
                *body = Body::Raw(Box::new(raw));
            }
            Tag::Time | Tag::Client | Tag::Skip => {
                let position = &mut self.position;
                match entry.tag {
                    Tag::Time => position.t_ns = position.t_ns.saturating_add(first),
                    Tag::Client => position.client = first as u32,
                    _ => position.seq = position.seq.saturating_add(first),
                }
                return Ok(false);
            }
            Tag::Base => {
                (self.position.call, self.position.refresh) = (first, second);
                return Ok(false);
            }
            Tag::SenderDetail => {
                return self.senders.describe(first, entry.payload).map(|()| false);
            }
            Tag::Sender => {
                let sender = SenderRef { code: first as u32, thread: second as u32 };
                return self.senders.choose(sender).map(|()| false);
            }
            Tag::CallDetail | Tag::ReturnDetail => return self.detail(entry).map(|()| false),
            Tag::Call | Tag::Return => {
                let key = (self.call_key(first, second), entry.tag == Tag::Return);
                let detail = self.details.remove(&key).ok_or("a call has no description")?;
                self.place(key.0, detail, third != 0, body).ok_or("a return has no call")?;
            }
            Tag::Applied => *body = Body::Note(Note::Applied { surface, commit }),
            Tag::Discarded => *body = Body::Note(Note::Discarded { surface, commit }),
            Tag::Shown => {
                let (sequence, scanout) = (self.refresh(third), fourth != 0);
                *body = Body::Note(Note::Shown { surface, commit, sequence, scanout });
            }
            Tag::Refresh => {
                *body = Body::Note(Note::Refresh {
                    sequence: self.refresh(first),
                    at_ns: from_offset(second, self.position.now_ns()),
                    period_ns: third,
                    hardware: fourth != 0,
                })
            }
            Tag::Note => *body = Body::Note(self.note(entry.payload)?),
        }
        Ok(true)
    }

    #[inline]
    fn message(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        body: &mut Body,
    ) -> Result<(), Invalid> {
        if self.decoders.len() > MAX_CONNECTIONS {
            return Err("more than 65,536 connections are open");
        }
        let seq = self.next_seq();
        let decoder = self.decoders.entry(self.position.client).or_default();
        if !matches!(body, Body::Message(_)) {
            *body = Body::Message(Message::BLANK);
        }
        if let Body::Message(message) = body
            && let Err(raw) = decoder.decode_into(direction, bytes, seq, message)
        {
            *body = Body::Raw(raw);
        }
        Ok(())
    }

    fn note(&mut self, json: &[u8]) -> Result<Note, Invalid> {
        let note = serde_json::from_slice(json).map_err(|_| "a note cannot be understood")?;
        match &note {
            Note::Started(setup) => self.position.epoch_ns = setup.epoch_ns,
            Note::Disconnected { .. } => drop(self.decoders.remove(&self.position.client)),
            Note::LayerGone { process } => self.open.retain(|key, _| key.0 != *process),
            _ => {}
        }
        Ok(note)
    }

    fn refresh(&mut self, offset: u64) -> u64 {
        self.position.refresh = from_offset(offset, self.position.refresh);
        self.position.refresh
    }

    fn call_key(&mut self, process: u64, offset: u64) -> CallKey {
        self.position.call = from_offset(offset, self.position.call);
        (process as u32, self.position.call as u32)
    }

    fn detail(&mut self, entry: &Entry) -> Result<(), Invalid> {
        if self.details.len() + self.open.len() >= MAX_OPEN_CALLS {
            return Err("more than 131,072 calls are open");
        }
        let key = self.call_key(entry.numbers[0], entry.numbers[1]);
        let (id, at_ns) = (key.1, from_offset(entry.numbers[2], self.position.now_ns()));
        let detail = match entry.tag {
            Tag::CallDetail => self.calls.parse(id, at_ns, entry.payload).map(Detail::Call),
            _ => self.returns.parse(id, at_ns, entry.payload).map(Detail::Return),
        };
        let detail = detail.ok_or("a call cannot be understood")?;
        self.details.insert((key, entry.tag == Tag::ReturnDetail), detail);
        Ok(())
    }

    fn place(&mut self, key: CallKey, detail: Detail, marked: bool, body: &mut Body) -> Option<()> {
        *body = match detail {
            Detail::Call(call) => {
                let seq = self.next_seq();
                let start =
                    Arc::new(CallRecord { process: key.0, marked, seq, call: call.whole() });
                self.open.insert(key, start.clone());
                Body::Call(start)
            }
            Detail::Return(end) => {
                let start = self.open.remove(&key)?;
                Body::Return(Box::new(ReturnRecord { start, marked, end: end.whole() }))
            }
        };
        Some(())
    }

    /// In a trace that was cut, calls whose marks had not arrived come last.
    fn place_leftover(&mut self, record: &mut Record) -> bool {
        self.position.client = 0;
        if !self.details.is_empty() {
            self.leftovers.extend(self.details.drain());
            self.leftovers.sort_by_key(|(key, _)| std::cmp::Reverse(*key));
        }
        while let Some(((key, _), detail)) = self.leftovers.pop() {
            if self.place(key, detail, false, &mut record.body).is_some() {
                self.complete(record);
                return true;
            }
        }
        false
    }
}
