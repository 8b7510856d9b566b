//! Which of Vulkan's functions are ours.

use std::ffi::{CStr, c_char};

use ash::{khr, vk};
use wsitrace_vulkan_loader::{contain, find_hook};

use crate::device::{self, DEVICES};
use crate::fault::{self, Fault};
use crate::instance::{self, INSTANCES};
use crate::{acquire, extensions, objects, present, query, queue, surface, swapchain};

pub unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    contain(None, || {
        // SAFETY: the loader passes a C string.
        let name = unsafe { CStr::from_ptr(name) };
        let global = global(name);
        if global.is_some() || handle == vk::Instance::null() {
            return global;
        }
        // SAFETY: the instance is alive during the call.
        let instance = unsafe { INSTANCES.get(handle) };
        let next = instance.next.function(name);
        let spoils_x11 = fault::is_on(Fault::StaleX11Extent)
            && name.to_bytes().starts_with(b"vkGetPhysicalDeviceSurfaceCapabilities");
        if !instance.uses_wayland && !spoils_x11 {
            return next;
        }
        let wrapper = next.and_then(|_| on_instance(name).or_else(|| on_device(name)));
        wrapper.or_else(|| of_extension(name).map(|(_, hook)| hook)).or(next)
    })
}

pub unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    contain(None, || {
        // SAFETY: the loader passes a live device and a C string.
        let (device, name) = unsafe { (DEVICES.get(handle), CStr::from_ptr(name)) };
        if let Some((extension, hook)) = of_extension(name)
            && device.provides(extension)
        {
            return Some(hook);
        }
        let next = device.driver.next.function(name)?;
        let wrapper = on_device(name).filter(|_| device.instance.uses_wayland);
        device_life(name).or(wrapper).or(Some(next))
    })
}

fn global(name: &CStr) -> vk::PFN_vkVoidFunction {
    extern "system" fn presence() {}
    if name == wsitrace_reference_api::PRESENCE {
        return Some(presence);
    }
    device_life(name).or(find_hook!(name, {
        "vkGetInstanceProcAddr" => get_instance_proc_addr as vk::PFN_vkGetInstanceProcAddr,
        "vkCreateInstance" => instance::create as vk::PFN_vkCreateInstance,
        "vkDestroyInstance" => instance::destroy as vk::PFN_vkDestroyInstance,
        "vkCreateDevice" => device::create as vk::PFN_vkCreateDevice,
    }))
}

fn device_life(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkGetDeviceProcAddr" => get_device_proc_addr as vk::PFN_vkGetDeviceProcAddr,
        "vkDestroyDevice" => device::destroy as vk::PFN_vkDestroyDevice,
    })
}

