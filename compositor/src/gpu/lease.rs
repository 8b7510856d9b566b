//! One commit's use of a dmabuf: from its fence or acquire point, to its release point.

use std::cell::RefCell;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::rc::Rc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction, RegistrationToken};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use smithay::backend::allocator::Buffer;
use smithay::backend::allocator::dmabuf::Dmabuf;
use wsitrace_traces::note::Ending;

use super::Gpu;
use super::reader::PIXELS;
use super::syncobj::Point;
use crate::Desktop;
use crate::render::Painter;

/// Dropping it signals the release point, so whatever reads the buffer holds it.
pub(crate) struct Lease {
    gpu: Rc<Gpu>,
    dmabuf: Dmabuf,
    /// Without it, the fences in the dmabuf itself count.
    acquire: Option<Point>,
    release: Option<Point>,
    watch: RefCell<Option<(LoopHandle<'static, Desktop>, RegistrationToken)>>,
}

impl Lease {
    pub(super) fn new(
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
        if let Some((event_loop, token)) = self.watch.take() {
            event_loop.remove(token);
        }
        if let Some(point) = &self.release {
            point.signal();
        }
    }
}

impl Desktop {
    /// Looks at the blocked commits again once `lease` may be ready.
    pub(crate) fn wake_when_ready(&mut self, lease: &Rc<Lease>) {
        if lease.watch.borrow().is_some() {
            return;
        }
        let watched = Rc::downgrade(lease);
        let token = lease.signal().and_then(|signal| {
            let source = Generic::new(signal, Interest::READ, Mode::Level);
            let inserted = self.event_loop.insert_source(source, move |_, _, desktop| {
                if let Some(lease) = watched.upgrade() {
                    lease.watch.take();
                }
                desktop.refresh_if_due();
                desktop.advance_blocked();
                Ok(PostAction::Remove)
            });
            inserted.map_err(|failed| failed.error.into())
        });
        match token {
            Ok(token) => *lease.watch.borrow_mut() = Some((self.event_loop.clone(), token)),
            Err(error) => self.end(Ending::Failed(format!("cannot wait for a fence: {error}"))),
        }
    }
}
