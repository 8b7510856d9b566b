//! Buffers in use: when they are released, held back, and checked for early writes.

use std::os::fd::OwnedFd;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smithay::wayland::buffer::BufferHandler;
use wayland_server::Resource;
use wayland_server::backend::ObjectId;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_surface::WlSurface;
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Note;

use super::Surfaces;
use crate::Desktop;
use crate::clients::ClientState;
use crate::gpu::Lease;
use crate::handover::{HeldBuffer, Releases};
use crate::memory;
use crate::render::Layer;
use crate::view::View;

/// One commit's use of a buffer. The buffer is released when its last use is dropped.
pub struct Attached {
    pub buffer: Rc<HeldBuffer>,
    /// Of a dmabuf.
    pub lease: Option<Rc<Lease>>,
    /// Behind shared memory, if it was kept.
    file: Option<Rc<OwnedFd>>,
    pub commit: u64,
    /// Of the pixels, when the commit was ready.
    checksum: Option<u32>,
}

impl Attached {
    /// The lease, while the client is still drawing.
    pub fn unfinished(&self) -> Option<&Rc<Lease>> {
        self.lease.as_ref().filter(|lease| !lease.is_ready())
    }

    pub fn layer(&self, surface: &WlSurface, view: View) -> Layer {
        Layer::new(surface, &self.buffer, self.lease.clone(), self.file.clone(), view)
    }

    fn checksum_now(&self) -> Option<u32> {
        match &self.lease {
            Some(lease) => lease.pixels().map(|pixels| crc32fast::hash(&pixels)),
            None => memory::checksum(&self.buffer),
        }
    }
}

#[derive(Default)]
pub struct Buffers {
    /// Pixels are compared when a buffer is ready, and when it is let go.
    checks: bool,
    /// So that a buffer which is committed again while in use gets one release, at the end.
    in_use: FxHashMap<ObjectId, Weak<HeldBuffer>>,
    /// What would have been released, while buffers are being held.
    held: Option<Vec<(Arc<ClientState>, Attached)>>,
    /// The file behind each pool and each buffer in one, if the backend can use them.
    pub(super) files: Option<FxHashMap<ObjectId, Rc<OwnedFd>>>,
    releases: Releases,
    release_delay_ns: u64,
    /// What is released at that time.
    delayed: Vec<(u64, Arc<ClientState>, Attached)>,
}

impl Buffers {
    pub fn new(checks: bool, keeps_files: bool) -> Self {
        Self { checks, files: keeps_files.then(FxHashMap::default), ..Self::default() }
    }

    pub(super) fn file_of(&self, object: &ObjectId) -> Option<Rc<OwnedFd>> {
        self.files.as_ref()?.get(object).cloned()
    }

    /// A pool or a buffer has been destroyed.
    pub(super) fn forget(&mut self, object: &ObjectId) {
        self.in_use.remove(object);
        self.files.as_mut().map(|files| files.remove(object));
    }

    /// Takes the checksum to compare with, unless it has one or the buffer is not ready.
    pub fn remember_pixels(&self, attached: &mut Attached) {
        if self.checks && attached.checksum.is_none() && attached.unfinished().is_none() {
            attached.checksum = attached.checksum_now();
        }
    }

    pub(super) fn take_up(
        &mut self,
        buffer: WlBuffer,
        lease: Option<Rc<Lease>>,
        commit: u64,
    ) -> Attached {
        let (id, file) = (buffer.id(), self.file_of(&buffer.id()));
        let shared = self.in_use.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let alive = buffer.is_alive();
            let shared = Rc::new(HeldBuffer::new(buffer, self.releases.clone()));
            if alive {
                self.in_use.insert(id, Rc::downgrade(&shared));
            }
            shared
        });
        let mut attached = Attached { buffer: shared, lease, file, commit, checksum: None };
        self.remember_pixels(&mut attached);
        attached
    }
}

impl Surfaces {
    pub fn releases(&self) -> Releases {
        self.buffers.releases.clone()
    }

    /// Ends one use of a buffer.
    pub(super) fn let_go(&mut self, client: &Arc<ClientState>, attached: Attached) {
        if let Some(held) = &mut self.buffers.held {
            held.push((client.clone(), attached));
        } else if self.buffers.release_delay_ns > 0 {
            let at_ns = monotonic_ns() + self.buffers.release_delay_ns;
            self.buffers.delayed.push((at_ns, client.clone(), attached));
        } else {
            self.release(client, attached);
        }
    }

    fn release(&self, client: &ClientState, attached: Attached) {
        if let Some(before) = attached.checksum
            && attached.buffer.is_alive()
            && let Some(now) = attached.checksum_now()
        {
            let buffer = attached.buffer.id().protocol_id();
            let (commit, changed) = (attached.commit, now != before);
            self.report.note(client, Note::BufferChecked { buffer, commit, changed });
        }
    }

    pub fn delay_releases(&mut self, ms: u32) {
        self.buffers.release_delay_ns = u64::from(ms) * 1_000_000;
    }

    pub fn next_release_ns(&self) -> Option<u64> {
        self.buffers.delayed.iter().map(|(at_ns, ..)| *at_ns).min()
    }

    pub fn release_due_buffers(&mut self, now_ns: u64) {
        let due = self.buffers.delayed.extract_if(.., |(at_ns, ..)| *at_ns <= now_ns);
        for (_, client, attached) in Vec::from_iter(due) {
            self.release(&client, attached);
        }
    }

    pub fn forget_client(&mut self, number: u32) {
        self.buffers.delayed.retain(|(_, client, _)| client.number != number);
        self.buffers
            .held
            .iter_mut()
            .for_each(|held| held.retain(|(client, _)| client.number != number));
    }

    pub fn hold_buffers(&mut self) {
        self.buffers.held.get_or_insert_default();
    }

    pub fn release_buffers(&mut self) {
        for (client, attached) in self.buffers.held.take().unwrap_or_default() {
            self.let_go(&client, attached);
        }
    }
}

impl BufferHandler for Desktop {
    fn buffer_destroyed(&mut self, buffer: &WlBuffer) {
        self.surfaces.buffers.forget(&buffer.id());
    }
}
