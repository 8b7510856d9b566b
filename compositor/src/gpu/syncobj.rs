//! linux-drm-syncobj: a commit names the points at which its buffer is ready, and free again.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;

use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;
use smithay::backend::drm::DrmDeviceFd;
use smithay::reexports::drm::control::{Device, syncobj};
use smithay::wayland::dmabuf::get_dmabuf;
use wayland_protocols::wp::linux_drm_syncobj::v1::server::{
    wp_linux_drm_syncobj_manager_v1::{self as manager, WpLinuxDrmSyncobjManagerV1 as Manager},
    wp_linux_drm_syncobj_surface_v1::{Error, Request, WpLinuxDrmSyncobjSurfaceV1 as SyncSurface},
    wp_linux_drm_syncobj_timeline_v1::WpLinuxDrmSyncobjTimelineV1,
};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::{DisplayHandle, Resource};

use super::Lease;
use crate::Desktop;
use crate::dispatch::Init;
use crate::strict::Rule;
use crate::surface::SurfaceId;

pub(super) fn create_global(display: &DisplayHandle) {
    display.create_global::<Desktop, Manager, ()>(1, ());
}

global!(Manager);
requests!(Manager, () => syncobj_manager_request);
requests!(WpLinuxDrmSyncobjTimelineV1, Arc<Timeline>);
requests!(SyncSurface, SurfaceId => sync_surface_request, sync_surface_destroyed);

struct Timeline {
    device: DrmDeviceFd,
    handle: syncobj::Handle,
}

impl Drop for Timeline {
    fn drop(&mut self) {
        let _ = self.device.destroy_syncobj(self.handle);
    }
}

pub(super) struct Point {
    timeline: Arc<Timeline>,
    value: u64,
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

/// A surface's explicit sync, and the points of its next commit.
pub(crate) struct SurfaceSync {
    object: SyncSurface,
    acquire: Option<Point>,
    release: Option<Point>,
}

impl SurfaceSync {
    fn fault(&self, buffer: Option<&WlBuffer>) -> Option<(Error, &'static str)> {
        match (buffer, &self.acquire, &self.release) {
            (None, None, None) => None,
            (None, ..) => Some((Error::NoBuffer, "a point was set, but no buffer is attached")),
            (_, None, _) => Some((Error::NoAcquirePoint, "the buffer has no acquire point")),
            (_, _, None) => Some((Error::NoReleasePoint, "the buffer has no release point")),
            (_, Some(acquire), Some(release))
                if Arc::ptr_eq(&acquire.timeline, &release.timeline)
                    && acquire.value >= release.value =>
            {
                Some((Error::ConflictingPoints, "the acquire point is not below the release point"))
            }
            (Some(buffer), ..) if get_dmabuf(buffer).is_err() => {
                Some((Error::UnsupportedBuffer, "only dmabufs can have explicit sync"))
            }
            _ => None,
        }
    }
}

impl Desktop {
    /// Takes the points of a commit that attaches `buffer`, and leases that if it is a dmabuf.
    pub(crate) fn lease(&mut self, id: &SurfaceId, buffer: Option<&WlBuffer>) -> Option<Rc<Lease>> {
        let gpu = self.gpu.as_ref()?;
        if let Some(sync) = &self.surfaces[id].extensions.sync
            && let Some((code, message)) = sync.fault(buffer)
        {
            let unsupported = code == Error::UnsupportedBuffer;
            let rule = if unsupported { Rule::ProtocolError } else { Rule::SyncPoints };
            self.violation(rule, &sync.object, code, message);
        }
        let sync = self.surfaces[id].extensions.sync.as_mut();
        let (acquire, release) =
            sync.map_or((None, None), |sync| (sync.acquire.take(), sync.release.take()));
        match buffer.and_then(|buffer| get_dmabuf(buffer).ok()) {
            Some(dmabuf) => Some(Lease::new(gpu.clone(), dmabuf.clone(), acquire, release).into()),
            None => {
                // The error was tolerated, and the client must not wait for ever.
                release.inspect(Point::signal);
                None
            }
        }
    }

    fn syncobj_manager_request(
        &mut self,
        manager: &Manager,
        request: manager::Request,
        _: &(),
        init: &mut Init<'_>,
    ) {
        match request {
            manager::Request::GetSurface { id, surface } => {
                let (object, id) = (init.init(id, surface.id()), surface.id());
                self.extend(&id, &object, manager, manager::Error::SurfaceExists);
                let sync = SurfaceSync { object, acquire: None, release: None };
                self.surfaces[&id].extensions.sync = Some(sync.into());
            }
            manager::Request::ImportTimeline { id, fd } => {
                let imported = self.gpu.as_ref().and_then(|gpu| {
                    let handle = gpu.node.fd.fd_to_syncobj(fd.as_fd(), false).ok()?;
                    Some(Timeline { device: gpu.node.fd.clone(), handle })
                });
                match imported {
                    Some(timeline) => drop(init.init(id, Arc::new(timeline))),
                    None => manager.post_error(
                        manager::Error::InvalidTimeline,
                        "the descriptor is not a DRM syncobj",
                    ),
                }
            }
            _ => {}
        }
    }

    fn sync_surface_request(
        &mut self,
        object: &SyncSurface,
        request: Request,
        id: &SurfaceId,
        _: &mut Init<'_>,
    ) {
        let is_acquire = matches!(request, Request::SetAcquirePoint { .. });
        let (Request::SetAcquirePoint { timeline, point_hi, point_lo }
        | Request::SetReleasePoint { timeline, point_hi, point_lo }) = request
        else {
            return;
        };
        let Some(surface) = self.surfaces.get_mut(id) else {
            return self.surface_is_gone(object, Error::NoSurface);
        };
        let sync = surface.extensions.sync.get_or_insert_with(|| {
            SurfaceSync { object: object.clone(), acquire: None, release: None }.into()
        });
        let value = u64::from(point_hi) << 32 | u64::from(point_lo);
        let slot = if is_acquire { &mut sync.acquire } else { &mut sync.release };
        *slot = timeline.data().cloned().map(|timeline| Point { timeline, value });
    }

    fn sync_surface_destroyed(&mut self, object: &SyncSurface, id: &SurfaceId) {
        self.extension_destroyed(object, id);
        if let Some(surface) = self.surfaces.get_mut(id) {
            surface.extensions.sync.take_if(|sync| sync.object == *object);
        }
    }
}
