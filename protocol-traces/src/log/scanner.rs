//! Finds the messages among a log's lines, and mends those that other output has split.

use std::collections::VecDeque;
use std::io;

use super::args;
use super::clock::Stamp;
use super::head::{self, Head, Name};
use super::remarks::{Remarks, Topic};
use crate::decode_text::{Line, Lines, MAX_LINE};
use crate::protocol::{self, ArgKind, ArgSpec, Interface, MessageSpec};
use crate::record::{Arg, Args, Direction, Object};

/// How many lines later the rest of a split message may stand.
const MENDING_LINES: usize = 8;
/// How far into a message's arguments a split is looked for.
const MENDING_BYTES: usize = 256;
/// How much text may stand before the first message.
const MAX_PREAMBLE: usize = 64 << 20;

/// Who wrote a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub fn direction(self, sent: bool) -> Direction {
        if sent == (self == Self::Client) { Direction::Request } else { Direction::Event }
    }
}

/// A message that belongs to no connection yet, so its objects have no births.
#[derive(Debug)]
pub struct Entry {
    pub line: u64,
    pub stamp: Stamp,
    pub process: Option<u32>,
    pub sent: bool,
    /// Unknown for a message that is not in the tables.
    pub side: Option<Side>,
    pub object: Object,
    /// The opcode, if the log shows no more than that.
    pub spec: Result<&'static MessageSpec, u16>,
    pub args: Args,
    /// Messages were lost just before this one.
    pub after_loss: bool,
}

pub struct Scanner {
    lines: Lines<'static>,
    ahead: VecDeque<Line>,
    /// The side of the last message that showed it.
    side: Side,
    /// The bytes read so far, until a message is found.
    preamble: Option<usize>,
    loss: Option<u64>,
    last_counted: u64,
    pub remarks: Remarks,
}

impl Scanner {
    pub fn new(lines: Lines<'static>) -> Self {
        Self {
            lines,
            ahead: VecDeque::new(),
            side: Side::Client,
            preamble: Some(0),
            loss: None,
            last_counted: 0,
            remarks: Remarks::default(),
        }
    }

    pub fn next_entry(&mut self) -> io::Result<Option<Entry>> {
        while self.look_ahead(1)? && self.preamble.is_none_or(|bytes| bytes < MAX_PREAMBLE) {
            let Some(line) = self.ahead.pop_front() else { break };
            if let Some(mut entry) = self.read(&line)? {
                // Nothing is lost from a log that merely starts in the middle of a line.
                if let (Some(at), None) = (self.loss.take(), self.preamble.take()) {
                    self.remarks.note(Topic::Damaged, at);
                    entry.after_loss = true;
                }
                self.last_counted = line.number;
                return Ok(Some(entry));
            }
            self.preamble = self.preamble.map(|bytes| bytes + line.text.len() + 16);
            if !line.text.trim().is_empty() && self.last_counted < line.number {
                self.last_counted = line.number;
                self.remarks.note(Topic::Skipped, line.number);
            }
        }
        Ok(None)
    }

    /// Reads until `count` lines wait. False if none does.
    fn look_ahead(&mut self, count: usize) -> io::Result<bool> {
        while self.ahead.len() < count
            && let Some(mut line) = self.lines.next_line()?
        {
            if let std::borrow::Cow::Owned(text) = head::clean(&line.text) {
                line.text = text;
            }
            self.ahead.push_back(line);
        }
        Ok(!self.ahead.is_empty())
    }

