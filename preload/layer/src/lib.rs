//! The Vulkan layer that reports window-system calls to the tap, and marks them among the requests
//! of the application's own Wayland connection.

mod call;
mod device;
mod frame;
mod instance;
mod marks;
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
        "vkCreateInstance" => instance::create as vk::PFN_vkCreateInstance,
        "vkCreateDevice" => device::create as vk::PFN_vkCreateDevice,
    })
}

fn instance_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkDestroyInstance" => instance::destroy as vk::PFN_vkDestroyInstance,
        "vkCreateWaylandSurfaceKHR" => surface::create_wayland as vk::PFN_vkCreateWaylandSurfaceKHR,
        "vkCreateXlibSurfaceKHR" => surface::create_xlib as vk::PFN_vkCreateXlibSurfaceKHR,
        "vkCreateXcbSurfaceKHR" => surface::create_xcb as vk::PFN_vkCreateXcbSurfaceKHR,
        "vkDestroySurfaceKHR" => surface::destroy as vk::PFN_vkDestroySurfaceKHR,
        "vkGetPhysicalDeviceWaylandPresentationSupportKHR" => query::wayland_support
            as vk::PFN_vkGetPhysicalDeviceWaylandPresentationSupportKHR,
        "vkGetPhysicalDeviceXlibPresentationSupportKHR" => query::xlib_support
            as vk::PFN_vkGetPhysicalDeviceXlibPresentationSupportKHR,
        "vkGetPhysicalDeviceXcbPresentationSupportKHR" => query::xcb_support
            as vk::PFN_vkGetPhysicalDeviceXcbPresentationSupportKHR,
        "vkGetPhysicalDeviceSurfaceSupportKHR" => query::surface_support
            as vk::PFN_vkGetPhysicalDeviceSurfaceSupportKHR,
        "vkGetPhysicalDeviceSurfaceCapabilitiesKHR" => query::capabilities
            as vk::PFN_vkGetPhysicalDeviceSurfaceCapabilitiesKHR,
        "vkGetPhysicalDeviceSurfaceCapabilities2KHR" => query::capabilities2
            as vk::PFN_vkGetPhysicalDeviceSurfaceCapabilities2KHR,
        "vkGetPhysicalDeviceSurfaceFormatsKHR" => query::formats
            as vk::PFN_vkGetPhysicalDeviceSurfaceFormatsKHR,
        "vkGetPhysicalDeviceSurfaceFormats2KHR" => query::formats2
            as vk::PFN_vkGetPhysicalDeviceSurfaceFormats2KHR,
        "vkGetPhysicalDeviceSurfacePresentModesKHR" => query::present_modes
            as vk::PFN_vkGetPhysicalDeviceSurfacePresentModesKHR,
        "vkGetPhysicalDevicePresentRectanglesKHR" => query::present_rectangles
            as vk::PFN_vkGetPhysicalDevicePresentRectanglesKHR,
    })
}

fn device_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkGetDeviceProcAddr" => get_device_proc_addr as vk::PFN_vkGetDeviceProcAddr,
        "vkDestroyDevice" => device::destroy as vk::PFN_vkDestroyDevice,
        "vkCreateSwapchainKHR" => swapchain::create as vk::PFN_vkCreateSwapchainKHR,
        "vkDestroySwapchainKHR" => swapchain::destroy as vk::PFN_vkDestroySwapchainKHR,
        "vkGetSwapchainImagesKHR" => swapchain::images as vk::PFN_vkGetSwapchainImagesKHR,
        "vkReleaseSwapchainImagesEXT" | "vkReleaseSwapchainImagesKHR" => swapchain::release_images
            as vk::PFN_vkReleaseSwapchainImagesEXT,
        "vkAcquireNextImageKHR" => frame::acquire as vk::PFN_vkAcquireNextImageKHR,
        "vkAcquireNextImage2KHR" => frame::acquire2 as vk::PFN_vkAcquireNextImage2KHR,
        "vkQueuePresentKHR" => frame::present as vk::PFN_vkQueuePresentKHR,
        "vkWaitForPresentKHR" => frame::wait_for_present as vk::PFN_vkWaitForPresentKHR,
        "vkWaitForPresent2KHR" => frame::wait_for_present2 as frame::WaitForPresent2,
    })
}
