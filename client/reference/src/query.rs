//! What a surface says about itself. Each call hands another platform's surface down.

use std::iter::once;
use std::sync::OnceLock;

use ash::prelude::VkResult;
use ash::vk::{self, PresentModeKHR as Mode};
use wsitrace_vulkan_loader::{array, chain, contain, entry};

use crate::fallible;
use crate::fault::{self, Fault};
use crate::instance::{INSTANCES, Instance};
use crate::surface::Surface;

/// One on the screen, one waiting for it, and one being drawn.
pub const MIN_IMAGES: u32 = 3;
pub const MAX_IMAGES: u32 = 64;

fn square(side: u32) -> vk::Extent2D {
    vk::Extent2D { width: side, height: side }
}

/// Answers with `ours` if the surface is ours, and else with `down`.
unsafe fn about(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    down: impl FnOnce(&Instance) -> vk::Result,
    ours: impl FnOnce(&Instance, &Surface) -> VkResult<vk::Result>,
) -> vk::Result {
    // SAFETY: the callers' handles are alive during the call.
    fallible(|| unsafe {
        let instance = INSTANCES.get(device);
        match instance.surfaces.get(surface) {
            Some(surface) => surface.window.globals().and_then(|_| ours(instance, surface)),
            None => Ok(down(instance)),
        }
    })
}

/// A present is a copy, and where it scales, a blit.
fn can_present(instance: &Instance, device: vk::PhysicalDevice, family: u32, scales: bool) -> bool {
    use vk::QueueFlags as Flag;
    let able =
        if scales { Flag::GRAPHICS } else { Flag::GRAPHICS | Flag::COMPUTE | Flag::TRANSFER };
    // SAFETY: the device is this instance's.
    let families = unsafe { instance.raw.get_physical_device_queue_family_properties(device) };
    families.get(family as usize).is_some_and(|family| family.queue_flags.intersects(able))
}

pub unsafe extern "system" fn wayland_support(
    device: vk::PhysicalDevice,
    family: u32,
    _: *mut vk::wl_display,
) -> vk::Bool32 {
    // SAFETY: the device is alive. Every compositor has `wl_shm`, so the display does not matter.
    contain(false, || can_present(unsafe { INSTANCES.get(device) }, device, family, false)).into()
}

pub unsafe extern "system" fn surface_support(
    device: vk::PhysicalDevice,
    family: u32,
    surface: vk::SurfaceKHR,
    out: *mut vk::Bool32,
) -> vk::Result {
    // SAFETY: the application's arguments.
    unsafe {
        let down = |next: &Instance| {
            (next.surface.get_physical_device_surface_support_khr)(device, family, surface, out)
        };
        about(device, surface, down, |instance, surface| {
            *out = can_present(instance, device, family, surface.has_own_size()).into();
            Ok(vk::Result::SUCCESS)
        })
    }
}

fn describe(
    instance: &Instance,
    device: vk::PhysicalDevice,
    surface: &Surface,
) -> vk::SurfaceCapabilitiesKHR {
    use vk::{CompositeAlphaFlagsKHR as Alpha, ImageUsageFlags as Usage};
    let largest = instance.properties(device).limits.max_image_dimension2_d;
    let undecided = square(if fault::is_on(Fault::FixedExtent) { 256 } else { u32::MAX });
    vk::SurfaceCapabilitiesKHR {
        min_image_count: MIN_IMAGES,
        max_image_count: MAX_IMAGES,
        current_extent: surface.own_size(largest).unwrap_or(undecided),
        min_image_extent: square(if fault::is_on(Fault::LargeMinExtent) { 16 } else { 1 }),
        max_image_extent: square(largest),
        max_image_array_layers: 1,
        supported_transforms: vk::SurfaceTransformFlagsKHR::IDENTITY,
        current_transform: vk::SurfaceTransformFlagsKHR::IDENTITY,
        supported_composite_alpha: Alpha::OPAQUE | Alpha::PRE_MULTIPLIED,
        supported_usage_flags: Usage::TRANSFER_SRC
            | Usage::TRANSFER_DST
            | Usage::SAMPLED
            | Usage::STORAGE
            | Usage::COLOR_ATTACHMENT
            | Usage::INPUT_ATTACHMENT,
    }
}

