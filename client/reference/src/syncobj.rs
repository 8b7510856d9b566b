//! DRM timelines, on which explicit sync says when a dmabuf is ready and when it is released.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use drm_ffi::syncobj;
use rustix::event::{EventfdFlags, eventfd};

pub struct RenderNode(File);

impl RenderNode {
    /// The first one that has timelines. They belong to no device, so any will do.
    pub fn open() -> Option<Self> {
        let entries = fs::read_dir("/dev/dri").ok()?.flatten();
        let mut paths: Vec<_> = entries
            .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"renderD"))
            .map(|entry| entry.path())
            .collect();
        paths.sort();
        let has_timelines = |node: &File| {
            drm_ffi::get_capability(node.as_fd(), drm_ffi::DRM_CAP_SYNCOBJ_TIMELINE.into())
                .is_ok_and(|capability| capability.value != 0)
        };
        let open = |path| File::options().read(true).write(true).open(path).ok();
        paths.into_iter().filter_map(open).find(has_timelines).map(Self)
    }
}

/// One buffer's timeline. Buffers are released in any order, so they cannot share one.
pub struct Timeline {
    node: Arc<RenderNode>,
    handle: u32,
    /// The last release point that the compositor was given.
    release: u64,
    signal: OwnedFd,
}

impl Timeline {
    /// A new timeline, and a descriptor to share it by.
    pub fn new(node: &Arc<RenderNode>) -> io::Result<(Self, OwnedFd)> {
        let signal = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let handle = syncobj::create(node.0.as_fd(), false)?.handle;
        let timeline = Self { node: node.clone(), handle, release: 0, signal };
        let shared = syncobj::handle_to_fd(node.0.as_fd(), handle, false)?.fd;
        // SAFETY: the kernel has just made the descriptor for us.
        Ok((timeline, unsafe { OwnedFd::from_raw_fd(shared) }))
    }

    /// Signals a new acquire point, and gives it with the release point that follows it.
    pub fn hand_over(&mut self) -> io::Result<[u64; 2]> {
        let (node, acquire, release) = (self.node.0.as_fd(), self.release + 1, self.release + 2);
        syncobj::timeline_signal(node, &[self.handle], &[acquire])?;
        // This clears the signal of the last release, if there was one.
        let _ = rustix::io::read(&self.signal, &mut [0; 8]);
        syncobj::eventfd(node, self.handle, release, self.signal.as_fd(), false)?;
        self.release = release;
        Ok([acquire, release])
    }

    pub fn is_released(&self) -> bool {
        let mut reached = [0];
        syncobj::query(self.node.0.as_fd(), &[self.handle], &mut reached, false).is_ok()
            && reached[0] >= self.release
    }

    pub fn release_signal(&self) -> BorrowedFd<'_> {
        self.signal.as_fd()
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        let _ = syncobj::destroy(self.node.0.as_fd(), self.handle);
    }
}
