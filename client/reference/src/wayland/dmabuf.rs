//! linux-dmabuf and linux-drm-syncobj, which we use only together.

use std::os::fd::BorrowedFd;
use std::sync::{Arc, OnceLock};

use ash::prelude::VkResult;
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_shm;
use wayland_client::{Connection, Dispatch, event_created_child};
use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::{self as params, ZwpLinuxBufferParamsV1 as Params},
    zwp_linux_dmabuf_v1::{self as dmabuf, ZwpLinuxDmabufV1},
};
use wayland_protocols::wp::linux_drm_syncobj::v1::client::{
    wp_linux_drm_syncobj_manager_v1::WpLinuxDrmSyncobjManagerV1 as SyncManager,
    wp_linux_drm_syncobj_timeline_v1::WpLinuxDrmSyncobjTimelineV1,
};

use super::Layout;
use super::globals::{Gathered, Registry};
use super::link::{Events, Link, Owned, Queue};
use crate::formats::fourcc;

/// The last version that lists its formats in events. Feedback would tell us which layouts are
/// fastest, but we have only the linear one.
const VERSION: u32 = 3;

pub type RemoteTimeline = Owned<WpLinuxDrmSyncobjTimelineV1>;

pub struct Dmabuf {
    factory: Owned<ZwpLinuxDmabufV1>,
    linear_formats: Gathered<u32>,
    pub sync: Owned<SyncManager>,
    link: Arc<Link>,
}

/// Whether the compositor could import a buffer, once it has said.
type Trial = Arc<OnceLock<bool>>;

impl Dispatch<Params, Trial> for Events {
    fn event(
        _: &mut Self,
        _: &Params,
        event: params::Event,
        trial: &Trial,
        _: &Connection,
        _: &Queue,
    ) {
        if let params::Event::Created { buffer } = &event {
            buffer.destroy();
        }
        let _ = trial.set(matches!(event, params::Event::Created { .. }));
    }

    event_created_child!(Events, Params, [params::EVT_CREATED_OPCODE => (WlBuffer, ())]);
}

impl Dmabuf {
    pub fn bind(registry: &Registry) -> Option<Self> {
        registry.find::<SyncManager>(1)?;
        let (linear_formats, listener) = Gathered::by::<ZwpLinuxDmabufV1>(|event| match event {
            dmabuf::Event::Modifier { format, modifier_hi: 0, modifier_lo: 0 } => Some(format),
            _ => None,
        });
        Some(Self {
            factory: registry.bind(VERSION, listener, ZwpLinuxDmabufV1::destroy)?,
            linear_formats,
            sync: registry.bind(1, (), SyncManager::destroy)?,
            link: registry.link.clone(),
        })
    }

    pub fn takes(&self, format: wl_shm::Format) -> bool {
        self.linear_formats.has(fourcc(format))
    }

    fn params(&self, fd: BorrowedFd, layout: Layout, trial: Trial) -> Owned<Params> {
        let params = self.factory.create_params(&self.link.queue, trial);
        params.add(fd, 0, 0, layout.stride, 0, 0);
        self.link.own(params, Params::destroy)
    }

    /// Asks in the way that is no protocol error if the answer is no.
    pub fn can_import(&self, fd: BorrowedFd, layout: Layout) -> VkResult<bool> {
        let (trial, [width, height]) = (Trial::default(), layout.size);
        let params = self.params(fd, layout, trial.clone());
        params.create(width, height, fourcc(layout.format), params::Flags::empty());
        Ok(self.link.wait(None, &[], || trial.get().copied())? == Some(true))
    }

    pub fn import(&self, fd: BorrowedFd, layout: Layout) -> Owned<WlBuffer> {
        let ([width, height], flags) = (layout.size, params::Flags::empty());
        let params = self.params(fd, layout, Trial::default());
        let format = fourcc(layout.format);
        let buffer = params.create_immed(width, height, format, flags, &self.link.queue, ());
        self.link.own(buffer, WlBuffer::destroy)
    }

    pub fn import_timeline(&self, fd: BorrowedFd) -> RemoteTimeline {
        let timeline = self.sync.import_timeline(fd, &self.link.queue, ());
        self.link.own(timeline, WpLinuxDrmSyncobjTimelineV1::destroy)
    }
}
