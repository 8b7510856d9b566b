//! One commit's use of a dmabuf: from its fence or acquire point, to its release point.

use std::cell::{Cell, RefCell};
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::rc::Rc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use smithay::backend::allocator::Buffer;
use smithay::backend::allocator::dmabuf::Dmabuf;

use super::Gpu;
use super::Point;
use super::reader::PIXELS;
use crate::render::Painter;
use crate::source::Source;

/// Dropping it signals the release point, so whatever reads the buffer holds it.
pub(crate) struct Lease {
    gpu: Rc<Gpu>,
    dmabuf: Dmabuf,
    /// Without it, the fences in the dmabuf itself count.
    acquire: Option<Point>,
    release: Option<Point>,
    watch: RefCell<Option<Source>>,
}

impl Lease {
    pub fn new(
        gpu: Rc<Gpu>,
        dmabuf: Dmabuf,
        acquire: Option<Point>,
        release: Option<Point>,
    ) -> Self {
        Self { gpu, dmabuf, acquire, release, watch: RefCell::new(None) }
    }

    /// Whether the client has finished drawing.
    pub fn is_ready(&self) -> bool {
        match &self.acquire {
            Some(point) => point.is_signalled(),
            None => self.busy_plane().is_none(),
        }
    }

    /// A dmabuf is readable once its writers have finished.
    fn busy_plane(&self) -> Option<BorrowedFd<'_>> {
        self.dmabuf.handles().find(|plane| {
            let mut fds = [PollFd::new(plane, PollFlags::IN)];
            rustix::io::retry_on_intr(|| poll(&mut fds, Some(&Timespec::default()))) == Ok(0)
        })
    }

    /// Becomes readable when it is worth asking `is_ready` again.
    fn signal(&self) -> io::Result<OwnedFd> {
        match (&self.acquire, self.busy_plane().or(self.dmabuf.handles().next())) {
            (Some(point), _) => point.eventfd(),
            (None, plane) => plane.ok_or(io::ErrorKind::InvalidInput)?.try_clone_to_owned(),
        }
    }

    /// Wakes the loop and sets `woken`, once it is worth asking `is_ready` again.
    pub fn watch<D: 'static>(
        self: &Rc<Self>,
        event_loop: &LoopHandle<'static, D>,
        woken: &Rc<Cell<bool>>,
    ) -> io::Result<()> {
        if self.watch.borrow().is_none() {
            let (lease, woken) = (Rc::downgrade(self), woken.clone());
            let signal = Generic::new(self.signal()?, Interest::READ, Mode::Level);
            let source = Source::new(event_loop, signal, move |_, _| {
                lease.upgrade().map(|lease| lease.watch.take());
                woken.set(true);
                Ok(PostAction::Remove)
            });
            self.watch.replace(Some(source?));
        }
        Ok(())
    }

    pub fn pixels(&self) -> Option<Vec<u8>> {
        self.gpu.reader().read(&self.dmabuf)
    }

    /// A renderer on another GPU, or on none, gets a copy.
    pub fn import<R: Painter>(&self, renderer: &mut R) -> Option<R::TextureId> {
        let shared = R::ON_GPU.then(|| renderer.import_dmabuf(&self.dmabuf, None).ok()).flatten();
        shared.or_else(|| {
            renderer.import_memory(&self.pixels()?, PIXELS, self.dmabuf.size(), false).ok()
        })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(point) = &self.release {
            point.signal();
        }
    }
}
