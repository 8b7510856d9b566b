//! The side channel: who is connected to it, and what they have said.

mod peer;
mod process;
mod watchdog;

use std::collections::BTreeMap;
use std::io;

use wsitrace_channel::injection::Injection;
use wsitrace_channel::vulkan::Function;
use wsitrace_channel::{Down, Unpacked, Up};
use wsitrace_traces::file::Encoder;
use wsitrace_traces::note::Note;

use crate::poller::{Poller, Ready, Watched, accept, peer_pid};
use peer::Peer;
pub use process::Mark;
use process::{PATIENCE_NS, Process};
pub use watchdog::{Stall, Watchdog};

/// How often rings are read while they are in use. A mark has its ring read at once, so this is
/// for the calls that block, or that get no marks.
const POLL_NS: u64 = 10_000_000;

struct Caller {
    peer: Peer,
    /// Once a layer has said hello.
    process: Option<Process>,
    is_layer: bool,
}

pub struct Calls {
    listener: Watched,
    poller: Poller,
    callers: BTreeMap<u32, Caller>,
    last_peer: u32,
    last_process: u32,
    polled_ns: u64,
    /// Empty between reads.
    received: Vec<Unpacked>,
    /// Something was read or closed since [`Self::place_unmarked`] last ran.
    unsettled: bool,
    held_back_until_ns: Option<u64>,
    /// For each layer that says hello.
    injections: Vec<Injection>,
    injected: Vec<Function>,
    requests: Vec<(u32, Up)>,
}

impl Calls {
    pub fn new(listener: Watched, poller: Poller, injections: Vec<Injection>) -> Self {
        Self {
            listener,
            poller,
            callers: BTreeMap::new(),
            last_peer: 0,
            last_process: 0,
            polled_ns: 0,
            received: Vec::new(),
            unsettled: false,
            held_back_until_ns: None,
            injections,
            injected: Vec::new(),
            requests: Vec::new(),
        }
    }

    pub fn accept(&mut self) -> io::Result<()> {
        while let Some(socket) = accept(&self.listener)? {
            self.last_peer += 1;
            let pid = peer_pid(&socket);
            let peer = Peer::new(self.poller.watch(socket, Ready::Peer(self.last_peer))?, pid);
            self.callers.insert(self.last_peer, Caller { peer, process: None, is_layer: false });
        }
        Ok(())
    }

    /// Reads a peer whose socket is ready.
    pub fn wake(&mut self, peer: u32, encoder: &mut Encoder) {
        self.read(peer, Peer::receive, encoder);
    }

    /// Reads the rings that are in use.
    pub fn poll(&mut self, now_ns: u64, encoder: &mut Encoder) {
        let peers = self.callers.iter().filter(|(_, caller)| caller.peer.needs_polling());
        for peer in Vec::from_iter(peers.map(|(peer, _)| *peer)) {
            self.callers.entry(peer).and_modify(|caller| caller.peer.count_poll());
            self.read(peer, Peer::receive_quickly, encoder);
        }
        self.polled_ns = now_ns;
    }

    pub fn is_poll_due(&self, now_ns: u64) -> bool {
        self.next_poll_ns().is_some_and(|due| due <= now_ns)
    }

    /// When the loop must wake, though no socket is ready.
    pub fn deadline_ns(&self) -> Option<u64> {
        self.next_poll_ns().into_iter().chain(self.held_back_until_ns).min()
    }

    fn next_poll_ns(&self) -> Option<u64> {
        let polling = self.callers.values().any(|caller| caller.peer.needs_polling());
        polling.then_some(self.polled_ns + POLL_NS)
    }

    pub fn read_all(&mut self, encoder: &mut Encoder) {
        for peer in Vec::from_iter(self.callers.keys().copied()) {
            self.read(peer, Peer::receive, encoder);
        }
    }

    fn read(
        &mut self,
        peer: u32,
        receive: fn(&mut Peer, &mut Vec<Unpacked>),
        encoder: &mut Encoder,
    ) {
        let Some(caller) = self.callers.get_mut(&peer) else { return };
        self.unsettled = true;
        receive(&mut caller.peer, &mut self.received);
        for message in self.received.drain(..) {
            match (message, &mut caller.process) {
                (Unpacked::Call(call), Some(process)) => process.called(call, encoder),
                (Unpacked::Return(end), Some(process)) => {
                    self.injected.extend(process.returned(&end, encoder))
                }
                (Unpacked::Other(other), process) => match (*other, process) {
                    (Up::Hello { token }, process @ None) => {
                        self.last_process += 1;
                        *process = Some(Process::new(self.last_process, token));
                        caller.is_layer = true;
                        let pid = caller.peer.pid;
                        encoder.note(0, &Note::LayerLoaded { process: self.last_process, pid });
                        caller.peer.send(&Down::Welcome { injections: self.injections.clone() });
                    }
                    (Up::EglHello { token }, process @ None) => {
                        self.last_process += 1;
                        *process = Some(Process::new(self.last_process, token));
                        let pid = caller.peer.pid;
                        encoder.note(0, &Note::EglLoaded { process: self.last_process, pid });
                    }
                    (Up::Hello { .. } | Up::EglHello { .. }, _) => caller.peer.closed = true,
                    (request, _) => self.requests.push((peer, request)),
                },
                (Unpacked::Call(_) | Unpacked::Return(_), None) => caller.peer.closed = true,
            }
        }
    }