/// Passes on the driver's answer about another platform's surface, but for a fault.
fn spoil_foreign(result: vk::Result, found: &mut vk::SurfaceCapabilitiesKHR) -> vk::Result {
    static FIRST: OnceLock<vk::Extent2D> = OnceLock::new();
    if result == vk::Result::SUCCESS && fault::is_on(Fault::StaleX11Extent) {
        let first = *FIRST.get_or_init(|| found.current_extent);
        (found.current_extent, found.min_image_extent, found.max_image_extent) =
            (first, first, first);
    }
    result
}

pub unsafe extern "system" fn capabilities(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: *mut vk::SurfaceCapabilitiesKHR,
) -> vk::Result {
    // SAFETY: the application's arguments.
    unsafe {
        let down = |next: &Instance| {
            let down = next.surface.get_physical_device_surface_capabilities_khr;
            spoil_foreign(down(device, surface, out), &mut *out)
        };
        about(device, surface, down, |instance, surface| {
            *out = describe(instance, device, surface);
            Ok(vk::Result::SUCCESS)
        })
    }
}

pub unsafe extern "system" fn capabilities2(
    device: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceSurfaceInfo2KHR,
    out: *mut vk::SurfaceCapabilities2KHR,
) -> vk::Result {
    // SAFETY: the application's arguments, and the structures that it chained to them.
    unsafe {
        let down = |next: &Instance| {
            let down = next.surface2.get_physical_device_surface_capabilities2_khr;
            spoil_foreign(down(device, info, out), &mut (*out).surface_capabilities)
        };
        about(device, (*info).surface, down, |instance, surface| {
            let (found, more) = (describe(instance, device, surface), (*out).p_next);
            (*out).surface_capabilities = found;
            if let Some(out) = chain::find_mut::<vk::SurfaceProtectedCapabilitiesKHR>(more) {
                out.supports_protected = vk::FALSE;
            }
            if let Some(out) = chain::find_mut::<vk::SurfacePresentScalingCapabilitiesEXT>(more) {
                // Where the image decides the window's size, there is never anything to scale.
                out.supported_present_scaling = match surface.has_own_size() {
                    true => vk::PresentScalingFlagsEXT::STRETCH,
                    false => vk::PresentScalingFlagsEXT::empty(),
                };
                out.supported_present_gravity_x = vk::PresentGravityFlagsEXT::empty();
                out.supported_present_gravity_y = vk::PresentGravityFlagsEXT::empty();
                out.min_scaled_image_extent = found.min_image_extent;
                out.max_scaled_image_extent = found.max_image_extent;
            }
            if let Some(out) = chain::find_mut::<vk::SurfacePresentModeCompatibilityEXT>(more) {
                let asked = chain::find::<vk::SurfacePresentModeEXT>((*info).p_next);
                let mut all = modes(surface)?;
                // The mode that was asked about has to be among however few there is room for.
                all.sort_by_key(|&mode| asked.is_some_and(|asked| asked.present_mode != mode));
                let _ = array::answer(&all, &mut out.present_mode_count, out.p_present_modes);
            }
            Ok(vk::Result::SUCCESS)
        })
    }
}

pub unsafe extern "system" fn capabilities_with_counters(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: *mut vk::SurfaceCapabilities2EXT,
) -> vk::Result {
    // SAFETY: the application's arguments. The structure holds the plain one's fields, in order.
    unsafe {
        let down = |next: &Instance| {
            (next.counters.get_physical_device_surface_capabilities2_ext)(device, surface, out)
        };
        about(device, surface, down, |instance, surface| {
            let plain = (&raw mut (*out).min_image_count).cast::<vk::SurfaceCapabilitiesKHR>();
            plain.write(describe(instance, device, surface));
            (*out).supported_surface_counters = vk::SurfaceCounterFlagsEXT::empty();
            Ok(vk::Result::SUCCESS)
        })
    }
}

