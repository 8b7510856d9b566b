//! DRM syncobj timelines, and points on them.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;
use smithay::backend::drm::DrmDeviceFd;
use smithay::reexports::drm::control::{Device, syncobj};

use super::Gpu;

pub(crate) struct Timeline {
    device: DrmDeviceFd,
    handle: syncobj::Handle,
}

impl Gpu {
    pub fn import_timeline(&self, fd: &OwnedFd) -> Option<Timeline> {
        let handle = self.node.fd.fd_to_syncobj(fd.as_fd(), false).ok()?;
        Some(Timeline { device: self.node.fd.clone(), handle })
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        let _ = self.device.destroy_syncobj(self.handle);
    }
}

pub(crate) struct Point {
    pub timeline: Arc<Timeline>,
    pub value: u64,
}

impl Point {
    /// A point that has no fence yet is not signalled.
    pub fn is_signalled(&self) -> bool {
        let Timeline { device, handle } = &*self.timeline;
        let (all, for_submit, available) = (true, true, false);
        let waited =
            device.syncobj_timeline_wait(&[*handle], &[self.value], 0, all, for_submit, available);
        !waited.is_err_and(|error| Errno::from_io_error(&error) == Some(Errno::TIME))
    }

    pub fn eventfd(&self) -> io::Result<OwnedFd> {
        let Timeline { device, handle } = &*self.timeline;
        let fd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        device.syncobj_eventfd(*handle, self.value, fd.as_fd(), false)?;
        Ok(fd)
    }

    pub fn signal(&self) {
        let Timeline { device, handle } = &*self.timeline;
        // It fails only once the device has gone, and then so do the client's waits.
        let _ = device.syncobj_timeline_signal(&[*handle], &[self.value]);
    }
}
