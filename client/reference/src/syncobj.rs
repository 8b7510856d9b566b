//! DRM timelines, on which explicit sync says when a dmabuf is ready and when it is released.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use drm_ffi::{
    DRM_CAP_SYNCOBJ_TIMELINE, drm_get_cap, drm_syncobj_create, drm_syncobj_destroy,
    drm_syncobj_eventfd, drm_syncobj_handle, drm_syncobj_timeline_array,
};
use rustix::event::{EventfdFlags, eventfd};
use rustix::ioctl::opcode;

const GET_CAP: u8 = 0x0c;
const CREATE: u8 = 0xbf;
const DESTROY: u8 = 0xc0;
const HANDLE_TO_FD: u8 = 0xc1;
const QUERY: u8 = 0xcb;
const TIMELINE_SIGNAL: u8 = 0xcd;
const EVENTFD: u8 = 0xcf;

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
        let has_timelines = |node: &Self| {
            let query = drm_get_cap { capability: DRM_CAP_SYNCOBJ_TIMELINE.into(), value: 0 };
            // SAFETY: it is that ioctl's argument.
            unsafe { node.ioctl(GET_CAP, query) }.is_ok_and(|capability| capability.value != 0)
        };
        let open = |path| File::options().read(true).write(true).open(path).ok();
        paths.into_iter().filter_map(open).map(Self).find(has_timelines)
    }

    /// Goes through libc, which drm-ffi's functions do not, so that `--drm-shim` can answer.
    ///
    /// # Safety
    /// `argument` is what DRM's ioctl `number` takes.
    unsafe fn ioctl<T>(&self, number: u8, mut argument: T) -> io::Result<T> {
        let request = opcode::read_write::<T>(b'd', number);
        // SAFETY: the caller's promise.
        match unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, &raw mut argument) } {
            0 => Ok(argument),
            _ => Err(io::Error::last_os_error()),
        }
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
        // SAFETY: it is that ioctl's argument.
        let handle = unsafe { node.ioctl(CREATE, drm_syncobj_create::default()) }?.handle;
        let timeline = Self { node: node.clone(), handle, release: 0, signal };
        let export = drm_syncobj_handle { handle, ..Default::default() };
        // SAFETY: the same, and the kernel makes the descriptor for us.
        Ok((timeline, unsafe { OwnedFd::from_raw_fd(node.ioctl(HANDLE_TO_FD, export)?.fd) }))
    }

    /// Signals `point`, or asks for the last one.
    fn at_point(&self, number: u8, mut point: u64) -> io::Result<u64> {
        let (handles, points) = (&raw const self.handle as u64, &raw mut point as u64);
        let one = drm_syncobj_timeline_array { handles, points, count_handles: 1, flags: 0 };
        // SAFETY: both ioctls take this, and what it points to outlives the call.
        unsafe { self.node.ioctl(number, one) }.map(|_| point)
    }

    /// Signals a new acquire point, and gives it with the release point that follows it.
    pub fn hand_over(&mut self) -> io::Result<[u64; 2]> {
        let (acquire, release) = (self.release + 1, self.release + 2);
        self.at_point(TIMELINE_SIGNAL, acquire)?;
        // This clears the signal of the last release, if there was one.
        let _ = rustix::io::read(&self.signal, &mut [0; 8]);
        let (handle, fd) = (self.handle, self.signal.as_raw_fd());
        let watch = drm_syncobj_eventfd { handle, point: release, fd, ..Default::default() };
        // SAFETY: it is that ioctl's argument.
        unsafe { self.node.ioctl(EVENTFD, watch) }?;
        self.release = release;
        Ok([acquire, release])
    }

    pub fn is_released(&self) -> bool {
        self.at_point(QUERY, 0).is_ok_and(|reached| reached >= self.release)
    }

    pub fn release_signal(&self) -> BorrowedFd<'_> {
        self.signal.as_fd()
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        // SAFETY: it is that ioctl's argument.
        let _ = unsafe {
            self.node.ioctl(DESTROY, drm_syncobj_destroy { handle: self.handle, pad: 0 })
        };
    }
}