/// The loader has all of these, whatever the driver has.
fn on_instance(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkEnumerateDeviceExtensionProperties" => extensions::enumerate
            as vk::PFN_vkEnumerateDeviceExtensionProperties,
        "vkGetPhysicalDeviceFeatures2" | "vkGetPhysicalDeviceFeatures2KHR" => extensions::features
            as vk::PFN_vkGetPhysicalDeviceFeatures2,
        "vkCreateWaylandSurfaceKHR" => surface::create as vk::PFN_vkCreateWaylandSurfaceKHR,
        "vkDestroySurfaceKHR" => surface::destroy as vk::PFN_vkDestroySurfaceKHR,
        "vkGetPhysicalDeviceWaylandPresentationSupportKHR" => query::wayland_support
            as vk::PFN_vkGetPhysicalDeviceWaylandPresentationSupportKHR,
        "vkGetPhysicalDeviceSurfaceSupportKHR" => query::surface_support
            as vk::PFN_vkGetPhysicalDeviceSurfaceSupportKHR,
        "vkGetPhysicalDeviceSurfaceCapabilitiesKHR" => query::capabilities
            as vk::PFN_vkGetPhysicalDeviceSurfaceCapabilitiesKHR,
        "vkGetPhysicalDeviceSurfaceCapabilities2KHR" => query::capabilities2
            as vk::PFN_vkGetPhysicalDeviceSurfaceCapabilities2KHR,
        "vkGetPhysicalDeviceSurfaceCapabilities2EXT" => query::capabilities_with_counters
            as vk::PFN_vkGetPhysicalDeviceSurfaceCapabilities2EXT,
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

/// The driver's functions that meet our queue or our handles.
fn on_device(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkQueueSubmit" => queue::submit as vk::PFN_vkQueueSubmit,
        "vkQueueSubmit2" | "vkQueueSubmit2KHR" => queue::submit2 as vk::PFN_vkQueueSubmit2,
        "vkQueueBindSparse" => queue::bind_sparse as vk::PFN_vkQueueBindSparse,
        "vkQueueWaitIdle" => queue::wait_idle as vk::PFN_vkQueueWaitIdle,
        "vkDeviceWaitIdle" => queue::wait_all_idle as vk::PFN_vkDeviceWaitIdle,
        "vkQueueBeginDebugUtilsLabelEXT" => queue::begin_label
            as vk::PFN_vkQueueBeginDebugUtilsLabelEXT,
        "vkQueueInsertDebugUtilsLabelEXT" => queue::insert_label
            as vk::PFN_vkQueueInsertDebugUtilsLabelEXT,
        "vkQueueEndDebugUtilsLabelEXT" => queue::end_label as vk::PFN_vkQueueEndDebugUtilsLabelEXT,
        "vkCreateImage" => objects::create_image as vk::PFN_vkCreateImage,
        "vkBindImageMemory2" | "vkBindImageMemory2KHR" => objects::bind_images
            as vk::PFN_vkBindImageMemory2,
        "vkSetPrivateData" | "vkSetPrivateDataEXT" => objects::set_private_data
            as vk::PFN_vkSetPrivateData,
        "vkGetPrivateData" | "vkGetPrivateDataEXT" => objects::private_data
            as vk::PFN_vkGetPrivateData,
        "vkDestroyPrivateDataSlot" | "vkDestroyPrivateDataSlotEXT" => objects::destroy_slot
            as vk::PFN_vkDestroyPrivateDataSlot,
        "vkSetDebugUtilsObjectNameEXT" => objects::name as vk::PFN_vkSetDebugUtilsObjectNameEXT,
        "vkSetDebugUtilsObjectTagEXT" => objects::tag as vk::PFN_vkSetDebugUtilsObjectTagEXT,
        "vkDebugMarkerSetObjectNameEXT" => objects::marker_name
            as vk::PFN_vkDebugMarkerSetObjectNameEXT,
        "vkDebugMarkerSetObjectTagEXT" => objects::marker_tag
            as vk::PFN_vkDebugMarkerSetObjectTagEXT,
    })
}

/// A function that we have even if the driver does not, and the extension that turns it on.
fn of_extension(name: &CStr) -> Option<(&'static CStr, unsafe extern "system" fn())> {
    let of_swapchain = find_hook!(name, {
        "vkCreateSwapchainKHR" => swapchain::create as vk::PFN_vkCreateSwapchainKHR,
        "vkDestroySwapchainKHR" => swapchain::destroy as vk::PFN_vkDestroySwapchainKHR,
        "vkGetSwapchainImagesKHR" => swapchain::images as vk::PFN_vkGetSwapchainImagesKHR,
        "vkAcquireNextImageKHR" => acquire::acquire as vk::PFN_vkAcquireNextImageKHR,
        "vkAcquireNextImage2KHR" => acquire::acquire2 as vk::PFN_vkAcquireNextImage2KHR,
        "vkQueuePresentKHR" => present::present as vk::PFN_vkQueuePresentKHR,
        "vkGetDeviceGroupPresentCapabilitiesKHR" => query::group_capabilities
            as vk::PFN_vkGetDeviceGroupPresentCapabilitiesKHR,
        "vkGetDeviceGroupSurfacePresentModesKHR" => query::group_modes
            as vk::PFN_vkGetDeviceGroupSurfacePresentModesKHR,
    });
    let of_others = find_hook!(name, {
        "vkWaitForPresentKHR" => present::wait as vk::PFN_vkWaitForPresentKHR,
        "vkReleaseSwapchainImagesEXT" | "vkReleaseSwapchainImagesKHR" => acquire::release
            as vk::PFN_vkReleaseSwapchainImagesEXT,
    });
    let extension = match name.to_bytes() {
        b"vkWaitForPresentKHR" => khr::present_wait::NAME,
        b"vkReleaseSwapchainImagesEXT" => extensions::EXT_MAINTENANCE,
        b"vkReleaseSwapchainImagesKHR" => extensions::KHR_MAINTENANCE,
        _ => khr::swapchain::NAME,
    };
    Some((extension, of_swapchain.or(of_others)?))
}
