//! Wayland surfaces.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_reference_api::{MirSizingInfo, WindowSize};
use wsitrace_vulkan_loader::probe::{self, Display};
use wsitrace_vulkan_loader::{chain, contain};

use crate::fallible;
use crate::formats::{FORMATS, Format};
use crate::host::Allocator;
use crate::instance::{INSTANCES, Instance};
use crate::wayland::Window;

#[derive(Clone)]
pub struct Surface {
    pub window: Arc<Window>,
    /// Under Mir's sizing model. The application keeps it for as long as the surface.
    size: Option<&'static WindowSize>,
}

impl Surface {
    pub fn has_own_size(&self) -> bool {
        self.size.is_some()
    }

    /// The window's own size, if it has one, brought within what an image can be.
    pub fn own_size(&self, largest: u32) -> Option<vk::Extent2D> {
        let [width, height] = self.size?.get().map(|side| side.clamp(1, largest));
        Some(vk::Extent2D { width, height })
    }

    /// The formats that the device can draw and copy, and the compositor can show.
    pub fn formats(
        &self,
        instance: &Instance,
        device: vk::PhysicalDevice,
    ) -> VkResult<Vec<Format>> {
        use vk::FormatFeatureFlags as Feature;
        let globals = self.window.globals()?;
        let mut needed = Feature::COLOR_ATTACHMENT;
        if self.has_own_size() {
            needed |= Feature::BLIT_SRC | Feature::BLIT_DST;
        }
        let usable = |format: &Format| {
            globals.shows(format.opaque)
                && globals.shows(format.blended)
                && instance.features(device, format.vulkan).contains(needed)
        };
        Ok(FORMATS.into_iter().filter(usable).collect())
    }
}

pub unsafe extern "system" fn create(
    handle: vk::Instance,
    info: *const vk::WaylandSurfaceCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    out: *mut vk::SurfaceKHR,
) -> vk::Result {
    /// The only error that this call has for a cause other than memory.
    const INVALID: vk::Result = vk::Result::ERROR_UNKNOWN;
    const MIR_SIZING: vk::StructureType =
        vk::StructureType::from_raw(MirSizingInfo::STRUCTURE_TYPE);
    // SAFETY: the pointers inside `info` are probed first; the rest is the application's promise.
    fallible(|| unsafe {
        let (instance, info) = (INSTANCES.get(handle), &*info);
        let display = Display::probe(info.display).ok_or(INVALID)?;
        probe::proxy_id(info.surface, c"wl_surface", Some(info.display)).ok_or(INVALID)?;
        let size = probe::is_readable(info.p_next)
            .then(|| chain::find_raw::<MirSizingInfo<'static>>(info.p_next, MIR_SIZING))
            .flatten()
            .map(|sizing| (*sizing).size);
        let window = Window::new(display, info.surface.cast(), instance.render_node.is_some())?;
        let allocator = Allocator::new(allocator).or(instance.allocator);
        *out = instance.surfaces.insert(allocator, Surface { window: Arc::new(window), size })?;
        Ok(vk::Result::SUCCESS)
    })
}

pub unsafe extern "system" fn destroy(
    handle: vk::Instance,
    surface: vk::SurfaceKHR,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the surface.
    contain((), || unsafe {
        let instance = INSTANCES.get(handle);
        if instance.surfaces.remove(surface, Allocator::new(allocator)).is_none() {
            (instance.surface.destroy_surface_khr)(handle, surface, allocator);
        }
    })
}
