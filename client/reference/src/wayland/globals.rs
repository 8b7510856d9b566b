//! What the compositor offers.

use std::os::fd::BorrowedFd;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::protocol::wl_shm::{self, WlShm};
use wayland_client::{Dispatch, Proxy, WEnum};
use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::presentation_time::client::wp_presentation::WpPresentation;
use wayland_protocols::wp::tearing_control::v1::client::wp_tearing_control_manager_v1::WpTearingControlManagerV1;
use wsitrace_vulkan_loader::lock;

use super::Layout;
use super::color::Color;
use super::dmabuf::Dmabuf;
use super::link::{Events, LOST, Link, Listener, Owned, listen};

pub struct Globals {
    shm: Owned<WlShm>,
    shm_formats: Gathered<wl_shm::Format>,
    pub fifo: Option<Owned<WpFifoManagerV1>>,
    pub tearing: Option<Owned<WpTearingControlManagerV1>>,
    pub presentation: Option<Owned<WpPresentation>>,
    pub color: Option<Color>,
    pub dmabuf: Option<Dmabuf>,
    link: Arc<Link>,
}

/// What an object's events have announced so far.
pub struct Gathered<T>(Arc<Mutex<Vec<T>>>);

impl<T: PartialEq + Send + 'static> Gathered<T> {
    /// An empty list, and a listener that adds to it whatever `pick` finds in an event.
    pub fn by<P: Proxy + 'static>(pick: fn(P::Event) -> Option<T>) -> (Self, Listener<P>) {
        let items = Arc::new(Mutex::new(Vec::new()));
        (Self(items.clone()), listen(move |event| lock(&items).extend(pick(event))))
    }

    pub fn has(&self, item: T) -> bool {
        lock(&self.0).contains(&item)
    }

    pub fn first(&self) -> Option<T>
    where
        T: Copy,
    {
        lock(&self.0).first().copied()
    }
}

pub struct Registry<'a> {
    pub link: &'a Arc<Link>,
    proxy: WlRegistry,
    /// Each global's interface, name and version.
    offered: Gathered<(String, u32, u32)>,
}

impl Registry<'_> {
    /// The name of the global `P`, if the compositor has it in `version` or later.
    pub fn find<P: Proxy>(&self, version: u32) -> Option<u32> {
        let offered = lock(&self.offered.0);
        let fits =
            |global: &&(String, _, _)| global.0 == P::interface().name && global.2 >= version;
        offered.iter().find(fits).map(|global| global.1)
    }

    pub fn bind<P, U>(&self, version: u32, data: U, destroy: fn(&P)) -> Option<Owned<P>>
    where
        P: Proxy + 'static,
        U: Send + Sync + 'static,
        Events: Dispatch<P, U>,
    {
        let name = self.find::<P>(version)?;
        Some(self.link.own(self.proxy.bind(name, version, &self.link.queue, data), destroy))
    }
}

impl Drop for Registry<'_> {
    /// It has no destructor. Without its proxy, later announcements cannot pile up in our queue.
    fn drop(&mut self) {
        let _ = self.link.connection().backend().destroy_object(&self.proxy.id());
    }
}

impl Globals {
    pub fn bind(link: &Arc<Link>, wants_dmabuf: bool) -> VkResult<Self> {
        let (offered, listener) = Gathered::by::<WlRegistry>(|event| match event {
            wl_registry::Event::Global { name, interface, version } => {
                Some((interface, name, version))
            }
            _ => None,
        });
        let proxy = link.connection().display().get_registry(&link.queue, listener);
        let registry = Registry { link, proxy, offered };
        link.roundtrip()?;

        let (shm_formats, listener) = Gathered::by::<WlShm>(|event| match event {
            wl_shm::Event::Format { format: WEnum::Value(format) } => Some(format),
            _ => None,
        });
        let shm = match registry.find::<WlShm>(wl_shm::REQ_RELEASE_SINCE) {
            Some(_) => registry.bind(wl_shm::REQ_RELEASE_SINCE, listener, WlShm::release),
            None => registry.bind(1, listener, |_| {}),
        };
        let globals = Self {
            shm: shm.ok_or(LOST)?,
            shm_formats,
            fifo: registry.bind(1, (), WpFifoManagerV1::destroy),
            tearing: registry.bind(1, (), WpTearingControlManagerV1::destroy),
            presentation: registry.bind(1, (), WpPresentation::destroy),
            color: Color::bind(&registry),
            dmabuf: wants_dmabuf.then(|| Dmabuf::bind(&registry)).flatten(),
            link: link.clone(),
        };
        link.roundtrip()?;
        Ok(globals)
    }

    /// Every compositor shows the first two, whether or not it announces them.
    pub fn shows(&self, format: wl_shm::Format) -> bool {
        matches!(format, wl_shm::Format::Argb8888 | wl_shm::Format::Xrgb8888)
            || self.shm_formats.has(format)
    }

    pub fn shm_buffer(
        &self,
        file: BorrowedFd,
        layout: Layout,
        on_release: Listener<WlBuffer>,
    ) -> Owned<WlBuffer> {
        let (queue, [width, height]) = (&self.link.queue, layout.size);
        let pool = self.shm.create_pool(file, layout.length as i32, queue, ());
        let stride = layout.stride as i32;
        let buffer = pool.create_buffer(0, width, height, stride, layout.format, queue, on_release);
        pool.destroy();
        self.link.own(buffer, WlBuffer::destroy)
    }
}
