//! What stands in for libwayland's functions.

use std::cell::Cell;
use std::ffi::CStr;

use wayland_sys::common::wl_interface;
use wsitrace_channel::senders::Entry;

use crate::connections::{Connections, Site};
use crate::stubs::{Frame, Outcome};

pub const GET_FD: &CStr = c"wl_display_get_fd";
/// The five of `wl_proxy_marshal_flags`, and the twenty that a request can have.
const MAX_ARGUMENTS: usize = 25;

/// The start of libwayland's `wl_proxy`, which has not changed since 1.0.
#[repr(C)]
struct Proxy {
    interface: *const wl_interface,
    implementation: usize,
    id: u32,
    display: usize,
}

thread_local! {
    /// Who called the roundtrip whose sync libwayland is about to send.
    static ROUNDTRIP: Cell<Option<Site>> = const { Cell::new(None) };
}

/// Reports a request and has libwayland queue it, both under one lock. So the reports have the
/// order of the requests, and each is there before another thread can flush its request.
///
/// # Safety
/// `frame` holds the arguments of `real`, which is one of the `wl_proxy_marshal` functions.
pub unsafe fn marshal(
    real: usize,
    site: Site,
    frame: *const Frame,
    variadic_from: Option<usize>,
) -> Outcome {
    // SAFETY: all of these functions begin with a proxy and an opcode.
    let (proxy, opcode) = unsafe {
        ((Frame::argument(frame, 0) as *const Proxy).as_ref(), Frame::argument(frame, 1) as u32)
    };
    // The proxy may be freed by the call, and a mistake is libwayland's to complain of.
    let Some(&Proxy { interface, id: object, display, .. }) = proxy else {
        return Outcome::jump(real);
    };
    // SAFETY: a proxy's interface outlives it.
    let Some(own) = (unsafe { count_arguments(interface, opcode) }) else {
        return Outcome::jump(real);
    };
    let Some(mut connections) = Connections::lock() else { return Outcome::jump(real) };
    let Some(connection) = connections.of(display, real) else { return Outcome::jump(real) };
    let site = site.library.is_libwayland.then(|| ROUNDTRIP.take()).flatten().unwrap_or(site);
    connection.report(site, |site| Entry::Request { site, object, opcode: opcode as u16 });

    let count = variadic_from.map_or(6, |fixed| fixed + own);
    type Marshal = unsafe extern "C-unwind" fn(usize, ...) -> usize;
    // SAFETY: every argument of a request is an integer or a pointer, and so takes one word.
    // Surplus ones are ignored.
    Outcome::value(unsafe {
        let mut all = [0; MAX_ARGUMENTS];
        for (index, argument) in all.iter_mut().enumerate().take(count) {
            *argument = Frame::argument(frame, index);
        }
        let real = std::mem::transmute::<usize, Marshal>(real);
        macro_rules! call {
            ($($index:literal)*) => { real($(all[$index]),*) };
        }
        call!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24)
    })
}

/// # Safety
/// `interface` is null or valid.
unsafe fn count_arguments(interface: *const wl_interface, opcode: u32) -> Option<usize> {
    // SAFETY: the caller's promise, and the opcode is checked.
    let signature = unsafe {
        let interface = interface.as_ref().filter(|it| opcode < it.request_count as u32)?;
        CStr::from_ptr((*interface.requests.add(opcode as usize)).signature)
    };
    Some(signature.to_bytes().iter().filter(|it| it.is_ascii_alphabetic()).count())
}

/// Sees to it that the sync of a roundtrip counts as its caller's.
///
/// # Safety
/// `display` is null or a display of the libwayland that `real` leads to.
pub unsafe fn before_roundtrip(real: usize, site: Site, display: usize) {
    if display != 0
        && let Some(mut connections) = Connections::lock()
        && let Some(connection) = connections.of(display, real)
    {
        match connection.shows_own_syncs {
            true => ROUNDTRIP.set(Some(site)),
            false => connection.report(site, |site| Entry::Roundtrip { site }),
        }
    }
}

pub fn before_disconnect(display: usize) {
    if let Some(mut connections) = Connections::lock() {
        connections.forget(display);
    }
}
