//! What a window's one unretired swapchain holds: the right to the window, and those protocol
//! objects of which a `wl_surface` can have only one.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk::{self, PresentModeKHR as Mode};
use wayland_client::Proxy;
use wayland_protocols::wp::color_management::v1::client::wp_color_management_surface_v1::WpColorManagementSurfaceV1;
use wayland_protocols::wp::fifo::v1::client::wp_fifo_v1::WpFifoV1;
use wayland_protocols::wp::linux_drm_syncobj::v1::client::wp_linux_drm_syncobj_surface_v1::WpLinuxDrmSyncobjSurfaceV1;
use wayland_protocols::wp::tearing_control::v1::client::wp_tearing_control_v1::WpTearingControlV1;
use wsitrace_vulkan_loader::lock;
use wsitrace_vulkan_loader::probe::Display;

use super::color::Description;
use super::commit::is_queued;
use super::link::Owned;
use super::window::Window;
use crate::fault::{self, Fault};

/// Windows in use, by any surface of any instance.
static IN_USE: Mutex<BTreeSet<(Display, usize)>> = Mutex::new(BTreeSet::new());

/// A place in [`IN_USE`].
pub struct Claim((Display, usize));

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&IN_USE).remove(&self.0);
    }
}

/// A swapchain hands each on to a successor that needs it too. The rest go with it.
type Shared<P> = Arc<Owned<P>>;
pub type ColorSurface = Shared<WpColorManagementSurfaceV1>;

pub struct SurfaceObjects {
    pub(super) fifo: Option<Shared<WpFifoV1>>,
    pub(super) tearing: Option<Shared<WpTearingControlV1>>,
    pub(super) color: Option<ColorSurface>,
    pub(super) sync: Option<Shared<WpLinuxDrmSyncobjSurfaceV1>>,
    claim: Option<Arc<Claim>>,
}

/// What is the same for all of one swapchain's commits.
pub struct Presenter {
    /// `None` where the compositor is told nothing, as for PASS_THROUGH.
    pub(super) description: Option<Description>,
    explicit_sync: bool,
}

impl Presenter {
    pub fn new(window: &Window, space: vk::ColorSpaceKHR, explicit_sync: bool) -> VkResult<Self> {
        let color = window.globals()?.color.as_ref();
        let description = color.map(|color| color.describe(space)).transpose()?.flatten();
        let needs_none = [vk::ColorSpaceKHR::SRGB_NONLINEAR, vk::ColorSpaceKHR::PASS_THROUGH_EXT];
        if description.is_none() && !needs_none.contains(&space) {
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
        Ok(Self { description, explicit_sync })
    }
}

impl SurfaceObjects {
    /// Whether a retired swapchain's buffers mean the same under these objects.
    pub fn suits(&self, presenter: &Presenter) -> bool {
        self.color.is_some() == presenter.description.is_some()
            && self.sync.is_some() == presenter.explicit_sync
    }
}

impl Window {
    /// The right to the window: that of the swapchain which is being retired, or a new one.
    pub fn claim(&self, retired: Option<&SurfaceObjects>) -> VkResult<Option<Arc<Claim>>> {
        let key = (self.link.display, self.address);
        let inherited = retired.and_then(|retired| retired.claim.clone());
        let inherited = inherited.filter(|claim| claim.0 == key);
        if inherited.is_some() || fault::is_on(Fault::ShareWindow) {
            return Ok(inherited);
        }
        let free = lock(&IN_USE).insert(key);
        free.then(|| Some(Arc::new(Claim(key)))).ok_or(vk::Result::ERROR_NATIVE_WINDOW_IN_USE_KHR)
    }

    pub fn objects(&self) -> Option<Arc<SurfaceObjects>> {
        lock(&self.objects).upgrade()
    }

    /// Makes the objects of a swapchain that presents in `modes`.
    pub fn make_objects(
        &self,
        claim: Option<Arc<Claim>>,
        modes: &[Mode],
        presenter: &Presenter,
    ) -> VkResult<Arc<SurfaceObjects>> {
        let (globals, queue, surface) = (self.globals()?, &self.link.queue, &self.surface);
        let queues = modes.iter().copied().any(is_queued) && !fault::is_on(Fault::WaitForever);
        let fifo = globals.fifo.as_ref().filter(|_| queues).map(|manager| {
            let make = || manager.get_fifo(surface, queue, ());
            self.inherit_or(|old| old.fifo.clone(), make, WpFifoV1::destroy)
        });
        let tears = modes.contains(&Mode::IMMEDIATE);
        let tearing = globals.tearing.as_ref().filter(|_| tears).map(|manager| {
            let make = || manager.get_tearing_control(surface, queue, ());
            self.inherit_or(|old| old.tearing.clone(), make, WpTearingControlV1::destroy)
        });
        let sync = globals.dmabuf.as_ref().filter(|_| presenter.explicit_sync).map(|dmabuf| {
            let make = || dmabuf.sync.get_surface(surface, queue, ());
            self.inherit_or(|old| old.sync.clone(), make, WpLinuxDrmSyncobjSurfaceV1::destroy)
        });
        let keeps = fault::is_on(Fault::KeepColorSurface);
        let described = presenter.description.is_some() || keeps;
        let color = globals.color.as_ref().filter(|_| described).map(|color| {
            let make = || color.manager.get_surface(surface, queue, ());
            let destroy = WpColorManagementSurfaceV1::destroy;
            let obtain = || self.inherit_or(|old| old.color.clone(), make, destroy);
            if keeps { self.kept.get_or_init(obtain).clone() } else { obtain() }
        });
        let objects = Arc::new(SurfaceObjects { fifo, tearing, color, sync, claim });
        *lock(&self.objects) = Arc::downgrade(&objects);
        Ok(objects)
    }

    fn inherit_or<P: Proxy>(
        &self,
        inherit: impl FnOnce(&SurfaceObjects) -> Option<Shared<P>>,
        make: impl FnOnce() -> P,
        destroy: fn(&P),
    ) -> Shared<P> {
        let inherited = self.objects().as_deref().and_then(inherit);
        inherited.unwrap_or_else(|| Arc::new(self.link.own(make(), destroy)))
    }
}
