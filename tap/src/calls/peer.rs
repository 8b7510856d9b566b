//! The tap's end of one side-channel connection.

use std::io::IoSliceMut;
use std::mem::MaybeUninit;

use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendFlags};
use wsitrace_channel::ring::{MAX_MESSAGE, RingReader};
use wsitrace_channel::{Down, Packer, Unpacked, Up};

use crate::poller::Watched;

const CHUNK: usize = 16 * 1024;
/// More than a socket holds, so one call drains it, and yet a flood cannot keep us here.
const MAX_READS: usize = 64;
/// After this many polls that find nothing, a ring's writer has to wake us.
const QUIET_POLLS: u32 = 50;

pub struct Peer {
    socket: Watched,
    pub pid: u32,
    incoming: Vec<u8>,
    ring: Option<RingReader>,
    packer: Packer,
    quiet_polls: u32,
    /// It has hung up, or sent something that is no message.
    pub closed: bool,
}

impl Peer {
    pub fn new(socket: Watched, pid: u32) -> Self {
        let (incoming, packer) = Default::default();
        Self { socket, pid, incoming, ring: None, packer, quiet_polls: 0, closed: false }
    }

    /// Adds every message that has arrived to `messages`.
    pub fn receive(&mut self, messages: &mut Vec<Unpacked>) {
        // The ring comes second, so that it is read to its end after a hang-up.
        let open = self.closed || self.read_socket(messages);
        self.read_ring(messages);
        self.closed |= !open;
    }

    /// As [`Self::receive`], with no system call if there is a ring. That misses only a hang-up.
    pub fn receive_quickly(&mut self, messages: &mut Vec<Unpacked>) {
        if self.ring.is_some() { self.read_ring(messages) } else { self.receive(messages) }
    }

    /// Whether messages can arrive without the socket becoming ready.
    pub fn needs_polling(&self) -> bool {
        self.ring.is_some() && self.quiet_polls < QUIET_POLLS
    }

    /// Comes before each poll's read.
    pub fn count_poll(&mut self) {
        self.quiet_polls += 1;
        if let Some(ring) = self.ring.as_ref().filter(|_| self.quiet_polls == QUIET_POLLS) {
            ring.ask_to_be_woken();
        }
    }

    fn read_ring(&mut self, messages: &mut Vec<Unpacked>) {
        let Some(ring) = self.ring.as_mut().filter(|_| !self.closed) else { return };
        let drained = ring.drain(|bytes| {
            self.quiet_polls = 0;
            messages.push(self.packer.unpack(bytes)?);
            Some(())
        });
        self.closed |= drained.is_err();
    }

    /// False once nothing more can come.
    fn read_socket(&mut self, messages: &mut Vec<Unpacked>) -> bool {
        let mut chunk = [0; CHUNK];
        for _ in 0..MAX_READS {
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let (socket, slices) = (self.socket.fd(), &mut [IoSliceMut::new(&mut chunk)]);
            let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
            let length = match rustix::net::recvmsg(socket, slices, &mut control, flags) {
                Err(Errno::AGAIN | Errno::INTR) => break,
                read => read.map_or(0, |read| read.bytes),
            };
            if let Some(RecvAncillaryMessage::ScmRights(mut files)) = control.drain().next() {
                let ring = files.next().and_then(|file| RingReader::open(file).ok());
                if ring.is_none() || self.ring.is_some() {
                    return false;
                }
                self.ring = ring;
            }
            self.incoming.extend_from_slice(&chunk[..length]);
            if length == 0 || !self.take_lines(messages) {
                return false;
            }
        }
        true
    }

    /// False if one is no message. An empty line only wakes us.
    fn take_lines(&mut self, messages: &mut Vec<Unpacked>) -> bool {
        let whole = self.incoming.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let lines = self.incoming[..whole].split(|&byte| byte == b'\n');
        for line in lines.filter(|line| !line.is_empty()) {
            match serde_json::from_slice::<Up>(line) {
                Ok(message) if line.len() <= MAX_MESSAGE => messages.push(message.into()),
                _ => return false,
            }
        }
        self.incoming.drain(..whole);
        self.incoming.len() <= MAX_MESSAGE
    }

    /// Answers are few and short, so a peer that has no room for one has stopped listening.
    pub fn send(&mut self, message: &Down) {
        let mut line = serde_json::to_vec(message).unwrap_or_default();
        line.push(b'\n');
        let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
        if rustix::net::send(self.socket.fd(), &line, flags).is_ok() {
            self.ring.iter().for_each(RingReader::count_answer);
        }
    }
}
