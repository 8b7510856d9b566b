//! Finds the messages and the errors among a log's lines.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io;

use super::clean::clean;
use super::connection;
use super::entry::{self, Entry, Parsed, Side};
use super::head::{self, Dialect, Name};
use super::mend::{self, Mender};
use super::remarks::{Remarks, Topic};
use super::senders::Senders;
use super::wrap::Width;
use crate::decode_text::{Line, Lines};
use crate::errors::{lost, printed};
use crate::note::Note;
use crate::record::Arg;

/// How much text may stand before the first message.
const MAX_PREAMBLE: usize = 64 << 20;
/// After this many other lines, a wrapped error line is no longer looked for.
const MAX_SKIPPED: usize = 10_000;
/// How many unread lines get a note each. Later lines are only counted.
const MAX_NOTES: usize = 256;
/// How many characters of an error line are kept.
const MAX_QUOTED: usize = 400;
/// How many errors are remembered, since programs print each several times.
const MAX_ERRORS: usize = 64;

pub struct Scanner {
    lines: Lines<'static>,
    ahead: VecDeque<Line>,
    width: Width,
    senders: Senders,
    /// The side of the last message that showed it.
    side: Option<Side>,
    /// Whether the last message had a timestamp.
    is_stamped: Option<bool>,
    /// The bytes read so far, until a message or an error is found.
    preamble: Option<usize>,
    loss: Option<u64>,
    last_counted: u64,
    /// The object's id and the code of each error that needs no repeating, and whether it came
    /// from an error line.
    errors: VecDeque<([u32; 2], bool)>,
    troubles: Vec<&'static lost::Trouble>,
    skipped: usize,
    unread: usize,
    /// Each with its line.
    notes: VecDeque<(u64, Note)>,
    pub remarks: Remarks,
}

