//! The Vulkan layer that reports window-system calls to the tap, and marks them among the requests
//! of the application's own Wayland connection.

mod call;
mod device;
mod frame;
mod injection;
mod instance;
mod neighbours;
mod query;
mod session;
mod surface;
mod swapchain;
mod x11;

use std::ffi::{CStr, c_char};

use ash::vk;
use wsitrace_vulkan_loader::loader::Negotiation;
use wsitrace_vulkan_loader::{contain, find_hook};

use device::DEVICES;
use instance::INSTANCES;

#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
extern "system" fn negotiate(negotiation: &mut Negotiation) -> vk::Result {
    negotiation.accept(get_instance_proc_addr, get_device_proc_addr)
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    contain(None, || {
        // SAFETY: the loader passes a C string.
        let name = unsafe { CStr::from_ptr(name) };
        let global = global_hook(name);
        if global.is_some() || instance == vk::Instance::null() {
            return global;
        }
        // SAFETY: the instance is alive during the call.
        let next = unsafe { INSTANCES.get(instance) }.next.function(name)?;
        instance_hook(name).or_else(|| device_hook(name)).or(Some(next))
    })
}

unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    contain(None, || {
        // SAFETY: the loader passes a live device and a C string.
        let (device, name) = unsafe { (DEVICES.get(device), CStr::from_ptr(name)) };
        let next = device.next.function(name)?;
        device_hook(name).or(Some(next))
    })
}

fn global_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkGetInstanceProcAddr" => get_instance_proc_addr as vk::PFN_vkGetInstanceProcAddr,
        "vkCreateInstance" => instance::create,
        "vkCreateDevice" => device::create,
    })
}

fn instance_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkDestroyInstance" => instance::destroy,
        "vkCreateWaylandSurfaceKHR" => surface::create_wayland,
        "vkCreateXlibSurfaceKHR" => surface::create_xlib,
        "vkCreateXcbSurfaceKHR" => surface::create_xcb,
        "vkDestroySurfaceKHR" => surface::destroy,
        "vkGetPhysicalDeviceWaylandPresentationSupportKHR" => query::wayland_support,
        "vkGetPhysicalDeviceXlibPresentationSupportKHR" => query::xlib_support,
        "vkGetPhysicalDeviceXcbPresentationSupportKHR" => query::xcb_support,
        "vkGetPhysicalDeviceSurfaceSupportKHR" => query::surface_support,
        "vkGetPhysicalDeviceSurfaceCapabilitiesKHR" => query::capabilities,
        "vkGetPhysicalDeviceSurfaceCapabilities2KHR" => query::capabilities2,
        "vkGetPhysicalDeviceSurfaceFormatsKHR" => query::formats,
        "vkGetPhysicalDeviceSurfaceFormats2KHR" => query::formats2,
        "vkGetPhysicalDeviceSurfacePresentModesKHR" => query::present_modes,
        "vkGetPhysicalDevicePresentRectanglesKHR" => query::present_rectangles,
    })
}

fn device_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkGetDeviceProcAddr" => get_device_proc_addr as vk::PFN_vkGetDeviceProcAddr,
        "vkDestroyDevice" => device::destroy,
        "vkCreateSwapchainKHR" => swapchain::create,
        "vkDestroySwapchainKHR" => swapchain::destroy,
        "vkGetSwapchainImagesKHR" => swapchain::images,
        "vkReleaseSwapchainImagesEXT" | "vkReleaseSwapchainImagesKHR" => swapchain::release_images,
        "vkAcquireNextImageKHR" => frame::acquire,
        "vkAcquireNextImage2KHR" => frame::acquire2,
        "vkQueuePresentKHR" => frame::present,
        "vkWaitForPresentKHR" => frame::wait_for_present,
        "vkWaitForPresent2KHR" => frame::wait_for_present2,
    })
}
