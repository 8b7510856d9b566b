//! The client's end of the side channel.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};

use crate::{Down, Up};

/// A connection to the tap's side channel.
#[derive(Debug)]
pub struct Link {
    socket: UnixStream,
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
}

impl Link {
    /// Connects to `path`. [`Link::receive`] gives up after `patience`.
    pub fn connect(path: &Path, patience: Duration) -> io::Result<Self> {
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(patience))?;
        Ok(Self { socket, outgoing: Vec::new(), incoming: Vec::new() })
    }

    /// Sends one message. A tap that has gone gives an error, never SIGPIPE.
    pub fn send(&mut self, message: &Up) -> io::Result<()> {
        self.outgoing.clear();
        serde_json::to_writer(&mut self.outgoing, message)?;
        self.outgoing.push(b'\n');
        let mut rest = &self.outgoing[..];
        while !rest.is_empty() {
            match rustix::net::send(&self.socket, rest, SendFlags::NOSIGNAL) {
                Ok(sent) => rest = &rest[sent..],
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Waits for the next message.
    pub fn receive(&mut self) -> io::Result<Down> {
        self.read(RecvFlags::empty())?.ok_or_else(|| io::ErrorKind::TimedOut.into())
    }

    /// The next message, if one has arrived.
    pub fn try_receive(&mut self) -> io::Result<Option<Down>> {
        self.read(RecvFlags::DONTWAIT)
    }

    fn read(&mut self, flags: RecvFlags) -> io::Result<Option<Down>> {
        loop {
            if let Some(end) = self.incoming.iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.incoming.drain(..=end).collect();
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
