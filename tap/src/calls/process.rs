//! One layered process's calls, between their report on the side channel and their place in the trace.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use wsitrace_channel::Stamped;
use wsitrace_channel::vulkan::{Call, Function, Return};
use wsitrace_traces::file::Encoder;

/// A call that will get no mark waits behind its thread's unflushed marks, so that the thread's
/// calls stay in order; but only for this long, and in a queue of this length.
pub const PATIENCE_NS: u64 = 500_000_000;
const MAX_HELD_BACK: usize = 1024;
/// Past this, marks are given up on. libwayland's largest usual buffer holds fewer.
const MAX_WAITING: usize = 1 << 16;

/// The start or the end of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mark {
    call: u32,
    is_return: bool,
}

impl Mark {
    pub fn enter(call: u32) -> Self {
        Self { call, is_return: false }
    }

    pub fn leave(call: u32) -> Self {
        Self { call, is_return: true }
    }
}

#[derive(Clone, Copy)]
struct Waiting {
    mark: Mark,
    thread: u32,
    connection: Option<u32>,
    at_ns: u64,
}

#[derive(Clone, Copy)]
struct Binding {
    client: u32,
    open: bool,
}

/// A call that has not returned.
pub struct Running {
    pub call: Stamped<Call>,
    /// How much of its time counts, up to `counted_until_ns`.
    pub waited_ns: u64,
    pub counted_until_ns: u64,
    pub reported: bool,
}

pub struct Process {
    pub number: u32,
    pub token: u32,
    /// Oldest first.
    pub running: Vec<Running>,
    waiting: VecDeque<Waiting>,
    /// Their marks. A program that spins on a failing call fills the queue, too long to search.
    awaited: FxHashSet<Mark>,
    /// The calls that are placed while their returns are not.
    entered: Vec<u32>,
    /// By the layer's number for the connection.
    bindings: FxHashMap<u32, Binding>,
    last_call: u32,
}

impl Process {
    pub fn new(number: u32, token: u32) -> Self {
        let (running, waiting, awaited, entered, bindings) = Default::default();
        Self { number, token, running, waiting, awaited, entered, bindings, last_call: 0 }
    }

    pub fn called(&mut self, call: Stamped<Call>, encoder: &mut Encoder) {
        let repeated = call.id <= self.last_call
            && (self.entered.contains(&call.id) || self.awaits(Mark::enter(call.id)));
        if repeated || self.running.len() >= MAX_HELD_BACK {
            return;
        }
        self.last_call = self.last_call.max(call.id);
        encoder.call_detail(self.number, &call);
        let (id, at_ns, &Call { thread, connection, .. }) = (call.id, call.at_ns, call.unstamped());
        self.queue(Waiting { mark: Mark::enter(id), thread, connection, at_ns });
        let running = Running { call, waited_ns: 0, counted_until_ns: at_ns, reported: false };
        self.running.push(running);
    }

    /// Gives the function if its result was injected, and does not only repeat an earlier one.
    pub fn returned(&mut self, end: &Stamped<Return>, encoder: &mut Encoder) -> Option<Function> {
        let index = self.running.iter().rposition(|running| running.call.id == end.id)?;
        let call = self.running.remove(index).call;
        let (call, &Return { injected, repeated, .. }) = (call.unstamped(), end.unstamped());
        encoder.return_detail(self.number, end);
        let (thread, connection, at_ns) = (call.thread, call.connection, end.at_ns);
        self.queue(Waiting { mark: Mark::leave(end.id), thread, connection, at_ns });
        while self.waiting.len() > MAX_WAITING {
            self.place(0, None, encoder);
        }
        (injected && !repeated).then(|| call.function.clone())
    }

    pub fn bind(&mut self, connection: u32, client: u32) {
        self.bindings.insert(connection, Binding { client, open: true });
    }

    /// The client that a call is marked in, or 0.
    pub fn client_of(&self, connection: Option<u32>) -> u32 {
        self.binding(connection).map_or(0, |binding| binding.client)
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn awaits(&self, mark: Mark) -> bool {
        self.awaited.contains(&mark)
    }

    /// Places a call or a return where its mark has arrived, after the earlier ones that get none.
    pub fn mark(&mut self, mark: Mark, client: u32, encoder: &mut Encoder) {
        if !self.awaits(mark) || mark.is_return && !self.entered.contains(&mark.call) {
            return;
        }
        let mut index = 0;
        while self.waiting[index].mark != mark {
            match self.can_place_unmarked(&self.waiting[index]) {
                true => self.place(index, None, encoder),
                false => index += 1,
            }
        }
        self.place(index, Some(client), encoder);
    }

    /// Places the calls that get no mark. True if some are still held back.
    pub fn place_unmarked(&mut self, now_ns: u64, encoder: &mut Encoder) -> bool {
        let (mut index, mut blocked, mut held_back) = (0, Vec::new(), false);
        while let Some(&waiting) = self.waiting.get(index) {
            let patient = now_ns.saturating_sub(waiting.at_ns) < PATIENCE_NS
                && self.waiting.len() < MAX_HELD_BACK;
            if !self.can_place_unmarked(&waiting) {
                if !blocked.contains(&waiting.thread) {
                    blocked.push(waiting.thread);
                }
            } else if patient && blocked.contains(&waiting.thread) {
                held_back = true;
            } else {
                self.place(index, None, encoder);
                continue;
            }
            index += 1;
        }
        held_back
    }

    /// No more marks can come from `client`. With `was_last`, it was this process's last
    /// connection, and so also the one whose `hello` never arrived.
    pub fn close(&mut self, client: u32, was_last: bool) {
        let closed = Binding { client, open: false };
        for binding in self.bindings.values_mut().filter(|binding| binding.client == client) {
            *binding = closed;
        }
        if was_last {
            for connection in self.waiting.iter().filter_map(|waiting| waiting.connection) {
                self.bindings.entry(connection).or_insert(closed);
            }
        }
    }

    pub fn place_all(&mut self, encoder: &mut Encoder) {
        while !self.waiting.is_empty() {
            self.place(0, None, encoder);
        }
    }

    fn queue(&mut self, waiting: Waiting) {
        self.awaited.insert(waiting.mark);
        self.waiting.push_back(waiting);
    }

    fn binding(&self, connection: Option<u32>) -> Option<Binding> {
        self.bindings.get(&connection?).copied()
    }

    fn can_place_unmarked(&self, waiting: &Waiting) -> bool {
        let closed = self.binding(waiting.connection).is_some_and(|binding| !binding.open);
        (waiting.connection.is_none() || closed)
            && (!waiting.mark.is_return || self.entered.contains(&waiting.mark.call))
    }

    fn place(&mut self, index: usize, marked_in: Option<u32>, encoder: &mut Encoder) {
        let Some(Waiting { mark, connection, .. }) = self.waiting.remove(index) else { return };
        self.awaited.remove(&mark);
        let client = marked_in.unwrap_or_else(|| self.client_of(connection));
        if mark.is_return {
            self.entered.retain(|&call| call != mark.call);
            encoder.place_return(client, self.number, mark.call, marked_in.is_some());
        } else {
            self.entered.push(mark.call);
            encoder.place_call(client, self.number, mark.call, marked_in.is_some());
        }
    }
}
