//! linux-drm-syncobj: a commit names the points at which its buffer is ready, and free again.

use std::rc::Rc;
use std::sync::Arc;

use smithay::wayland::dmabuf::get_dmabuf;
use wayland_protocols::wp::linux_drm_syncobj::v1::server::{
    wp_linux_drm_syncobj_manager_v1::{self as manager, WpLinuxDrmSyncobjManagerV1 as Manager},
    wp_linux_drm_syncobj_surface_v1::{Error, Request, WpLinuxDrmSyncobjSurfaceV1 as SyncSurface},
    wp_linux_drm_syncobj_timeline_v1::WpLinuxDrmSyncobjTimelineV1,
};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::{DisplayHandle, Resource};

use crate::dispatch::{Init, offer};
use crate::gpu::{Lease, Point, Release, Timeline};
use crate::report::rules;
use crate::surface::{SurfaceId, Surfaces};

pub fn offer_explicit_sync(display: &DisplayHandle) {
    offer::<Manager>(display, 1);
}

global!(Manager);
requests!(Manager, () => surfaces.syncobj_manager_request(object, request, init));
requests!(WpLinuxDrmSyncobjTimelineV1, Arc<Timeline>);
requests!(SyncSurface, SurfaceId => surfaces.sync_surface_request(object, request, data), surfaces.sync_surface_destroyed(object, data));

/// A surface's explicit sync, and the points of its next commit.
pub struct SurfaceSync {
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

impl Surfaces {
    /// Takes the points of a commit that attaches `buffer`, and leases that if it is a dmabuf.
    pub fn lease(
        &mut self,
        id: &SurfaceId,
        buffer: Option<&WlBuffer>,
        commit: u64,
    ) -> Option<Rc<Lease>> {
        let gpu = self.gpu.clone()?;
        if let Some(sync) = &self[id].extensions.sync
            && let Some((code, message)) = sync.fault(buffer)
        {
            let unsupported = code == Error::UnsupportedBuffer;
            let rule =
                if unsupported { &rules::protocol_error::RULE } else { &rules::sync_points::RULE };
            self.report.violation(rule, &sync.object, code, message);
        }
        let sync = self[id].extensions.sync.as_mut();
        let (acquire, release) =
            sync.map_or((None, None), |sync| (sync.acquire.take(), sync.release.take()));
        // If an error was tolerated this is dropped at once, so that the client does not wait for ever.
        let release = release.map(|point| Release {
            point,
            buffer: buffer.map_or(0, |buffer| buffer.id().protocol_id()),
            commit,
            client: self[id].client.clone(),
            report: self.report.clone(),
        });
        Some(Lease::new(gpu, get_dmabuf(buffer?).ok()?.clone(), acquire, release).into())
    }

    fn syncobj_manager_request(
        &mut self,
        manager: &Manager,
        request: manager::Request,
        init: &mut Init<'_>,
    ) {
        match request {
            manager::Request::GetSurface { id, surface } => {
                let (object, id) = (init.init(id, surface.id()), surface.id());
                self.extend(&id, &object, manager, manager::Error::SurfaceExists);
                let sync = SurfaceSync { object, acquire: None, release: None };
                self[&id].extensions.sync = Some(sync.into());
            }
            manager::Request::ImportTimeline { id, fd } => {
                match self.gpu.as_ref().and_then(|gpu| gpu.import_timeline(&fd)) {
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

    fn sync_surface_request(&mut self, object: &SyncSurface, request: Request, id: &SurfaceId) {
        let is_acquire = matches!(request, Request::SetAcquirePoint { .. });
        let (Request::SetAcquirePoint { timeline, point_hi, point_lo }
        | Request::SetReleasePoint { timeline, point_hi, point_lo }) = request
        else {
            return;
        };
        let Some(surface) = self.get_mut(id) else {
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
        if let Some(surface) = self.get_mut(id) {
            surface.extensions.sync.take_if(|sync| sync.object == *object);
        }
    }
}
