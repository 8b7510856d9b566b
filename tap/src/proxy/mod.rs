//! Forwards bytes and descriptors between each client and the compositor, and records them.

mod format_table;
mod frames;
mod inspect;
mod pings;
mod stream;
mod unread;
mod vet;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::{Closer, Note};
use wsitrace_traces::record::{Direction, Flaw};

use crate::calls::Calls;
use crate::host::{Host, NoteSink};
use crate::poller::{Poller, Ready, Watched, accept, peer_pid};
use crate::recorder::Recorder;
use crate::script::Globals;
use frames::FrameCounter;
use inspect::{Context, Inspector};
use pings::Pings;
use stream::{Received, Stream};
use unread::Backlog;

/// One read. Our compositor must be able to answer it all before we read its answers.
const READ_SIZE: usize = 16 * 1024;
/// What may wait beyond the socket's own buffer: the most that desktop compositors allow.
const MAX_QUEUED_BYTES: usize = 1 << 20;
/// How many descriptors a client may leave unread, or send with no request that takes them.
const MAX_QUEUED_FDS: usize = 512;
/// More than a socket holds, so that draining ends even while a client floods.
const MAX_DRAINING_READS: usize = 1024;

struct Connection {
    pid: u32,
    client: Watched,
    upstream: Watched,
    requests: Stream,
    events: Stream,
    inspector: Inspector,
    backlog: Backlog,
}

pub struct Options {
    pub globals: Globals,
    pub frame_limit: Option<u64>,
    pub keep_keys: bool,
    pub stall_limit_ns: u64,
    /// Our compositor carries out actions, and is told each commit's `seq`.
    pub own_compositor: bool,
}

pub struct Proxy {
    listener: Watched,
    poller: Poller,
    recorder: Rc<Recorder>,
    connections: BTreeMap<u32, Connection>,
    last_client: u32,
    scratch: Vec<u8>,
    context: Context,
}

impl Proxy {
    pub fn new(
        listener: Watched,
        poller: Poller,
        recorder: Rc<Recorder>,
        calls: Calls,
        options: Options,
    ) -> Self {
        let context =
            Context { calls, frames: FrameCounter::default(), pings: Pings::default(), options };
        let (connections, scratch) = (BTreeMap::new(), vec![0; READ_SIZE]);
        Self { listener, poller, recorder, connections, last_client: 0, scratch, context }
    }

    /// The side channel, whose calls are placed among the requests.
    pub fn calls(&mut self) -> &mut Calls {
        &mut self.context.calls
    }

    /// How many frames have been committed.
    pub fn frames(&self) -> u64 {
        self.context.frames.frames()
    }

    /// The pid of each client that has a window.
    pub fn window_owners(&self) -> impl Iterator<Item = u32> {
        self.context.frames.window_owners().filter_map(|it| Some(self.connections.get(&it)?.pid))
    }

    pub fn options(&self) -> &Options {
        &self.context.options
    }

    /// Serves a socket that is ready. An error ends the recording, and is never a client's doing.
    pub fn serve(&mut self, ready: Ready, host: &mut impl Host) -> io::Result<()> {
        match ready {
            Ready::Host => Ok(()),
            Ready::WaylandListener => match accept(&self.listener)? {
                Some(socket) => self.add_client(socket, host),
                None => Ok(()),
            },
            Ready::ChannelListener => self.context.calls.accept(),
            Ready::Peer(peer) => {
                self.context.calls.wake(peer, &mut self.recorder.encoder());
                Ok(())
            }
            Ready::Client(client) => self.forward_requests(client, host).map(drop),
            Ready::Upstream(client) => self.forward_events(client, host),
        }
    }

    fn add_client(&mut self, socket: OwnedFd, host: &mut impl Host) -> io::Result<()> {
        self.last_client += 1;
        let (client, pid) = (self.last_client, peer_pid(&socket));
        let name = std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
        let name = String::from_utf8_lossy(&name);
        let program = name.trim_end();
        self.recorder.note(client, Note::Connected { pid, program: program.into() });
        let connection = Connection {
            pid,
            client: self.poller.watch(socket, Ready::Client(client))?,
            upstream: self.poller.watch(host.connect(client, program)?, Ready::Upstream(client))?,
            requests: Stream::default(),
            events: Stream::default(),
            backlog: Backlog::default(),
            inspector: Inspector::new(client, pid),
        };
        self.connections.insert(client, connection);
        Ok(())
    }

