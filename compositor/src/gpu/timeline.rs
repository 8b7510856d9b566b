//! DRM syncobj timelines, and points on them.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;
use smithay::backend::drm::DrmDeviceFd;
use smithay::reexports::drm::control::{Device as _, syncobj};
use wsitrace_syncobj::{Syncobj, Watch};

use super::{Device, Gpu};

pub(crate) enum Timeline {
    Real { device: DrmDeviceFd, handle: syncobj::Handle },
    Simulated(Arc<Syncobj>),
}

impl Gpu {
    pub fn import_timeline(&self, fd: &OwnedFd) -> Option<Timeline> {
        Some(match &self.device {
            Device::Real(real) => Timeline::Real {
                handle: real.node.fd.fd_to_syncobj(fd.as_fd(), false).ok()?,
                device: real.node.fd.clone(),
            },
            Device::Simulated(_) => Timeline::Simulated(Syncobj::import(fd).ok()?.into()),
        })
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        if let Self::Real { device, handle } = self {
            let _ = device.destroy_syncobj(*handle);
        }
    }
}

pub(crate) struct Point {
    pub timeline: Arc<Timeline>,
    pub value: u64,
}

impl Point {
    /// A point that has no fence yet is not signalled.
    pub fn is_signalled(&self) -> bool {
        let (device, handle) = match &*self.timeline {
            Timeline::Real { device, handle } => (device, *handle),
            Timeline::Simulated(syncobj) => return syncobj.has_reached(self.value),
        };
        let (all, for_submit, available) = (true, true, false);
        let waited =
            device.syncobj_timeline_wait(&[handle], &[self.value], 0, all, for_submit, available);
        !waited.is_err_and(|error| Errno::from_io_error(&error) == Some(Errno::TIME))
    }

    /// It becomes readable with the point, as long as the watch that comes with it is kept.
    pub fn eventfd(&self) -> io::Result<(OwnedFd, Option<Watch>)> {
        let fd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let watch = match &*self.timeline {
            Timeline::Real { device, handle } => {
                device.syncobj_eventfd(*handle, self.value, fd.as_fd(), false)?;
                None
            }
            Timeline::Simulated(syncobj) => {
                let point = wsitrace_syncobj::Point { syncobj: syncobj.clone(), value: self.value };
                Some(Watch::new(point, fd.try_clone()?)?)
            }
        };
        Ok((fd, watch))
    }

    pub fn signal(&self) {
        match &*self.timeline {
            // It fails only once the device has gone, and then so do the client's waits.
            Timeline::Real { device, handle } => {
                drop(device.syncobj_timeline_signal(&[*handle], &[self.value]))
            }
            Timeline::Simulated(syncobj) => syncobj.signal(self.value),
        }
    }
}
