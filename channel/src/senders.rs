//! How the preloaded library tells the tap who sent each request.
//!
//! Before a connection's first request, the library sends [`OFFER`] on that connection, with a
//! ring. It then writes an [`Entry`] for each request just before libwayland queues it. Nothing
//! else is added to the connection, and no object id is taken.

use std::ffi::OsStr;
use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketAddrUnix};

use crate::ring::RingWriter;

/// A request to object 0, which no client has. Its descriptor is the ring's.
pub const OFFER: [u8; 8] = [0, 0, 0, 0, b'w', b's', 8, 0];

/// Entries are told apart by their lengths, so that a request takes one word of the ring.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entry<'a> {
    /// Numbers a place in the code, from 0. `address` is as in the file, or 0 if it is not known.
    Site { site: u16, address: u64, path: &'a Path },
    /// The thread of the entries that follow.
    Thread(u32),
    /// The next request that the library has seen.
    Request { site: u16, object: u32, opcode: u16 },
    /// A `wl_display.sync` will follow that the library cannot see, perhaps after other requests.
    Roundtrip { site: u16 },
}

impl<'a> Entry<'a> {
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.clear();
        let mut put = |bytes: &[u8]| out.extend_from_slice(bytes);
        match *self {
            Self::Thread(thread) => put(&thread.to_le_bytes()),
            Self::Roundtrip { site } => put(&site.to_le_bytes()),
            Self::Request { site, object, opcode } => {
                let word = u64::from(object) << 32 | u64::from(opcode) << 16 | u64::from(site);
                put(&word.to_le_bytes());
            }
            Self::Site { site, address, path } => {
                put(&site.to_le_bytes());
                put(&address.to_le_bytes());
                put(path.as_os_str().as_bytes());
            }
        }
    }

    #[inline]
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (site, rest) = bytes.split_first_chunk()?;
        let site = u16::from_le_bytes(*site);
        Some(match bytes.len() {
            2 => Self::Roundtrip { site },
            4 => Self::Thread(u32::from_le_bytes(*bytes.first_chunk()?)),
            8 => {
                let word = u64::from_le_bytes(*bytes.first_chunk()?);
                Self::Request { site, object: (word >> 32) as u32, opcode: (word >> 16) as u16 }
            }
            _ => {
                let (address, path) = rest.split_first_chunk()?;
                let path = Path::new(OsStr::from_bytes(path));
                Self::Site { site, address: u64::from_le_bytes(*address), path }
            }
        })
    }
}

/// Whether `socket` is connected to the tap whose socket has this path.
pub fn leads_to(socket: BorrowedFd, tap: &OsStr) -> bool {
    let peer = rustix::net::getpeername(socket).ok().flatten();
    let peer = peer.and_then(|address| SocketAddrUnix::try_from(address).ok());
    peer.is_some_and(|peer| peer.path_bytes() == Some(tap.as_bytes()))
}

/// Makes a ring for a connection that leads to `tap`, and hands it over without waiting.
pub fn offer_ring(socket: BorrowedFd, tap: &OsStr) -> Option<RingWriter> {
    let (ring, file) = leads_to(socket, tap).then(RingWriter::create)?.ok()?;
    let (files, mut space) =
        ([file.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&files));
    let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
    rustix::net::sendmsg(socket, &[IoSlice::new(&OFFER)], &mut control, flags).ok()?;
    Some(ring)
}
