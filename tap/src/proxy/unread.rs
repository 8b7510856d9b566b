//! Notices a client that goes on sending while it leaves its events on the socket.

use std::os::fd::{AsFd, AsRawFd};

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netlink};
use wsitrace_traces::note::Note;

use super::stream::Stream;
use crate::host::is_all_read;

/// How often a client that sends is looked at.
const PERIOD_NS: u64 = 100_000_000;

#[derive(Default)]
pub struct Backlog {
    /// The bytes of events that were meant for the client so far.
    pub sent: u64,
    looked_ns: u64,
    /// How many it had read at the last look, if more were waiting.
    stuck_at: Option<u64>,
    /// For how long it has been sending, with events waiting, and has not read.
    waited_ns: u64,
}

impl Backlog {
    /// Call this when the client has sent something. `unread` is asked only now and then.
    pub fn look(
        &mut self,
        now_ns: u64,
        limit_ns: u64,
        unread: impl FnOnce() -> Option<u64>,
    ) -> Option<Note> {
        let passed_ns = now_ns.saturating_sub(self.looked_ns);
        if passed_ns < PERIOD_NS {
            return None;
        }
        self.looked_ns = now_ns;
        let bytes = unread().unwrap_or(0);
        let stuck_at = (bytes > 0).then(|| self.sent.saturating_sub(bytes));
        if std::mem::replace(&mut self.stuck_at, stuck_at) != stuck_at || bytes == 0 {
            self.waited_ns = 0;
            return None;
        }
        // A client that was silent for long was busy or stopped, which is another matter.
        let before_ns = self.waited_ns;
        self.waited_ns += passed_ns.min(limit_ns / 2);
        (before_ns < limit_ns && self.waited_ns >= limit_ns)
            .then_some(Note::UnreadEvents { bytes, waited_ns: self.waited_ns })
    }
}

/// How many bytes of `events` the client at the other end of `socket` has yet to read.
pub fn bytes(socket: impl AsFd, events: &Stream) -> Option<u64> {
    Some(bytes_at_peer(socket)? + events.outgoing.len() as u64)
}

/// How many bytes wait at the other end of a Unix socket. `TIOCOUTQ` counts the kernel's
/// overhead too, so unless there are none this asks `sock_diag`, which not every kernel has.
fn bytes_at_peer(socket: impl AsFd) -> Option<u64> {
    const PEER: u16 = 2;
    const QUEUE_LENGTHS: u16 = 4;
    if is_all_read(socket.as_fd().as_raw_fd()) {
        return Some(0);
    }
    let inode = rustix::fs::fstat(socket).ok()?.st_ino as u32;
    ask_kernel(ask_kernel(inode, PEER)?, QUEUE_LENGTHS).map(u64::from)
}

/// The first word of one attribute of a Unix socket, as `sock_diag(7)` describes it.
fn ask_kernel(inode: u32, attribute: u16) -> Option<u32> {
    const BY_FAMILY: u16 = 20;
    const NO_COOKIE: [u8; 8] = [0xff; 8];
    let request = [
        &40u32.to_ne_bytes()[..],
        &BY_FAMILY.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &[0; 8],
        &[libc::AF_UNIX as u8, 0, 0, 0],
        &u32::MAX.to_ne_bytes(),
        &inode.to_ne_bytes(),
        &(1u32 << attribute).to_ne_bytes(),
        &NO_COOKIE,
    ];
    let (family, kind) = (AddressFamily::NETLINK, SocketType::DGRAM);
    let kernel =
        rustix::net::socket_with(family, kind, SocketFlags::CLOEXEC, Some(netlink::SOCK_DIAG));
    let (kernel, mut answer) = (kernel.ok()?, [0; 128]);
    rustix::net::send(&kernel, &request.concat(), SendFlags::empty()).ok()?;
    rustix::net::recv(&kernel, &mut answer, RecvFlags::DONTWAIT).ok()?;
    // After two headers of 16 bytes come the attributes, each with its length and its type.
    let is_answer = answer[4..6] == BY_FAMILY.to_ne_bytes();
    (is_answer && answer[34..36] == attribute.to_ne_bytes())
        .then(|| u32::from_ne_bytes([answer[36], answer[37], answer[38], answer[39]]))
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::os::unix::net::UnixStream;

    use super::*;

    #[test]
    fn the_bytes_are_exact() {
        let (mut ours, mut theirs) = UnixStream::pair().unwrap();
        assert_eq!(bytes_at_peer(&ours), Some(0));
        ours.write_all(&[0; 12]).unwrap();
        ours.write_all(&[0; 20]).unwrap();
        theirs.read_exact(&mut [0; 5]).unwrap();
        assert_eq!(bytes_at_peer(&ours), Some(27));
    }

    #[test]
    fn only_a_client_that_reads_nothing_is_noted_and_once() {
        let notes = |read_each_time: u64| {
            let mut backlog = Backlog::default();
            Vec::from_iter((1..30).filter_map(|turn| {
                backlog.sent += 12;
                let unread = backlog.sent - turn * read_each_time;
                backlog.look(turn * PERIOD_NS, 10 * PERIOD_NS, || Some(unread))
            }))
        };
        assert_eq!(notes(0), [Note::UnreadEvents { bytes: 132, waited_ns: 10 * PERIOD_NS }]);
        assert_eq!(notes(1), []);
    }
}