    /// Reads a client once, and passes the compositor's answers back. True if it had sent something.
    fn forward_requests(&mut self, client: u32, host: &mut impl Host) -> io::Result<bool> {
        host.catch_up();
        let Some(connection) = self.connections.get_mut(&client) else { return Ok(false) };
        let Connection { requests, events, inspector, .. } = connection;
        let was_sent = requests.outgoing.is_empty();
        let received = requests.receive(connection.client.fd(), &mut self.scratch)?;
        let has_data = matches!(received, Received::Data { .. });
        let mut closer = (received == Received::Closed).then_some(Closer::Client);
        if let Received::Data { fds, .. } = received {
            inspector.spare_fds += fds;
            let encoder = &mut self.recorder.encoder();
            let splittable =
                inspector.pass(Direction::Request, requests, encoder, &mut self.context);
            if !splittable || inspector.spare_fds.max(requests.fds.len()) > MAX_QUEUED_FDS {
                closer = Some(Closer::Malformed);
            }
            let unread = || unread::bytes(connection.client.fd(), events);
            let limit_ns = self.context.options.stall_limit_ns;
            if let Some(note) = connection.backlog.look(encoder.t_ns(), limit_ns, unread) {
                encoder.note(client, &note);
            }
        }
        if was_sent && !requests.outgoing.is_empty() && requests.fds.is_empty() {
            let take = || host.take(client, &requests.outgoing, &mut events.incoming);
            let taken = self.recorder.while_dispatching(take);
            requests.outgoing.drain(..taken);
        }
        if !requests.outgoing.is_empty() {
            requests.send(connection.upstream.fd())?;
            self.recorder.while_dispatching(|| host.dispatch(client));
        }
        if let Some(refusal) = &inspector.refusal {
            host.refuse(client, refusal.clone());
        }
        // Someone else's compositor cannot have answered yet, and its socket says when it has.
        match self.context.options.own_compositor || !has_data {
            true => self.forward_events(client, host)?,
            false => self.send_queued(client, None, host)?,
        }
        if let Some(closer) = closer {
            self.close(client, closer, host);
        }
        Ok(has_data)
    }

