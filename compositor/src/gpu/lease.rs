//! One commit's use of a dmabuf: from its fence or acquire point, to its release point.

use std::cell::{Cell, RefCell};
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use smithay::backend::allocator::Buffer;
use smithay::backend::allocator::dmabuf::Dmabuf;
use wsitrace_syncobj::Watch;
use wsitrace_traces::note::Note;

use super::Gpu;
use super::Point;
use super::reader::PIXELS;
use crate::clients::ClientState;
use crate::render::Painter;
use crate::report::Reporter;
use crate::source::Source;

/// Dropping it signals the release point, so whatever reads the buffer holds it.
pub(crate) struct Lease {
    gpu: Rc<Gpu>,
    dmabuf: Dmabuf,
    /// Without it, the fences in the dmabuf itself count.
    acquire: Option<Point>,
    _release: Option<Release>,
    watch: RefCell<Option<(Source, Option<Watch>)>>,
}

impl Lease {
    pub fn new(
        gpu: Rc<Gpu>,
        dmabuf: Dmabuf,
        acquire: Option<Point>,
        release: Option<Release>,
    ) -> Self {
        Self { gpu, dmabuf, acquire, _release: release, watch: RefCell::new(None) }
    }

    /// Whether the client has finished drawing.
    pub fn is_ready(&self) -> bool {
        match &self.acquire {
            Some(point) => point.is_signalled(),
            None => self.busy_plane(PollFlags::IN).is_none(),
        }
    }

    pub fn is_being_read(&self) -> bool {
        self.busy_plane(PollFlags::OUT).is_some()
    }

    /// A dmabuf is readable once its writers have finished, and writable once its readers have too.
    fn busy_plane(&self, wanted: PollFlags) -> Option<BorrowedFd<'_>> {
        self.dmabuf.handles().find(|plane| {
            let mut fds = [PollFd::new(plane, wanted)];
            rustix::io::retry_on_intr(|| poll(&mut fds, Some(&Timespec::default()))) == Ok(0)
        })
    }

    /// Becomes readable when it is worth asking `is_ready` again.
    fn signal(&self) -> io::Result<(OwnedFd, Option<Watch>)> {
        match (&self.acquire, self.busy_plane(PollFlags::IN).or(self.dmabuf.handles().next())) {
            (Some(point), _) => point.eventfd(),
            (None, plane) => {
                Ok((plane.ok_or(io::ErrorKind::InvalidInput)?.try_clone_to_owned()?, None))
            }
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
            let (signal, watch) = self.signal()?;
            let signal = Generic::new(signal, Interest::READ, Mode::Level);
            let source = Source::new(event_loop, signal, move |_, _| {
                lease.upgrade().map(|lease| lease.watch.take());
                woken.set(true);
                Ok(PostAction::Remove)
            });
            self.watch.replace(Some((source?, watch)));
        }
        Ok(())
    }

    pub fn pixels(&self) -> Option<Vec<u8>> {
        self.gpu.device.pixels(&self.dmabuf)
    }

    /// A renderer on another GPU, or on none, gets a copy.
    pub fn import<R: Painter>(&self, renderer: &mut R) -> Option<R::TextureId> {
        let shared = R::ON_GPU.then(|| renderer.import_dmabuf(&self.dmabuf, None).ok()).flatten();
        shared.or_else(|| {
            renderer.import_memory(&self.pixels()?, PIXELS, self.dmabuf.size(), false).ok()
        })
    }
}

/// A commit's release point, which is signalled when this is dropped.
pub(crate) struct Release {
    pub point: Point,
    pub buffer: u32,
    pub commit: u64,
    pub client: Arc<ClientState>,
    pub report: Reporter,
}

impl Drop for Release {
    fn drop(&mut self) {
        self.report.note(&self.client, Note::Released { buffer: self.buffer, commit: self.commit });
        self.point.signal();
    }
}
