//! The client's end of the side channel.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags};

use crate::ring::{Pushed, RingWriter};
use crate::{Down, Packer, Up};

/// How long a writer lets the tap read a full ring before it looks again.
const FULL_PAUSE: Duration = Duration::from_micros(500);

/// A connection to the tap's side channel. Any thread may send. A forked child needs its own.
#[derive(Debug)]
pub struct Link {
    socket: UnixStream,
    outgoing: Mutex<Outgoing>,
    incoming: Vec<u8>,
    received: u32,
}

#[derive(Debug, Default)]
struct Outgoing {
    ring: Option<RingWriter>,
    packer: Packer,
    bytes: Vec<u8>,
}

impl Link {
    /// Connects to `path`. [`Link::receive`] gives up after `patience`.
    pub fn connect(path: &Path, patience: Duration) -> io::Result<Self> {
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(patience))?;
        Ok(Self { socket, outgoing: Mutex::default(), incoming: Vec::new(), received: 0 })
    }

    /// Sends `hello`, and with it a [ring](crate::ring) that carries all later messages with no
    /// system call. Where a sandbox allows no shared memory, they go on the socket.
    pub fn open_ring(&mut self, hello: &Up) -> io::Result<()> {
        let (ring, file) = RingWriter::create().ok().unzip();
        let mut line = serde_json::to_vec(hello)?;
        line.push(b'\n');
        self.write(&line, file.as_ref().map(AsFd::as_fd))?;
        self.outgoing().ring = ring;
        Ok(())
    }

    /// Sends one message. It waits only if the tap is far behind. A tap that has gone gives an
    /// error sooner or later, never SIGPIPE.
    pub fn send(&self, message: &Up) -> io::Result<()> {
        let Outgoing { ring, packer, bytes } = &mut *self.outgoing();
        bytes.clear();
        let Some(ring) = ring else {
            serde_json::to_writer(&mut *bytes, message)?;
            bytes.push(b'\n');
            return self.write(bytes, None);
        };
        packer.pack(message, bytes)?;
        loop {
            match ring.push(bytes)? {
                Pushed::Written => return Ok(()),
                Pushed::WrittenWhileAsleep => return self.wake_tap(),
                Pushed::Full => self.wake_tap()?,
            }
            std::thread::sleep(FULL_PAUSE);
        }
    }

    /// Waits for the next message.
    pub fn receive(&mut self) -> io::Result<Down> {
        self.read(RecvFlags::empty())?.ok_or_else(|| io::ErrorKind::TimedOut.into())
    }

    /// The next message, if one has arrived. With a ring, finding none takes no system call.
    pub fn try_receive(&mut self) -> io::Result<Option<Down>> {
        if self.outgoing().ring.as_ref().is_some_and(|ring| ring.answers() == self.received) {
            return Ok(None);
        }
        self.read(RecvFlags::DONTWAIT)
    }

    fn outgoing(&self) -> MutexGuard<'_, Outgoing> {
        self.outgoing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the tap read the ring now. By itself it does so within 10 ms, or when a mark arrives.
    pub fn wake_tap(&self) -> io::Result<()> {
        self.write(b"\n", None)
    }

    fn write(&self, mut bytes: &[u8], mut file: Option<BorrowedFd>) -> io::Result<()> {
        while !bytes.is_empty() {
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
            let mut control = SendAncillaryBuffer::new(&mut space);
            let files = file;
            if files.is_some() {
                control.push(SendAncillaryMessage::ScmRights(files.as_slice()));
            }
            let slices = [IoSlice::new(bytes)];
            match rustix::net::sendmsg(&self.socket, &slices, &mut control, SendFlags::NOSIGNAL) {
                Ok(sent) => (bytes, file) = (&bytes[sent..], None),
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn read(&mut self, flags: RecvFlags) -> io::Result<Option<Down>> {
        loop {
            if let Some(end) = self.incoming.iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.incoming.drain(..=end).collect();
                self.received = self.received.wrapping_add(1);
                return Ok(Some(serde_json::from_slice(&line)?));
            }
            let mut chunk = [0; 512];
            match rustix::net::recv(&self.socket, &mut chunk, flags) {
                Ok((0, _)) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok((length, _)) => self.incoming.extend_from_slice(&chunk[..length]),
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => return Ok(None),
                Err(error) => return Err(error.into()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::IoSliceMut;

    use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage};

    use super::*;
    use crate::ring::RingReader;

    fn linked() -> (Link, UnixStream, RingReader) {
        let (socket, tap) = UnixStream::pair().unwrap();
        let mut link = Link { socket, outgoing: Mutex::default(), incoming: vec![], received: 0 };
        link.open_ring(&Up::Screenshot("hello".into())).unwrap();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut control, mut line) = (RecvAncillaryBuffer::new(&mut space), [0; 64]);
        let slices = &mut [IoSliceMut::new(&mut line)];
        rustix::net::recvmsg(&tap, slices, &mut control, RecvFlags::empty()).unwrap();
        let Some(RecvAncillaryMessage::ScmRights(mut files)) = control.drain().next() else {
            panic!("no ring came with the hello")
        };
        (link, tap, RingReader::open(files.next().unwrap()).unwrap())
    }

    #[test]
    fn threads_that_overrun_the_ring_lose_nothing_and_keep_their_order() {
        const EACH: usize = 2000;
        let (link, _tap, mut ring) = linked();
        let message = |thread, count| Up::Screenshot(format!("{thread}{count:0200}").into());
        let mut counts = [0; 4];
        std::thread::scope(|scope| {
            for thread in 0..counts.len() {
                let link = &link;
                scope
                    .spawn(move || (0..EACH).for_each(|n| link.send(&message(thread, n)).unwrap()));
            }
            while counts != [EACH; 4] {
                let take = |bytes: &[u8]| {
                    let got = serde_json::from_slice::<Up>(bytes).ok()?;
                    let thread = (0..4).find(|&thread| got == message(thread, counts[thread]));
                    counts[thread?] += 1;
                    Some(())
                };
                ring.drain(take).unwrap();
                std::thread::yield_now();
            }
        });
    }

    #[test]
    fn a_writer_does_not_wait_for_a_tap_that_was_killed() {
        let (link, tap, _ring_that_nobody_closed) = linked();
        drop(tap);
        let message = Up::Screenshot("x".repeat(100_000).into());
        assert!((0..10).any(|_| link.send(&message).is_err()));
    }
}
