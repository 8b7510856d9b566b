//! Looks behind an Xlib display or an XCB connection.
//!
//! It only reads memory. The libraries' accessors would crash on the very pointers that we are here
//! to find, and must not be loaded into a program that has no use for them.

use std::ffi::{c_int, c_uint, c_ulong, c_void};
use std::net::SocketAddr;

use rustix::net::SocketAddrUnix;
use wsitrace_channel::vulkan::X11Connection;
use wsitrace_vulkan_loader::probe::{Socket, read_into};

const PROTOCOL_MAJOR: u16 = 11;
const FIRST_TCP_PORT: u16 = 6000;

/// The part of `Xlibint.h`'s `_XDisplay` that is fixed for binary compatibility.
#[repr(C)]
struct XlibStart {
    _extension_data: [usize; 2],
    fd: c_int,
    _checker: c_int,
    protocol: [c_int; 2],
    _vendor: usize,
    resource_base: c_ulong,
    /// From `resource_mask` to `bigreq_size`.
    _rest: [usize; if cfg!(target_pointer_width = "64") { 295 } else { 300 }],
    lock_functions: usize,
}

/// The start of `xcb_connection_t`, which has not changed since libxcb 1.0.
#[derive(Default)]
#[repr(C)]
struct XcbStart {
    _has_error: c_int,
    setup: usize,
    fd: c_int,
}

/// The start of the server's answer to a new connection.
#[derive(Default)]
#[repr(C)]
struct SetupStart {
    _status: u16,
    protocol: [u16; 2],
    _length: u16,
    _release: c_uint,
    resource_base: u32,
}

pub fn probe_xlib(pointer: *mut c_void) -> Option<(Socket, X11Connection)> {
    // SAFETY: it is all plain numbers.
    let start = unsafe {
        let mut start: XlibStart = std::mem::zeroed();
        read_into(pointer as usize, &mut start).map(|()| start)?
    };
    let fd = (start.protocol[0] == c_int::from(PROTOCOL_MAJOR)).then_some(start.fd)?;
    describe(fd, start.resource_base as u32, start.lock_functions != 0)
}

pub fn probe_xcb(pointer: *mut c_void) -> Option<(Socket, X11Connection)> {
    let (mut start, mut setup) = (XcbStart::default(), SetupStart::default());
    // SAFETY: both are plain numbers.
    unsafe {
        read_into(pointer as usize, &mut start)?;
        read_into(start.setup, &mut setup)?;
    }
    let fd = (setup.protocol[0] == PROTOCOL_MAJOR).then_some(start.fd)?;
    describe(fd, setup.resource_base, true)
}

fn describe(fd: c_int, id: u32, locking: bool) -> Option<(Socket, X11Connection)> {
    let socket = Socket::probe(fd)?;
    Some((socket, X11Connection { display: display_number(socket), id, locking }))
}

fn display_number(socket: Socket) -> Option<u16> {
    let peer = rustix::net::getpeername(socket.fd()).ok()??;
    if let Ok(tcp) = SocketAddr::try_from(peer.clone()) {
        return tcp.port().checked_sub(FIRST_TCP_PORT);
    }
    let unix = SocketAddrUnix::try_from(peer).ok()?;
    let name = str::from_utf8(unix.abstract_name().or(unix.path_bytes())?).ok()?;
    name.strip_prefix("/tmp/.X11-unix/X")?.parse().ok()
}
