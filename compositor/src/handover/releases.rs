//! Sends `wl_buffer.release`, which is often the only answer to a frame.

use std::cell::{OnceCell, RefCell};
use std::ops::Deref;
use std::rc::Rc;

use smithay::backend::renderer::utils::Buffer;
use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::{EVT_RELEASE_OPCODE, WlBuffer};
use wsitrace_traces::wire;

use super::Handover;

/// Takes a client's releases while its requests are being handed over.
#[derive(Clone, Default)]
pub struct Releases(Rc<RefCell<Option<Gathering>>>);

struct Gathering {
    handover: Handover,
    events: Vec<u8>,
    /// False once an event has taken the socket. Asking again would flush each by itself, and
    /// small writes fill a socket soon.
    is_first: bool,
}

impl Releases {
    /// Runs `work`, and adds to `events` the releases that no other event of the client precedes.
    pub fn gather<T>(&self, of: &Handover, events: &mut Vec<u8>, work: impl FnOnce() -> T) -> T {
        let (handover, earlier) = (of.clone(), std::mem::take(events));
        self.0.replace(Some(Gathering { handover, events: earlier, is_first: true }));
        let outcome = work();
        *events = self.0.take().map(|gathered| gathered.events).unwrap_or_default();
        outcome
    }

    fn send(&self, buffer: &WlBuffer) {
        if let Some(Gathering { handover, events, is_first }) = &mut *self.0.borrow_mut()
            && handover.owns(buffer.id())
        {
            *is_first = *is_first && handover.has_no_events();
            if *is_first {
                return wire::append(events, buffer.id().protocol_id(), EVT_RELEASE_OPCODE, &[]);
            }
        }
        buffer.release();
    }
}

/// A client's buffer, which is released when this is dropped.
pub struct HeldBuffer {
    buffer: WlBuffer,
    releases: Releases,
    /// If Smithay has needed one, the last copy of it sends the release instead.
    smithays: OnceCell<Buffer>,
}

impl HeldBuffer {
    pub fn new(buffer: WlBuffer, releases: Releases) -> Self {
        Self { buffer, releases, smithays: OnceCell::new() }
    }

    pub fn for_smithay(&self) -> &Buffer {
        self.smithays.get_or_init(|| Buffer::with_implicit(self.buffer.clone()))
    }
}

impl Deref for HeldBuffer {
    type Target = WlBuffer;

    fn deref(&self) -> &WlBuffer {
        &self.buffer
    }
}

impl Drop for HeldBuffer {
    fn drop(&mut self) {
        if self.smithays.get().is_none() {
            self.releases.send(&self.buffer);
        }
    }
}
