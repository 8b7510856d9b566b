//! Bytes and file descriptors on their way from one socket to another.

use std::collections::VecDeque;
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

/// The most that the kernel passes in one message.
const MAX_FDS_IN: usize = 253;
/// The most that libwayland and wayland-rs take in one read.
const MAX_FDS_OUT: usize = 28;

/// What a read gave.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Received {
    Data { bytes: usize, fds: usize },
    Nothing,
    Closed,
}

/// One direction of a connection.
#[derive(Default)]
pub struct Stream {
    /// Received, and not yet a whole message.
    pub incoming: Vec<u8>,
    /// Recorded, and not yet taken by the other socket.
    pub outgoing: Vec<u8>,
    /// They may overtake their messages, as they do in libwayland, but never lag behind.
    pub fds: VecDeque<OwnedFd>,
}

impl Stream {
    /// Reads once, through `scratch`. An error is ours: no client can cause one.
    pub fn receive(&mut self, socket: impl AsFd, scratch: &mut [u8]) -> io::Result<Received> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FDS_IN))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
        let read = match recvmsg(socket, &mut [IoSliceMut::new(scratch)], &mut control, flags) {
            Ok(read) if read.bytes > 0 => read,
            Err(Errno::AGAIN | Errno::INTR) => return Ok(Received::Nothing),
            Ok(_) | Err(_) => return Ok(Received::Closed),
        };
        if read.flags.contains(ReturnFlags::CTRUNC) {
            return Err(Errno::MFILE.into());
        }
        let before = self.fds.len();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                self.fds.extend(fds);
            }
        }
        self.incoming.extend_from_slice(&scratch[..read.bytes]);
        Ok(Received::Data { bytes: read.bytes, fds: self.fds.len() - before })
    }

    /// Sends as much as the socket takes. What a closed socket cannot take is discarded: its
    /// reading side still has to be drained, and will show that it is closed.
    pub fn send(&mut self, socket: impl AsFd) -> io::Result<()> {
        let mut sent = 0;
        while sent < self.outgoing.len() {
            let count = self.fds.len().min(MAX_FDS_OUT);
            let end = if self.fds.len() > count { sent + 1 } else { self.outgoing.len() };
            let fds: Vec<_> = self.fds.iter().take(count).map(AsFd::as_fd).collect();
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FDS_OUT))];
            let mut control = SendAncillaryBuffer::new(&mut space);
            if count > 0 {
                control.push(SendAncillaryMessage::ScmRights(&fds));
            }
            let bytes = [IoSlice::new(&self.outgoing[sent..end])];
            match sendmsg(&socket, &bytes, &mut control, SendFlags::DONTWAIT | SendFlags::NOSIGNAL)
            {
                Ok(length) => {
                    sent += length;
                    self.fds.drain(..count);
                }
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => break,
                Err(Errno::PIPE | Errno::CONNRESET) => {
                    sent = self.outgoing.len();
                    self.fds.clear();
                }
                Err(error) => return Err(error.into()),
            }
        }
        self.outgoing.drain(..sent);
        Ok(())
    }
}