    fn read(&mut self, line: &Line) -> io::Result<Option<Entry>> {
        let Some(head) = head::find(&line.text) else {
            if line.cut || head::hints_at_loss(&line.text) {
                self.loss.get_or_insert(line.number);
            }
            return Ok(None);
        };
        if head.unsent {
            return Ok(None);
        }
        let interface = match head.interface {
            "" => &protocol::UNKNOWN,
            name => Interface::named(name),
        };
        let (side, spec) = self.identify(&head, interface);
        let signature = spec.ok().filter(|_| side.is_some()).map(|spec| spec.args);
        let whole = match head.name {
            Name::Opcode(_) => Some((Args::new(), "")),
            Name::Text(_) => args::parse(head.rest, signature, head.rust),
        };
        let (args, rest) = match whole {
            Some((args, rest)) => (Some(args), rest),
            None => (self.mend(&head, signature, line.number)?, head.rest),
        };
        // Another thread's message may follow, or lie inside this one.
        if head::find(rest).is_some() {
            self.ahead.push_front(Line { text: rest.into(), ..*line });
        }
        let Some(args) = args else {
            self.loss.get_or_insert(line.number);
            return Ok(None);
        };
        self.remark_on_strings(&args, line, head.rust);
        self.side = side.unwrap_or(self.side);
        Ok(Some(Entry {
            line: line.number,
            stamp: head.stamp,
            process: head::process(&line.text[..head.start]),
            sent: head.sent,
            side,
            object: Object { id: head.id, birth: 0, interface },
            spec,
            args,
            after_loss: false,
        }))
    }

    /// An arrow marks a client's request or a server's event, so the name tells the side.
    fn identify(
        &self,
        head: &Head,
        interface: &'static Interface,
    ) -> (Option<Side>, Result<&'static MessageSpec, u16>) {
        let name = match head.name {
            Name::Text(name) => name,
            Name::Opcode(opcode) => return (Some(Side::Client), Err(opcode)),
        };
        let known = [self.side, Side::Client, Side::Server].into_iter().find_map(|side| {
            let specs = interface.messages(side.direction(head.sent));
            Some((Some(side), Ok(specs.iter().find(|spec| spec.name == name)?)))
        });
        known.unwrap_or_else(|| (None, Ok(MessageSpec::named(name))))
    }

    /// Joins a message with its rest on a later line, and takes that line away.
    fn mend(
        &mut self,
        head: &Head,
        signature: Option<&'static [ArgSpec]>,
        number: u64,
    ) -> io::Result<Option<Args>> {
        self.look_ahead(MENDING_LINES)?;
        let parse = |text: &str| {
            let (args, rest) = args::parse(text, signature, head.rust)?;
            rest.trim().is_empty().then_some(args)
        };
        let is_text = |line: &Line| head::find(&line.text).is_none();
        let has_string = signature.is_some_and(|it| it.iter().any(|it| it.kind == ArgKind::String));
        if has_string && head.rest.contains('"') && !head.rest.ends_with(['"', ' ']) {
            let mut joined = head.rest.to_owned();
            for (index, line) in self.ahead.iter().take_while(|line| is_text(line)).enumerate() {
                joined = joined + "\n" + &line.text;
                if let Some(args) =
                    Some(&joined).filter(|it| it.len() < MAX_LINE).and_then(|it| parse(it))
                {
                    self.ahead.drain(..=index);
                    self.remarks.note(Topic::Mended, number);
                    return Ok(Some(args));
                }
            }
        }
        // A split inside a number or a name could give a wrong value, so none is tried.
        let digit = |at: usize| head.rest.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
        let splits = (0..=head.rest.len().min(MENDING_BYTES)).rev().filter(|&at| {
            head.rest.is_char_boundary(at) && !(at > 0 && digit(at - 1) && digit(at))
        });
        for (index, line) in self.ahead.iter().enumerate() {
            let text = line.text.trim_end();
            if !text.ends_with(')') || text.len() > MENDING_BYTES || !is_text(line) {
                continue;
            }
            let mut found = splits.clone().filter_map(|at| {
                let start = &head.rest[..at];
                let between = at == 0 || start.ends_with(", ") || text.starts_with([',', ')']);
                between.then(|| parse(&format!("{start}{text}"))).flatten()
            });
            if let Some(args) = found.next().filter(|_| signature.is_some()) {
                self.ahead.remove(index);
                self.remarks.note(Topic::Mended, number);
                return Ok(Some(args));
            }
        }
        Ok(None)
    }

    fn remark_on_strings(&mut self, args: &Args, line: &Line, escaped: bool) {
        let strings = || {
            args.iter().filter_map(|arg| if let Arg::String(it) = arg { Some(it) } else { None })
        };
        if line.legacy && strings().any(|text| !text.is_ascii()) {
            self.remarks.note(Topic::Legacy, line.number);
        }
        if !escaped && strings().count() > 1 && strings().any(|text| text.contains("\", \"")) {
            self.remarks.note(Topic::Quotes, line.number);
        }
    }
}
