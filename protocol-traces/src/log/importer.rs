//! Gives each message of a log to a connection, and makes records of them.

use std::collections::VecDeque;
use std::io;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::clock::Clock;
use super::connection::{self, Connection, Cost, MISFIT};
use super::entry::{Entry, Side};
use super::remarks::{Remarks, Topic};
use super::scanner::Scanner;
use crate::note::Note;
use crate::protocol;
use crate::record::{Arg, Body, Direction, Flaw, Message, Raw, Record};
use crate::redact;
use crate::wire::MAX_OBJECTS;

/// How many later messages decide between connections that a message fits equally.
const LOOKAHEAD: usize = 32;
/// How many of those connections are tried.
const MAX_RIVALS: usize = 4;
/// A log never says that a connection has closed, so the least recently used are forgotten.
const MAX_FOLLOWED: usize = 128;
pub const MAX_CONNECTIONS: usize = 1 << 16;

/// For each connection, the last line that could belong to no other.
pub type LastLines = Vec<u64>;

pub struct Importer {
    scanner: Scanner,
    ahead: VecDeque<Entry>,
    /// The most recently used first.
    connections: Vec<Connection>,
    clock: Clock,
    seq: u64,
    ready: VecDeque<Record>,
    /// From an earlier reading of the whole log; empty during that reading.
    foreseen: LastLines,
    last_lines: LastLines,
    /// By connection: how many messages it may have lost to another, and the first one's line.
    doubts: FxHashMap<u32, (u64, u64)>,
    first_side: Option<Side>,
}

impl Importer {
    pub fn new(scanner: Scanner, foreseen: LastLines) -> Self {
        Self {
            scanner,
            ahead: VecDeque::new(),
            connections: Vec::new(),
            clock: Clock::default(),
            seq: 0,
            ready: VecDeque::new(),
            foreseen,
            last_lines: LastLines::new(),
            doubts: FxHashMap::default(),
            first_side: None,
        }
    }

    pub fn finish(self) -> (Remarks, LastLines) {
        (self.scanner.remarks, self.last_lines)
    }

    pub fn next_record(&mut self) -> io::Result<Option<Record>> {
        if self.ready.is_empty() {
            while self.ahead.len() <= LOOKAHEAD
                && let Some(entry) = self.scanner.next_entry()?
            {
                self.ahead.push_back(entry);
            }
            let entry = self.ahead.pop_front();
            let until = entry.as_ref().map_or(u64::MAX, |entry| entry.line);
            while let Some(note) = self.scanner.take_note(until) {
                let client = self.connections.first().map_or(0, |connection| connection.client);
                self.emit(client, Body::Note(note));
            }
            if let Some(entry) = entry {
                self.import(entry)?;
            }
        }
        Ok(self.ready.pop_front())
    }

    fn remark(&mut self, topic: Topic, entry: &Entry) {
        self.scanner.remarks.note(topic, entry.line);
    }

    fn emit(&mut self, client: u32, body: Body) {
        self.seq += 1;
        self.ready.push_back(Record {
            seq: self.seq,
            t_ns: self.clock.now_ns(),
            client,
            body,
            sender: None,
        });
    }

    fn distrust(&mut self, client: u32) {
        self.emit(client, Body::Note(Note::Gap { dropped: 0 }));
    }

    fn import(&mut self, mut entry: Entry) -> io::Result<()> {
        if entry.stamp.is_some_and(|stamp| !self.clock.advance(stamp)) {
            self.remark(Topic::ClockWentBack, &entry);
        }
        if entry.after_loss {
            self.connections.iter_mut().for_each(|connection| connection.partial = true);
            self.distrust(0);
        }
        let (cost, fits) = best_fits(&self.connections, &entry);
        let (index, confused) = if fits.is_empty() || cost > 0 && connection::opens(&entry) {
            (self.open(&entry)?, SmallVec::new())
        } else {
            let index = self.choose(&fits, &entry);
            if cost >= MISFIT {
                self.connections[index].partial = true;
                self.distrust(self.connections[index].client);
                if !entry.after_loss {
                    self.remark(Topic::Missing, &entry);
                }
            }
            (index, self.weigh_rivals(index, &fits, &entry))
        };
        self.connections[..=index].rotate_right(1);
        let client = self.connections[0].client;
        if !confused.is_empty() {
            self.distrust(client);
        }
        let sender = entry.sender.take();
        let body = self.body(entry);
        self.emit(client, body);
        if let Some(record) = self.ready.back_mut() {
            record.sender = sender.filter(|_| record.kind() == Direction::Request.name());
        }
        if !confused.is_empty() {
            confused.into_iter().chain([client]).for_each(|client| self.distrust(client));
        }
        Ok(())
    }