impl Scanner {
    pub fn new(lines: Lines<'static>) -> Self {
        Self {
            lines,
            ahead: VecDeque::new(),
            width: Width::default(),
            senders: Senders::default(),
            side: None,
            is_stamped: None,
            preamble: Some(0),
            loss: None,
            last_counted: 0,
            errors: VecDeque::new(),
            troubles: Vec::new(),
            skipped: 0,
            unread: 0,
            notes: VecDeque::new(),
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
                self.remember_error(&entry);
                return Ok(Some(entry));
            }
            self.preamble = self.preamble.map(|bytes| bytes + line.text.len() + 16);
            if !line.text.trim().is_empty() {
                self.skipped += 1;
                self.count(Topic::Skipped, line.number);
            }
        }
        Ok(None)
    }

    /// The next note about a line up to `line`.
    pub fn take_note(&mut self, line: u64) -> Option<Note> {
        self.notes.front().filter(|(at, _)| *at <= line)?;
        self.notes.pop_front().map(|(_, note)| note)
    }

    /// Counts a line under one topic only.
    fn count(&mut self, topic: Topic, line: u64) {
        if std::mem::replace(&mut self.last_counted, line) < line {
            self.remarks.note(topic, line);
        }
    }

    /// Reads until `count` lines wait. False if none does.
    fn look_ahead(&mut self, count: usize) -> io::Result<bool> {
        while self.ahead.len() < count
            && let Some(mut line) = self.lines.next_line()?
        {
            self.width.add(&line.text);
            if let Cow::Owned(text) = clean(&line.text) {
                line.text = text;
            }
            self.ahead.push_back(line);
        }
        Ok(!self.ahead.is_empty())
    }

    fn read(&mut self, line: &Line) -> io::Result<Option<Entry>> {
        let side = self.side.unwrap_or(Side::Client);
        let whole = entry::parse(&line.text, line.number, side);
        if whole.as_ref().is_none_or(|parsed| parsed.head.is_bare) {
            self.look_ahead(mend::MAX_LINES)?;
        }
        let is_broken = whole.is_none();
        if let Some(parsed) = whole.filter(|parsed| self.believes(parsed, &line.text)) {
            return Ok(self.accept(parsed, line));
        }
        // Joining lines is slow, and not worth it in a text that is mostly something else.
        let is_worth_joining = self.skipped < MAX_SKIPPED || head::has_remains(&line.text);
        let ahead = if is_worth_joining { &mut self.ahead } else { &mut VecDeque::new() };
        let mut mender = Mender { line, ahead, width: self.width, side };
        let joined = if is_broken { mender.message() } else { None };
        let parsed = joined.as_ref().and_then(|text| entry::parse(text, line.number, side));
        // A title that is cut short may read like an error.
        let head = head::find(&line.text);
        let is_users_text =
            head.as_ref().is_some_and(|it| it.rest.contains('"') && it.name != Name::Text("error"));
        let in_log = self.is_stamped.is_some();
        let error = if joined.is_some() || is_users_text { None } else { mender.error(in_log) };
        // Another thread's message may lie inside this one.
        if let Some(head) =
            head.as_ref().filter(|it| is_broken && head::find_stamped(it.rest).is_some())
        {
            self.ahead.push_front(Line { text: head.rest.into(), ..*line });
        }
        if let Some(parsed) = parsed {
            self.remarks.note(Topic::Mended, line.number);
            return Ok(self.accept(parsed, line));
        }
        if let Some(text) = error {
            return Ok(self.error_line(&text, line.number));
        }
        let is_mention =
            head.as_ref().is_some_and(|it| it.is_bare && is_prose(&line.text[..it.start]));
        if !is_mention && (head.is_some() || head::has_remains(&line.text)) {
            self.unread_line(line.number, head);
        } else if line.cut || is_mention || head::is_elision(&line.text) {
            self.loss.get_or_insert(line.number);
        }
        Ok(None)
    }

    /// A message with nothing before its object is one only among others without timestamps.
    fn believes(&self, Parsed { head, entry, rest }: &Parsed, text: &str) -> bool {
        if !head.is_bare {
            return true;
        }
        let next = || self.ahead.iter().find_map(|line| head::find(&line.text));
        let fits = match self.is_stamped {
            Some(is_stamped) => {
                !is_stamped && self.side.zip(entry.side).is_none_or(|(one, other)| one == other)
            }
            None => {
                !is_prose(&text[..head.start]) && next().is_none_or(|next| next.stamp.is_none())
            }
        };
        fits && rest.trim().is_empty()
    }

    fn accept(&mut self, Parsed { head, mut entry, rest }: Parsed, line: &Line) -> Option<Entry> {
        // Another thread's message may follow, or an error.
        if head::find_stamped(rest).is_some() || rest.contains("rror") {
            self.ahead.push_front(Line { text: rest.into(), ..*line });
        }
        self.is_stamped = Some(head.stamp.is_some());
        if head.unsent {
            return None;
        }
        let strings = || {
            entry
                .args
                .iter()
                .filter_map(|arg| if let Arg::String(it) = arg { Some(it) } else { None })
        };
        if line.legacy && strings().any(|text| !text.is_ascii()) {
            self.remarks.note(Topic::Legacy, line.number);
        }
        let is_escaped = head.dialect != Dialect::Libwayland;
        if !is_escaped && strings().count() > 1 && strings().any(|text| text.contains("\", \"")) {
            self.remarks.note(Topic::Quotes, line.number);
        }
        self.side = entry.side.or(self.side);
        entry.sender = self.senders.of(&head);
        Some(entry)
    }

    fn unread_line(&mut self, line: u64, head: Option<head::Head>) {
        self.loss.get_or_insert(line);
        self.count(Topic::Unread, line);
        self.unread += 1;
        if self.unread <= MAX_NOTES {
            // The arguments may be keys or typed text.
            let message = head.and_then(|head| match head.name {
                Name::Text(name) => Some(format!("{:.64}#{}.{name:.64}", head.interface, head.id)),
                Name::Opcode(_) => None,
            });
            self.notes.push_back((line, Note::Unread { line, message }));
        }
    }

    /// Gives the event that the line tells of, if it has a code and is no repetition.
    fn error_line(&mut self, text: &str, line: u64) -> Option<Entry> {
        self.last_counted = line;
        let entry = printed::find(text)
            .map(|it| Entry::of_error(&it, line, self.side.unwrap_or(Side::Client)));
        let (is_new, start) = match &entry {
            Some(entry) => (
                self.errors.iter().all(|(known, _)| Some(*known) != entry.error()),
                printed::find(text)?.start,
            ),
            None => {
                let trouble = lost::find(text, self.is_stamped.is_some())?;
                let is_new = !self.troubles.contains(&trouble);
                self.troubles.extend(is_new.then_some(trouble));
                (self.preamble, self.loss) = (None, self.loss.filter(|_| self.preamble.is_none()));
                (is_new, 0)
            }
        };
        if is_new {
            let text = text[start..]
                .trim_start_matches(['>', ' '])
                .trim_end()
                .chars()
                .take(MAX_QUOTED)
                .collect();
            self.notes.push_back((line, Note::ErrorLine { line, text }));
        }
        entry.filter(|_| is_new)
    }

    /// An error line after further messages is told again: a report often quotes it first.
    fn remember_error(&mut self, entry: &Entry) {
        if let Some(error) = entry.error() {
            self.errors.truncate(MAX_ERRORS - 1);
            self.errors.push_front((error, entry.is_printed));
        } else if !self.errors.is_empty() {
            self.errors.retain(|&(_, is_printed)| !is_printed && !connection::opens(entry));
        }
    }
}

/// Whether words lead up to a message, as when a report mentions it.
fn is_prose(prefix: &str) -> bool {
    prefix.trim_end().ends_with(|it: char| it.is_alphabetic() && it != 'Z' || "`\"',".contains(it))
}
