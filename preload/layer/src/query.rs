//! Questions about presentation support and surfaces.

use std::ptr::null_mut;

use ash::vk;
use wsitrace_channel::injection::{InjectedCall, InjectedResult};
use wsitrace_channel::vulkan::{Capabilities, Extent, Function, Output, Platform, PresentMode};
use wsitrace_vulkan_loader::probe::Display;
use wsitrace_vulkan_loader::{array, call_down, chain, transparent};

use crate::call::Call;
use crate::instance::{INSTANCES, Instance};
use crate::session::{Connection, Object, session};

pub fn extent(extent: vk::Extent2D) -> Extent {
    [extent.width, extent.height]
}

unsafe fn queue_families(instance: &Instance, device: vk::PhysicalDevice) -> u32 {
    let mut count = 0;
    let query = instance.core.get_physical_device_queue_family_properties;
    // SAFETY: the caller has a live physical device.
    unsafe { query(device, &mut count, null_mut()) };
    count
}

unsafe fn presentation_support(
    device: vk::PhysicalDevice,
    queue_family: u32,
    platform: Platform,
    display: Option<Display>,
    down: impl FnOnce(&Instance) -> vk::Bool32,
) -> vk::Bool32 {
    // SAFETY: the caller has a live physical device.
    let instance = unsafe { INSTANCES.get(device) };
    // SAFETY: as above.
    let queue_families = unsafe { queue_families(instance, device) };
    let function = Function::PresentationSupport { platform, queue_family, queue_families };
    let call = Call::enter(display.map(Connection::Wayland), function);
    let supported = down(instance);
    let _ = call.leave_with(vk::Result::SUCCESS, Output::Supported(supported != vk::FALSE));
    supported
}

pub unsafe extern "system-unwind" fn wayland_support(
    device: vk::PhysicalDevice,
    family: u32,
    display: *mut vk::wl_display,
) -> vk::Bool32 {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        presentation_support(device, family, Platform::Wayland, Display::probe(display), |next| {
            let down = next.wayland.get_physical_device_wayland_presentation_support_khr;
            call_down!(down, device, family, display)
        })
    })
}

pub unsafe extern "system-unwind" fn xlib_support(
    device: vk::PhysicalDevice,
    family: u32,
    display: *mut vk::Display,
    visual: vk::VisualID,
) -> vk::Bool32 {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        presentation_support(device, family, Platform::Xlib, None, |next| {
            let down = next.xlib.get_physical_device_xlib_presentation_support_khr;
            call_down!(down, device, family, display, visual)
        })
    })
}

pub unsafe extern "system-unwind" fn xcb_support(
    device: vk::PhysicalDevice,
    family: u32,
    connection: *mut vk::xcb_connection_t,
    visual: vk::xcb_visualid_t,
) -> vk::Bool32 {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        presentation_support(device, family, Platform::Xcb, None, |next| {
            let down = next.xcb.get_physical_device_xcb_presentation_support_khr;
            call_down!(down, device, family, connection, visual)
        })
    })
}

/// A question about `surface`, whose number `function` gets. One that is lost gives no answer.
fn ask(
    instance: &Instance,
    surface: vk::SurfaceKHR,
    function: impl FnOnce(u32) -> Function,
    down: impl FnOnce() -> vk::Result,
) -> (Call, vk::Result) {
    let known = instance.known(surface);
    let mut call = Call::enter(known.display, function(known.number));
    let result = known.repeated().map_or_else(down, |lost| call.inject(lost));
    (call, result)
}

pub unsafe extern "system-unwind" fn surface_support(
    device: vk::PhysicalDevice,
    queue_family: u32,
    surface: vk::SurfaceKHR,
    supported: *mut vk::Bool32,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let queue_families = queue_families(next, device);
        let function = |surface| Function::SurfaceSupport { surface, queue_family, queue_families };
        let down = next.surface.get_physical_device_surface_support_khr;
        let (call, result) = ask(next, surface, function, || {
            call_down!(down, device, queue_family, surface, supported)
        });
        call.leave(result, || Output::Supported(*supported != vk::FALSE))
    })
}

