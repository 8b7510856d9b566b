//! Puts together a message or an error that lies on several lines.

use std::collections::VecDeque;

use super::clock::Stamp;
use super::entry::{self, Side};
use super::head;
use super::wrap::{Width, without_prefix};
use crate::decode_text::{Line, MAX_LINE};
use crate::errors::{lost, printed};
use crate::protocol::Interface;

/// How many lines a message may be spread over.
pub const MAX_LINES: usize = 128;
/// The same, outside its strings.
const MAX_BREAKS: usize = 16;
/// How many lines later the rest of a message may stand that other output has split.
const SPLIT_LINES: usize = 8;
/// How far into a message's arguments such a split is looked for.
const SPLIT_BYTES: usize = 256;
/// How many of a message's lines may look like its last.
const MAX_TRIES: usize = 16;
/// How many further lines the telling part of an error may run on to.
const ERROR_LINES: usize = 2;
/// No wrapped line is shorter, or longer.
const WRAPPED: std::ops::Range<usize> = 24..512;

/// A line that is not whole, and the lines after it. Each method takes away those that it uses.
pub struct Mender<'a> {
    pub line: &'a Line,
    pub ahead: &'a mut VecDeque<Line>,
    pub width: Width,
    pub side: Side,
}

impl Mender<'_> {
    /// The text of the whole message that the line begins.
    pub fn message(&mut self) -> Option<String> {
        self.wrapped().or_else(|| self.split())
    }

    fn wrapped(&mut self) -> Option<String> {
        let first = &self.line.text;
        let prefix = &first[..beginning(first)?];
        let (mut joined, mut last) = (first.clone(), first);
        let (mut has_head, mut tries) = (head::find(first).is_some(), 0);
        for (index, next) in self.ahead.iter().enumerate() {
            let text = without_prefix(&next.text, prefix);
            let is_own = if has_head { head::find(text) } else { head::find_stamped(text) };
            let too_far = index >= MAX_BREAKS && !(has_head && joined.contains('"'));
            if is_own.is_some() || too_far || tries == MAX_TRIES || joined.len() > MAX_LINE {
                return None;
            }
            self.width.join(&mut joined, last, text);
            last = &next.text;
            has_head = has_head || head::find(&joined).is_some();
            if !joined.trim_end().ends_with(')') {
                continue;
            }
            tries += 1;
            let parsed = entry::parse(&joined, 0, self.side);
            if parsed.is_some_and(|it| it.head.start < first.len() && it.rest.trim().is_empty()) {
                self.ahead.drain(..=index);
                return Some(joined);
            }
        }
        None
    }

    /// Other output stands at the end of the line, and perhaps on lines of its own.
    fn split(&mut self) -> Option<String> {
        let first = &self.line.text;
        let arguments = head::find(first)?.rest;
        let head = &first[..first.len() - arguments.len()];
        // A split inside a number or a name could give a wrong value, so none is tried.
        let digit = |at: usize| arguments.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
        let splits = (0..=arguments.len().min(SPLIT_BYTES)).rev().filter(|&at| {
            arguments.is_char_boundary(at) && !(at > 0 && digit(at - 1) && digit(at))
        });
        let is_whole = |text: &String| {
            let parsed = entry::parse(text, 0, self.side);
            parsed.is_some_and(|it| it.entry.side.is_some() && it.rest.trim().is_empty())
        };
        let mut candidates = self.ahead.iter().take(SPLIT_LINES).enumerate();
        let (index, joined) = candidates.find_map(|(index, line)| {
            let text = line.text.trim_end();
            let lengths_fit = text.len() <= SPLIT_BYTES && head.len() < WRAPPED.end;
            if !text.ends_with(')') || !lengths_fit || head::find(text).is_some() {
                return None;
            }
            let starts = splits.clone().map(|at| &arguments[..at]).filter(|start| {
                start.is_empty() || start.ends_with(", ") || text.starts_with([',', ')'])
            });
            Some((index, starts.map(|start| format!("{head}{start}{text}")).find(is_whole)?))
        })?;
        self.ahead.remove(index);
        Some(joined)
    }

    /// The text of the whole error that the line begins, or is.
    pub fn error(&mut self, in_log: bool) -> Option<String> {
        let first = &self.line.text;
        let is_error = |text: &str| how_much_error(text, in_log) > 0;
        let marks = first.len() - first.trim_start_matches(['>', '|', ' ']).len();
        let (mut joined, mut last) = (first.clone(), first.clone());
        let (mut best, mut used) = (how_much_error(first, in_log), 0);
        let following =
            self.ahead.iter().take(ERROR_LINES).filter(|_| WRAPPED.contains(&first.len()));
        let following = following.map(|next| without_prefix(&next.text, &first[..marks]));
        let following =
            Vec::from_iter(following.take_while(|text| head::find_stamped(text).is_none()));
        for (count, gap) in (1..=following.len()).flat_map(|count| [(count, ""), (count, " ")]) {
            let rest = following[..count].join(gap);
            let text = format!("{first}{gap}{rest}");
            let amount = how_much_error(&text, in_log);
            if amount > best && amount > how_much_error(&rest, in_log) {
                (joined, best, used) = (text, amount, count);
            }
        }
        if best == 0 {
            return None;
        }
        last = self.ahead.drain(..used).next_back().map_or(last, |line| line.text);
        // A mail's width may not show in so few lines.
        let mut width = self.width;
        width.add(&" ".repeat(70));
        while let Some(next) = self.ahead.front().filter(|_| joined.len() < WRAPPED.end) {
            let text = without_prefix(&next.text, &first[..marks]);
            let is_other = text.trim().is_empty() || head::find(text).is_some() || is_error(text);
            let word = text.split(' ').next().unwrap_or_default();
            let runs_on = joined.trim_end().ends_with(':') || !word.contains([':', '$', '`', '[']);
            match self.width.between(&last, text).or(width.between(&last, text)) {
                Some(gap) if !is_other && (gap.is_empty() || runs_on) => {
                    joined = joined + gap + text
                }
                _ => break,
            }
            last = self.ahead.pop_front()?.text;
        }
        Some(joined)
    }
}

/// How much a text says of an error, to tell whether joining lines has helped.
fn how_much_error(text: &str, in_log: bool) -> u8 {
    match printed::find(text) {
        Some(error) if error.is_by_phrase => u8::MAX - 2,
        // The second half of an interface's name can pass for a whole one.
        Some(error) if error.id != 0 && Interface::known(error.interface).is_none() => u8::MAX - 1,
        Some(_) => u8::MAX,
        None => lost::find(text, in_log).map_or(0, |trouble| 1 + trouble.detail),
    }
}

/// Where a message begins in a line that may hold no more than its first characters.
fn beginning(line: &str) -> Option<usize> {
    if let Some(head) = head::find(line) {
        return Some(head.start);
    }
    let is_stamp = |&at: &usize| {
        let is_cut = line[at + 1..].bytes().all(|byte| b" 0123456789.,:".contains(&byte));
        is_cut || Stamp::parse(&line[at..]).is_some()
    };
    let stamp = line.rmatch_indices('[').map(|(at, _)| at).take(4).find(is_stamp);
    let unstamped = || ["TID#", "{", "->", "<-"].iter().find_map(|start| line.find(start));
    let addressed = || (line.contains(['@', '#']) || line.ends_with('-')).then_some(0);
    let start = stamp.or_else(unstamped).or_else(addressed).filter(|_| line.len() < WRAPPED.end)?;
    // All of a quoted line's marks belong to its prefix.
    Some(start.max(line.len() - line.trim_start_matches(['>', '|', ' ']).len()))
}
