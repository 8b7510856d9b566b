//! libwayland's default queue, where a C program's events arrive and a driver's must not.
//!
//! wayland-rs keeps its objects on a queue of its own, so the default one is empty unless this
//! module or the driver puts something there.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use wayland_client::Proxy;
use wayland_client::protocol::{wl_callback::WlCallback, wl_display};
use wayland_sys::client::{self as sys, wayland_client_handle as library};
use wayland_sys::common::wl_argument;

use super::window::readable;
use super::{Display, Window};

pub struct DefaultQueue(Display);

impl DefaultQueue {
    /// Moves the window's `wl_surface` to the default queue, so that objects made from it without
    /// a wrapper are born there. The compositor must offer no `wl_output`: then that surface gets
    /// no events, which wayland-rs could not take from this queue.
    pub fn adopt(window: &Window) -> Result<Self> {
        ensure!(!window.display.offers("wl_output"), "wl_output has to be hidden");
        // SAFETY: the surface is alive, and a null queue is the default one.
        unsafe { (library().wl_proxy_set_queue)(window.as_ptr().cast(), ptr::null_mut()) };
        Ok(Self(window.display.clone()))
    }

    fn display(&self) -> *mut sys::wl_display {
        self.0.as_ptr().cast()
    }

    /// Takes one turn of an event loop, which sleeps for at most `patience`. If an event is waiting
    /// it says so instead: dispatching would run the driver's listener on the wrong thread.
    pub fn has_event(&self, patience: Duration) -> bool {
        // SAFETY: the display is connected, and a prepared read is always finished or cancelled.
        unsafe {
            if (library().wl_display_prepare_read)(self.display()) != 0 {
                return true;
            }
            (library().wl_display_flush)(self.display());
            if readable(self.0.connection.backend().poll_fd(), patience).unwrap_or(false) {
                (library().wl_display_read_events)(self.display());
            } else {
                (library().wl_display_cancel_read)(self.display());
            }
        }
        false
    }

    /// Leaves an event on the queue, for a listener that notes when it runs.
    pub fn leave_event(&self, window: &mut Window) -> Result<PendingListener<'_>> {
        extern "C" fn done(ran: *mut c_void, _callback: *mut sys::wl_proxy, _serial: u32) {
            // SAFETY: the flag outlives the proxy that this listens to.
            unsafe { &*ran.cast::<AtomicBool>() }.store(true, Ordering::SeqCst);
        }
        static LISTENER: [extern "C" fn(*mut c_void, *mut sys::wl_proxy, u32); 1] = [done];

        let ran = Box::new(AtomicBool::new(false));
        let interface = WlCallback::interface().c_ptr.map_or(ptr::null(), ptr::from_ref);
        // SAFETY: `sync` takes one new id, and the listener has the one event of a callback.
        let callback = unsafe {
            let callback = (library().wl_proxy_marshal_array_constructor)(
                self.display().cast(),
                wl_display::REQ_SYNC_OPCODE.into(),
                &mut wl_argument { n: 0 },
                interface,
            );
            ensure!(!callback.is_null(), "libwayland cannot make a callback");
            let flag = ptr::from_ref(&*ran).cast_mut().cast();
            (library().wl_proxy_add_listener)(callback, LISTENER.as_ptr().cast_mut().cast(), flag);
            callback
        };
        let listener = PendingListener { callback, ran, _queue: self };
        window.roundtrip()?;
        Ok(listener)
    }
}

pub struct PendingListener<'a> {
    callback: *mut sys::wl_proxy,
    ran: Box<AtomicBool>,
    _queue: &'a DefaultQueue,
}

impl PendingListener<'_> {
    pub fn ran(&self) -> bool {
        self.ran.load(Ordering::SeqCst)
    }
}

impl Drop for PendingListener<'_> {
    fn drop(&mut self) {
        // SAFETY: the proxy is ours and its display is connected. Its listener never runs again.
        unsafe { (library().wl_proxy_destroy)(self.callback) }
    }
}