fn format_pairs(
    instance: &Instance,
    device: vk::PhysicalDevice,
    surface: &Surface,
) -> VkResult<Vec<vk::SurfaceFormatKHR>> {
    let formats = surface.formats(instance, device)?;
    let managed = surface.window.globals()?.color.iter().flat_map(|color| color.wide_spaces());
    let extended = managed.chain([vk::ColorSpaceKHR::PASS_THROUGH_EXT]);
    let spaces = once(vk::ColorSpaceKHR::SRGB_NONLINEAR)
        .chain(extended.filter(|_| instance.has_color_spaces));
    let pairs = |color_space| {
        formats
            .iter()
            .map(move |format| vk::SurfaceFormatKHR { format: format.vulkan, color_space })
    };
    Ok(spaces.flat_map(pairs).collect())
}

pub unsafe extern "system" fn formats(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut vk::SurfaceFormatKHR,
) -> vk::Result {
    // SAFETY: the application's arguments.
    unsafe {
        let down = |next: &Instance| {
            (next.surface.get_physical_device_surface_formats_khr)(device, surface, count, out)
        };
        about(device, surface, down, |instance, surface| {
            Ok(array::answer(&format_pairs(instance, device, surface)?, count, out))
        })
    }
}

pub unsafe extern "system" fn formats2(
    device: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceSurfaceInfo2KHR,
    count: *mut u32,
    out: *mut vk::SurfaceFormat2KHR,
) -> vk::Result {
    // SAFETY: the application's arguments.
    unsafe {
        let down = |next: &Instance| {
            (next.surface2.get_physical_device_surface_formats2_khr)(device, info, count, out)
        };
        about(device, (*info).surface, down, |instance, surface| {
            let pairs = format_pairs(instance, device, surface)?;
            Ok(array::answer_with(&pairs, count, out, |pair, slot| (*slot).surface_format = *pair))
        })
    }
}

/// A swapchain can switch between any of them.
fn modes(surface: &Surface) -> VkResult<Vec<Mode>> {
    let mailbox = (!fault::is_on(Fault::NoMailbox)).then_some(Mode::MAILBOX);
    let immediate = surface.window.globals()?.tearing.is_some().then_some(Mode::IMMEDIATE);
    Ok(once(Mode::FIFO).chain(mailbox).chain(immediate).collect())
}

pub unsafe extern "system" fn present_modes(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut Mode,
) -> vk::Result {
    // SAFETY: the application's arguments.
    unsafe {
        let down = |next: &Instance| {
            (next.surface.get_physical_device_surface_present_modes_khr)(
                device, surface, count, out,
            )
        };
        about(device, surface, down, |_, surface| Ok(array::answer(&modes(surface)?, count, out)))
    }
}

pub unsafe extern "system" fn present_rectangles(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut vk::Rect2D,
) -> vk::Result {
    // SAFETY: the application's arguments.
    entry(|| unsafe {
        let instance = INSTANCES.get(device);
        let Some(ours) = instance.surfaces.get(surface) else {
            let down = instance.swapchain.get_physical_device_present_rectangles_khr;
            return down(device, surface, count, out);
        };
        array::answer(&[describe(instance, device, ours).max_image_extent.into()], count, out)
    })
}

pub unsafe extern "system" fn group_capabilities(
    _: vk::Device,
    out: *mut vk::DeviceGroupPresentCapabilitiesKHR,
) -> vk::Result {
    // SAFETY: the application has room for the answer.
    unsafe {
        (*out).present_mask = std::array::from_fn(|device| u32::from(device == 0));
        (*out).modes = vk::DeviceGroupPresentModeFlagsKHR::LOCAL;
    }
    vk::Result::SUCCESS
}

pub unsafe extern "system" fn group_modes(
    _: vk::Device,
    _: vk::SurfaceKHR,
    out: *mut vk::DeviceGroupPresentModeFlagsKHR,
) -> vk::Result {
    // SAFETY: the application has room for the answer.
    unsafe { *out = vk::DeviceGroupPresentModeFlagsKHR::LOCAL };
    vk::Result::SUCCESS
}