/// `scaling` comes with the present mode that it was asked for.
fn leave_capabilities(
    (mut call, mut result): (Call, vk::Result),
    surface: Object,
    found: &mut vk::SurfaceCapabilitiesKHR,
    scaling: Option<(&vk::SurfacePresentScalingCapabilitiesEXT, Option<PresentMode>)>,
) -> vk::Result {
    let succeeded = result == vk::Result::SUCCESS;
    let injected = session().inject(InjectedCall::SurfaceCapabilities, surface, |_| succeeded);
    if let Some(injected) = injected {
        result = call.inject(injected);
        if injected.result == InjectedResult::ZeroExtent {
            found.current_extent = vk::Extent2D::default();
            found.min_image_extent = vk::Extent2D::default();
            found.max_image_extent = vk::Extent2D::default();
        }
    }
    call.leave(result, || {
        Output::Capabilities(Capabilities {
            min_image_count: found.min_image_count,
            max_image_count: found.max_image_count,
            current_extent: extent(found.current_extent),
            min_image_extent: extent(found.min_image_extent),
            max_image_extent: extent(found.max_image_extent),
            scaled_range: scaling.map(|(scaling, _)| {
                [scaling.min_scaled_image_extent, scaling.max_scaled_image_extent].map(extent)
            }),
            scaled_mode: scaling.and_then(|(_, mode)| mode),
        })
    })
}

pub unsafe extern "system-unwind" fn capabilities(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: *mut vk::SurfaceCapabilitiesKHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let function = |surface| Function::SurfaceCapabilities { surface };
        let down = next.surface.get_physical_device_surface_capabilities_khr;
        let asked = ask(next, surface, function, || call_down!(down, device, surface, out));
        leave_capabilities(asked, next.known(surface), &mut *out, None)
    })
}

pub unsafe extern "system-unwind" fn capabilities2(
    device: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceSurfaceInfo2KHR,
    out: *mut vk::SurfaceCapabilities2KHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let (surface, function) =
            ((*info).surface, |surface| Function::SurfaceCapabilities { surface });
        let down = next.surface2.get_physical_device_surface_capabilities2_khr;
        let asked = ask(next, surface, function, || call_down!(down, device, info, out));
        let mode = chain::find::<vk::SurfacePresentModeEXT>((*info).p_next);
        let mode = mode.map(|mode| PresentMode(mode.present_mode.as_raw()));
        let scaling = chain::find((*out).p_next).map(|scaling| (scaling, mode));
        leave_capabilities(asked, next.known(surface), &mut (*out).surface_capabilities, scaling)
    })
}

pub unsafe extern "system-unwind" fn formats(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut vk::SurfaceFormatKHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let function = |surface| Function::SurfaceFormats { surface };
        let down = next.surface.get_physical_device_surface_formats_khr;
        let (call, result) =
            ask(next, surface, function, || call_down!(down, device, surface, count, out));
        call.leave(result, || Output::Count(*count))
    })
}

pub unsafe extern "system-unwind" fn formats2(
    device: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceSurfaceInfo2KHR,
    count: *mut u32,
    out: *mut vk::SurfaceFormat2KHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let function = |surface| Function::SurfaceFormats { surface };
        let down = next.surface2.get_physical_device_surface_formats2_khr;
        let (call, result) =
            ask(next, (*info).surface, function, || call_down!(down, device, info, count, out));
        call.leave(result, || Output::Count(*count))
    })
}

pub unsafe extern "system-unwind" fn present_modes(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut vk::PresentModeKHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged; the driver has written `count` modes.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let function = |surface| Function::SurfacePresentModes { surface };
        let down = next.surface.get_physical_device_surface_present_modes_khr;
        let (call, result) =
            ask(next, surface, function, || call_down!(down, device, surface, count, out));
        call.leave(result, || {
            if out.is_null() {
                return Output::Count(*count);
            }
            let modes = array::slice(out, *count).iter();
            Output::PresentModes(modes.map(|mode| PresentMode(mode.as_raw())).collect())
        })
    })
}

pub unsafe extern "system-unwind" fn present_rectangles(
    device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: *mut u32,
    out: *mut vk::Rect2D,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = INSTANCES.get(device);
        let function = |surface| Function::PresentRectangles { surface };
        let down = next.swapchain.get_physical_device_present_rectangles_khr;
        let (call, result) =
            ask(next, surface, function, || call_down!(down, device, surface, count, out));
        call.leave(result, || Output::Count(*count))
    })
}