    pub fn bind(&mut self, token: u32, connection: u32, client: u32, encoder: &mut Encoder) {
        if self.by_token(token).is_none() {
            // The layer gave up waiting for its welcome. If this fails, so will the next `accept`.
            let _ = self.accept();
            self.read_all(encoder);
        }
        if let Some((_, process)) = self.by_token(token) {
            process.bind(connection, client);
        }
    }

    pub fn mark(&mut self, token: u32, mark: Mark, client: u32, encoder: &mut Encoder) {
        if let Some((peer, process)) = self.by_token(token)
            && !process.awaits(mark)
        {
            self.read(peer, Peer::receive_quickly, encoder);
        }
        if let Some((_, process)) = self.by_token(token) {
            process.mark(mark, client, encoder);
        }
    }

    /// No more marks can come from `client`. `last_of` is its pid if that has no other connection.
    pub fn close_client(
        &mut self,
        client: u32,
        last_of: Option<u32>,
        now_ns: u64,
        out: &mut Encoder,
    ) {
        self.read_all(out);
        for (pid, process) in self.processes() {
            process.close(client, last_of == Some(pid));
            if !process.is_idle() && last_of == Some(pid) {
                process.place_unmarked(now_ns, out);
            }
        }
    }

    /// The processes that have ended. What they wrote on their Wayland sockets must be read before
    /// [`Self::settle`] gives up on their marks.
    pub fn ended_pids(&self) -> impl Iterator<Item = u32> {
        self.callers.values().filter(|caller| caller.peer.closed).map(|caller| caller.peer.pid)
    }

    /// Places the calls that get no marks, and lets go of the processes in `ended`.
    pub fn settle(&mut self, ended: &[u32], now_ns: u64, encoder: &mut Encoder) {
        let mut held_back = false;
        for (_, process) in self.processes() {
            held_back |= process.place_unmarked(now_ns, encoder);
        }
        self.held_back_until_ns = held_back.then_some(now_ns + PATIENCE_NS / 4);
        self.callers.retain(|_, caller| {
            let gone = caller.peer.closed && ended.contains(&caller.peer.pid);
            if gone && let Some(process) = &mut caller.process {
                process.place_all(encoder);
                encoder.note(0, &Note::LayerGone { process: process.number });
            }
            !gone
        });
        self.unsettled = self.callers.values().any(|caller| caller.peer.closed);
    }

    pub fn needs_settling(&self, now_ns: u64) -> bool {
        self.unsettled || self.held_back_until_ns.is_some_and(|until| until <= now_ns)
    }

    /// True if the loop must not sleep yet.
    pub fn has_work(&self, now_ns: u64) -> bool {
        self.needs_settling(now_ns) || !self.requests.is_empty()
    }

    /// The calls whose results were injected since the last time.
    pub fn take_injected(&mut self) -> Vec<Function> {
        std::mem::take(&mut self.injected)
    }

    /// What scenarios have asked for, by peer, for the server to carry out and answer.
    pub fn take_requests(&mut self) -> Vec<(u32, Up)> {
        std::mem::take(&mut self.requests)
    }

    /// Records the calls that still wait for their marks.
    pub fn place_all(&mut self, encoder: &mut Encoder) {
        self.processes().for_each(|(_, process)| process.place_all(encoder));
    }

    /// Each layered process, with its pid.
    fn processes(&mut self) -> impl Iterator<Item = (u32, &mut Process)> {
        self.callers.values_mut().filter_map(|it| Some((it.peer.pid, it.process.as_mut()?)))
    }

    /// Those of the processes that report calls.
    pub fn pids(&mut self) -> impl Iterator<Item = u32> {
        self.processes().map(|(pid, _)| pid)
    }

    pub fn pid(&self, peer: u32) -> Option<u32> {
        self.callers.get(&peer).map(|caller| caller.peer.pid)
    }

    pub fn answer(&mut self, peer: u32, answer: &Down) {
        if let Some(caller) = self.callers.get_mut(&peer) {
            caller.peer.send(answer);
        }
    }

    /// Orders every layer to inject, or if there is none yet, those to come.
    pub fn inject(&mut self, injection: Injection) {
        let mut layers = self.callers.values_mut().filter(|it| it.is_layer).peekable();
        if layers.peek().is_none() {
            self.injections.push(injection);
        }
        layers.for_each(|caller| caller.peer.send(&Down::Inject(injection)));
    }

    fn by_token(&mut self, token: u32) -> Option<(u32, &mut Process)> {
        self.callers.iter_mut().find_map(|(peer, caller)| {
            Some((*peer, caller.process.as_mut().filter(|process| process.token == token)?))
        })
    }
}
