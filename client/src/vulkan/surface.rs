//! A `VkSurfaceKHR` and its queries.

use std::ffi::CStr;
use std::sync::Arc;

use anyhow::{Context, Result};
use ash::prelude::VkResult;
use ash::{ext, khr, vk};

use super::{Device, Instance};
use crate::{Extent, PresentMode};

/// A window of some window system, as far as Vulkan needs to know it.
pub trait NativeWindow {
    /// The instance extension that makes surfaces for it.
    const EXTENSION: &'static CStr;

    /// The caller destroys the surface, and keeps the window alive while it is used.
    fn create_surface(&self, instance: &Instance) -> VkResult<vk::SurfaceKHR>;

    /// The platform's `vkGetPhysicalDevice…PresentationSupportKHR`.
    fn can_present(&self, instance: &Instance, device: vk::PhysicalDevice, family: u32) -> bool;
}

pub struct Surface {
    pub raw: vk::SurfaceKHR,
    pub instance: Arc<Instance>,
}

impl Surface {
    pub fn new(instance: &Arc<Instance>, window: &impl NativeWindow) -> Result<Arc<Self>> {
        let raw = window.create_surface(instance).context("cannot create a Vulkan surface")?;
        Ok(Arc::new(Self { raw, instance: instance.clone() }))
    }

    pub fn supports(&self, device: vk::PhysicalDevice, family: u32) -> Result<bool> {
        let surfaces = &self.instance.surfaces;
        // SAFETY: the surface is alive, and the device and its family are this instance's.
        unsafe { surfaces.get_physical_device_surface_support(device, family, self.raw) }
            .context("cannot ask whether the device supports the surface")
    }

    pub fn capabilities(&self, device: &Device) -> Result<vk::SurfaceCapabilitiesKHR> {
        let surfaces = &self.instance.surfaces;
        // SAFETY: both handles are alive and of one instance.
        unsafe { surfaces.get_physical_device_surface_capabilities(device.physical, self.raw) }
            .context("cannot query the surface's capabilities")
    }

    pub fn formats(&self, device: &Device) -> Result<Vec<vk::SurfaceFormatKHR>> {
        let surfaces = &self.instance.surfaces;
        // SAFETY: both handles are alive and of one instance.
        unsafe { surfaces.get_physical_device_surface_formats(device.physical, self.raw) }
            .context("cannot query the surface's formats")
    }

    pub fn present_modes(&self, device: &Device) -> Result<Vec<PresentMode>> {
        let surfaces = &self.instance.surfaces;
        // SAFETY: both handles are alive and of one instance.
        let modes = unsafe {
            surfaces.get_physical_device_surface_present_modes(device.physical, self.raw)
        };
        let modes = modes.context("cannot query the surface's present modes")?;
        Ok(modes.into_iter().map(|mode| PresentMode(mode.as_raw())).collect())
    }

    /// The ways in which images can be scaled in `mode`: none without surface maintenance.
    pub fn scaling(
        &self,
        device: &Device,
        mode: PresentMode,
    ) -> Result<vk::PresentScalingFlagsEXT> {
        let mut scaling = vk::SurfacePresentScalingCapabilitiesEXT::default();
        self.mode_capabilities(device, mode, &mut scaling)?;
        Ok(scaling.supported_present_scaling)
    }

    /// The smallest and the largest extent of a scaled swapchain in `mode`.
    pub fn scaled_range(&self, device: &Device, mode: PresentMode) -> Result<[Extent; 2]> {
        let mut scaling = vk::SurfacePresentScalingCapabilitiesEXT::default();
        self.mode_capabilities(device, mode, &mut scaling)?;
        let range = [scaling.min_scaled_image_extent, scaling.max_scaled_image_extent];
        Ok(range.map(|extent| [extent.width, extent.height]))
    }

    /// The modes that a swapchain in `mode` can switch to: none without surface maintenance.
    pub fn compatible_modes(&self, device: &Device, mode: PresentMode) -> Result<Vec<PresentMode>> {
        let mut modes = [vk::PresentModeKHR::FIFO; 16];
        let mut compatible =
            vk::SurfacePresentModeCompatibilityEXT::default().present_modes(&mut modes);
        let answered = self.mode_capabilities(device, mode, &mut compatible)?;
        let count = if answered { compatible.present_mode_count as usize } else { 0 };
        Ok(modes.iter().take(count).map(|mode| PresentMode(mode.as_raw())).collect())
    }

    /// Fills `answer`, or returns false if the driver cannot.
    fn mode_capabilities(
        &self,
        device: &Device,
        mode: PresentMode,
        answer: &mut impl vk::ExtendsSurfaceCapabilities2KHR,
    ) -> Result<bool> {
        if !device.has(ext::swapchain_maintenance1::NAME) {
            return Ok(false);
        }
        let Instance { entry, raw, .. } = &*self.instance;
        let mut mode =
            vk::SurfacePresentModeEXT::default().present_mode(vk::PresentModeKHR::from_raw(mode.0));
        let info =
            vk::PhysicalDeviceSurfaceInfo2KHR::default().surface(self.raw).push_next(&mut mode);
        let mut capabilities = vk::SurfaceCapabilities2KHR::default().push_next(answer);
        // SAFETY: the extensions are on, the handles are alive, and both chains outlive the call.
        unsafe {
            khr::get_surface_capabilities2::Instance::new(entry, raw)
                .get_physical_device_surface_capabilities2(
                    device.physical,
                    &info,
                    &mut capabilities,
                )
        }
        .context("cannot query the capabilities of a present mode")?;
        Ok(true)
    }
}

impl Drop for Surface {
    fn drop(&mut self) {
        // SAFETY: every swapchain holds its surface, so none is left.
        unsafe { self.instance.surfaces.destroy_surface(self.raw, None) }
    }
}