    /// Passes on what the compositor has sent.
    fn forward_events(&mut self, client: u32, host: &mut impl Host) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&client) else { return Ok(()) };
        let Connection { events, inspector, .. } = connection;
        let mut closer = None;
        while closer.is_none() {
            let received = events.receive(connection.upstream.fd(), &mut self.scratch)?;
            if !events.incoming.is_empty() {
                let encoder = &mut self.recorder.encoder();
                let before = events.outgoing.len();
                if !inspector.pass(Direction::Event, events, encoder, &mut self.context) {
                    closer = Some(Closer::Compositor);
                }
                connection.backlog.sent += (events.outgoing.len() - before) as u64;
            }
            match received {
                Received::Closed => closer = Some(Closer::Compositor),
                // A read ends early at descriptors; otherwise a short one has emptied the socket.
                Received::Nothing | Received::Data { bytes: ..READ_SIZE, fds: 0 } => break,
                Received::Data { .. } if events.outgoing.len() > MAX_QUEUED_BYTES => break,
                Received::Data { .. } => {}
            }
        }
        self.send_queued(client, closer, host)
    }

    /// Sends whatever waits in either direction, and then closes the connection if it must end.
    fn send_queued(
        &mut self,
        client: u32,
        mut closer: Option<Closer>,
        host: &mut impl Host,
    ) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&client) else { return Ok(()) };
        let Connection { requests, events, .. } = connection;
        events.send(connection.client.fd())?;
        requests.send(connection.upstream.fd())?;
        if events.outgoing.len() > MAX_QUEUED_BYTES || events.fds.len() > MAX_QUEUED_FDS {
            closer = Some(Closer::Unread);
            if let Some(bytes) = unread::bytes(connection.client.fd(), events) {
                self.recorder.note(client, Note::UnreadEvents { bytes, waited_ns: 0 });
            }
        }
        let has_room = requests.outgoing.len() < MAX_QUEUED_BYTES;
        connection.client.want(has_room, !events.outgoing.is_empty())?;
        connection.upstream.want(true, !requests.outgoing.is_empty())?;
        if let Some(closer) = closer {
            self.close(client, closer, host);
        }
        Ok(())
    }

    pub fn forward_all_events(&mut self, host: &mut impl Host) -> io::Result<()> {
        let clients = Vec::from_iter(self.connections.keys().copied());
        clients.into_iter().try_for_each(|client| self.forward_events(client, host))
    }

    /// Forwards all that has arrived, in both directions, for the clients whose pid `chosen` takes.
    pub fn drain(&mut self, chosen: impl Fn(u32) -> bool, host: &mut impl Host) -> io::Result<()> {
        while let Some(socket) = accept(&self.listener)? {
            self.add_client(socket, host)?;
        }
        let clients = self.connections.iter().filter(|(_, connection)| chosen(connection.pid));
        for client in Vec::from_iter(clients.map(|(client, _)| *client)) {
            for _ in 0..MAX_DRAINING_READS {
                if !self.forward_requests(client, host)? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Places the calls that will get no marks.
    pub fn settle_calls(&mut self, now_ns: u64, host: &mut impl Host) -> io::Result<()> {
        while self.context.calls.needs_settling(now_ns) {
            let ended = Vec::from_iter(self.context.calls.ended_pids());
            if !ended.is_empty() {
                self.drain(|pid| ended.contains(&pid), host)?;
            }
            self.context.calls.settle(&ended, now_ns, &mut self.recorder.encoder());
        }
        Ok(())
    }

    /// The newest connection of a process that has a marks object, or else its newest.
    pub fn client_of(&self, pid: u32) -> u32 {
        let own = self.connections.iter().filter(|(_, connection)| connection.pid == pid);
        let best =
            own.max_by_key(|(client, connection)| (connection.inspector.is_marked(), **client));
        best.map_or(0, |(client, _)| *client)
    }

    pub fn pids(&self) -> impl Iterator<Item = u32> {
        self.connections.values().map(|connection| connection.pid)
    }

    pub fn ping_deadline_ns(&self) -> Option<u64> {
        self.context.pings.deadline_ns(self.context.options.stall_limit_ns)
    }

    /// A client that has just left a ping unanswered for the stall limit, with its pid.
    pub fn take_unresponsive(&mut self, now_ns: u64) -> Option<(u32, u32)> {
        let client =
            self.context.pings.take_overdue(now_ns, self.context.options.stall_limit_ns)?;
        Some((client, self.connections.get(&client)?.pid))
    }

    /// How many bytes of events wait for a client to read them.
    pub fn unread_bytes(&self, client: u32) -> Option<u64> {
        self.connections.get(&client).and_then(|it| unread::bytes(it.client.fd(), &it.events))
    }

    pub fn close_all(&mut self, by: Closer, host: &mut impl Host) {
        while let Some((&client, _)) = self.connections.first_key_value() {
            self.close(client, by, host);
        }
    }

    fn close(&mut self, client: u32, by: Closer, host: &mut impl Host) {
        let Some(mut connection) = self.connections.remove(&client) else { return };
        if by != Closer::Client && by != Closer::Malformed {
            self.record_last_words(&mut connection);
        }
        let Connection { pid, requests, events, inspector, upstream, .. } = connection;
        drop(upstream);
        host.dispatch(client);
        self.context.frames.forget(client);
        self.context.pings.forget(client);
        let encoder = &mut self.recorder.encoder();
        encoder.garbage(client, Direction::Request, Flaw::Truncated, &requests.incoming);
        encoder.garbage(client, Direction::Event, Flaw::Truncated, &events.incoming);
        if inspector.spare_fds > 0 {
            encoder.note(client, &Note::ExtraDescriptors { count: inspector.spare_fds as u64 });
        }
        let is_last = self.connections.values().all(|other| other.pid != pid);
        self.context.calls.close_client(client, is_last.then_some(pid), monotonic_ns(), encoder);
        encoder.note(client, &Note::Disconnected { by });
    }

    /// Records what a client had already sent when its connection was closed on it.
    fn record_last_words(&mut self, connection: &mut Connection) {
        let Connection { client, requests, inspector, .. } = connection;
        let _ = rustix::net::shutdown(client.fd(), rustix::net::Shutdown::Read);
        while let Ok(Received::Data { .. }) = requests.receive(client.fd(), &mut self.scratch) {
            requests.fds.clear();
            let encoder = &mut self.recorder.encoder();
            if !inspector.pass(Direction::Request, requests, encoder, &mut self.context) {
                break;
            }
        }
    }
}