    fn open(&mut self, entry: &Entry) -> io::Result<usize> {
        if self.last_lines.len() == MAX_CONNECTIONS {
            return Err(io::Error::other("the log has more than 65,536 connections"));
        }
        let shown = entry.side.or_else(|| self.ahead.iter().find_map(|later| later.side));
        let side = shown.unwrap_or(Side::Client);
        let partial = !connection::opens(entry);
        let both_sides = *self.first_side.get_or_insert(side) != side;
        let topics = [
            (shown.is_none(), Topic::UnknownSide),
            (partial && !entry.is_printed, Topic::LateStart),
            (both_sides, Topic::BothSides),
        ];
        topics.into_iter().filter(|it| it.0).for_each(|(_, topic)| self.remark(topic, entry));
        self.last_lines.push(entry.line);
        let mut objects = 0;
        self.connections.truncate(MAX_FOLLOWED - 1);
        self.connections.retain(|connection| {
            objects += connection.objects();
            objects <= 2 * MAX_OBJECTS
        });
        let client = self.last_lines.len() as u32;
        self.connections.push(Connection::new(client, side, entry.process, partial));
        Ok(self.connections.len() - 1)
    }

    /// The connection after which the next messages fit best; of equals, the most recently used.
    fn choose(&mut self, fits: &[usize], entry: &Entry) -> usize {
        let mut best = (Cost::MAX, fits[0]);
        if fits.len() > 1 && connection::changes_objects(entry) {
            for &index in fits.iter().take(MAX_RIVALS) {
                best = best.min((self.cost_ahead(index, entry), index));
                if best.0 == 0 {
                    break;
                }
            }
        }
        best.1
    }

    fn cost_ahead(&mut self, mut index: usize, entry: &Entry) -> Cost {
        let mut undos = vec![(index, self.connections[index].apply(entry, 0))];
        let mut total = 0;
        for later in self.ahead.iter().take_while(|later| !connection::opens(later)) {
            let (cost, fits) = best_fits(&self.connections, later);
            if let Some(&first) = fits.first() {
                index = if fits.contains(&index) { index } else { first };
                total += cost;
                undos.push((index, self.connections[index].apply(later, 0)));
            }
        }
        for (index, undo) in undos.into_iter().rev() {
            self.connections[index].undo(undo);
        }
        total
    }

    /// The other connections that a message fits, if its being theirs would change a verdict:
    /// it is more than a registry's or a roundtrip's, and they are heard from again.
    fn weigh_rivals(&mut self, chosen: usize, fits: &[usize], entry: &Entry) -> SmallVec<[u32; 4]> {
        if let [only] = *fits {
            let client = self.connections[only].client;
            self.last_lines[client as usize - 1] = entry.line;
            if let Some((times, line)) = self.doubts.remove(&client) {
                self.scanner.remarks.add(Topic::Confused, times, line);
            }
            return SmallVec::new();
        }
        self.remark(Topic::Interchangeable, entry);
        let plumbing = [&protocol::WL_DISPLAY, &protocol::WL_REGISTRY, &protocol::WL_CALLBACK];
        if plumbing.contains(&entry.object.interface) {
            return SmallVec::new();
        }
        let rivals = fits.iter().filter(|&&index| index != chosen);
        let rivals = rivals.map(|&index| self.connections[index].client);
        for rival in rivals.clone() {
            self.doubts.entry(rival).or_insert((0, entry.line)).0 += 1;
        }
        let heard_later = |&rival: &u32| {
            self.foreseen.get(rival as usize - 1).is_some_and(|&line| line > entry.line)
        };
        rivals.filter(heard_later).collect()
    }

    /// Applies a message to the most recently used connection.
    fn body(&mut self, entry: Entry) -> Body {
        let (connection, seq) = (&mut self.connections[0], self.seq + 1);
        connection.apply(&entry, seq);
        let object = connection.resolve(entry.object, seq);
        let direction = connection.side.direction(entry.sent);
        match entry.spec {
            Ok(spec) => {
                let mut message = Message { direction, object, spec, args: entry.args };
                for arg in &mut message.args {
                    if let Arg::Object(object) | Arg::NewId(object) = arg {
                        *object = connection.resolve(*object, seq);
                    }
                }
                redact::blank(&mut message);
                Body::Message(message)
            }
            Err(opcode) => {
                let header = Some((object, opcode));
                Body::Raw(Box::new(Raw {
                    direction,
                    flaw: Flaw::Unknown,
                    header,
                    bytes: Vec::new(),
                }))
            }
        }
    }
}

/// The lowest cost of a message, and the connections that have it.
fn best_fits(connections: &[Connection], entry: &Entry) -> (Cost, SmallVec<[usize; 8]>) {
    let mut best = (Cost::MAX, SmallVec::new());
    for (index, connection) in connections.iter().enumerate() {
        match connection.cost(entry) {
            Some(cost) if cost < best.0 => best = (cost, smallvec::smallvec![index]),
            Some(cost) if cost == best.0 => best.1.push(index),
            _ => {}
        }
    }
    best
}
