//! The tap's end of one side-channel connection.

use std::io;

use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use wsitrace_channel::{Down, Up};

use crate::poller::Watched;

/// The longest line. The longest real one lists a device's extensions.
const MAX_LINE: usize = 256 * 1024;
const CHUNK: usize = 16 * 1024;
/// More than a socket holds, so one call drains it, and yet a flood cannot keep us here.
const MAX_READS: usize = 64;

pub struct Peer {
    socket: Watched,
    pub pid: u32,
    incoming: Vec<u8>,
    /// It has hung up, or sent something that is no message.
    pub closed: bool,
}

impl Peer {
    pub fn new(socket: Watched, pid: u32) -> Self {
        Self { socket, pid, incoming: Vec::new(), closed: false }
    }

    /// Every message that has arrived.
    pub fn receive(&mut self) -> Vec<Up> {
        let mut messages = Vec::new();
        for _ in 0..MAX_READS {
            if self.closed {
                break;
            }
            self.incoming.reserve(CHUNK);
            let room = self.incoming.capacity() - self.incoming.len();
            let spare = rustix::buffer::spare_capacity(&mut self.incoming);
            let length = match rustix::net::recv(self.socket.fd(), spare, RecvFlags::DONTWAIT) {
                Err(Errno::AGAIN | Errno::INTR) => break,
                read => read.map_or(0, |(length, _)| length),
            };
            let whole =
                self.incoming.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
            for line in self.incoming[..whole].split_inclusive(|&byte| byte == b'\n') {
                match serde_json::from_slice(line) {
                    Ok(message) if line.len() <= MAX_LINE => messages.push(message),
                    _ => self.closed = true,
                }
            }
            self.incoming.drain(..whole);
            self.closed |= length == 0 || self.incoming.len() > MAX_LINE;
            if length < room {
                break;
            }
        }
        messages
    }

    /// Answers are few and short, so a peer that has no room for one has stopped listening.
    pub fn send(&mut self, message: &Down) {
        let mut line = serde_json::to_vec(message).unwrap_or_default();
        line.push(b'\n');
        let _ =
            rustix::net::send(self.socket.fd(), &line, SendFlags::DONTWAIT | SendFlags::NOSIGNAL);
    }

    pub fn listen(&mut self, listening: bool) -> io::Result<()> {
        self.socket.want(listening, false)
    }
}
