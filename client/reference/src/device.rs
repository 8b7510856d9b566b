//! Devices.

use std::ffi::{CStr, CString, c_void};
use std::sync::Arc;

use ash::{ext, khr, vk};
use wsitrace_vulkan_loader::loader::NextDevice;
use wsitrace_vulkan_loader::{Registry, array, chain, contain};

use crate::extensions::{PROVIDED, is_our_feature, lists};
use crate::fallible;
use crate::host::{Allocator, Handles};
use crate::instance::{INSTANCES, Instance};
use crate::late_release::EarlyImages;
use crate::queue::Queues;
use crate::swapchain::Swapchain;

const FOR_DMABUF: [&CStr; 4] = [
    khr::external_memory::NAME,
    khr::external_memory_fd::NAME,
    ext::external_memory_dma_buf::NAME,
    ext::queue_family_foreign::NAME,
];

pub static DEVICES: Registry<Device> = Registry::new();

pub struct Device {
    pub instance: Arc<Instance>,
    pub physical: vk::PhysicalDevice,
    pub driver: Arc<Driver>,
    pub allocator: Allocator,
    pub queues: Queues,
    pub swapchains: Handles<vk::SwapchainKHR, Swapchain>,
    pub early_images: EarlyImages,
    /// Whether a second image may share a swapchain image's memory.
    pub can_alias: bool,
    /// For the swapchains of other platforms.
    pub foreign: khr::swapchain::DeviceFn,
    pub debug_utils: ext::debug_utils::DeviceFn,
    pub debug_marker: ext::debug_marker::DeviceFn,
    provided: Vec<&'static CStr>,
}

/// What our own Vulkan objects need of a device.
pub struct Driver {
    pub next: NextDevice,
    pub raw: ash::Device,
    pub memory: vk::PhysicalDeviceMemoryProperties,
    /// Present if memory can be exported as a dmabuf.
    pub export: Option<khr::external_memory_fd::DeviceFn>,
}

impl Device {
    /// Whether the application has turned on `extension`, and it is ours.
    pub fn provides(&self, extension: &CStr) -> bool {
        self.provided.contains(&extension)
    }

    /// The driver's `vkReleaseSwapchainImagesKHR`, which it has if it has swapchain maintenance.
    pub fn foreign_release(&self) -> Option<vk::PFN_vkReleaseSwapchainImagesEXT> {
        let found = under_any_name(&self.driver.next, c"vkReleaseSwapchainImages");
        // SAFETY: it is null, or has the type of its name.
        unsafe { std::mem::transmute(found) }
    }
}

/// Finds a function under its own name, or that of the extension which it was promoted from.
fn under_any_name(next: &NextDevice, name: &CStr) -> *const c_void {
    let spellings = ["", "KHR", "EXT"].into_iter();
    spellings
        .filter_map(|suffix| CString::new([name.to_bytes(), suffix.as_bytes()].concat()).ok())
        .map(|spelling| next.lookup()(&spelling))
        .find(|function| !function.is_null())
        .unwrap_or(std::ptr::null())
}

pub unsafe extern "system" fn create(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments, and the driver is asked only for what it has.
    fallible(|| unsafe {
        let (instance, mut info) = (INSTANCES.get(physical).clone(), *info);
        let mut enabled =
            array::names(info.pp_enabled_extension_names, info.enabled_extension_count);
        let provided: Vec<_> = (PROVIDED.iter().map(|provided| provided.name))
            .filter(|name| instance.uses_wayland && enabled.contains(name))
            .collect();
        let presents = provided.contains(&khr::swapchain::NAME);

        // The driver keeps those that it has: its own swapchains and the present layout need them.
        let offered = instance.driver_extensions(physical)?;
        enabled.retain(|name| !provided.contains(name) || lists(&offered, name));
        let exports = presents
            && FOR_DMABUF.iter().all(|name| lists(&offered, name))
            && instance.exports_dmabuf(physical);
        if exports {
            enabled.retain(|name| !FOR_DMABUF.contains(name));
            enabled.extend(FOR_DMABUF);
        }
        let names: Vec<_> = enabled.iter().map(|name| name.as_ptr()).collect();
        info = info.enabled_extension_names(&names);
        let unknown_below = |s_type| {
            let mut owners = PROVIDED.iter().filter(|provided| provided.feature == Some(s_type));
            instance.uses_wayland
                && is_our_feature(s_type)
                && owners.all(|owner| !enabled.contains(&owner.name))
        };
        let unlinked = chain::unlink(&raw mut info.p_next, unknown_below);
        let next = NextDevice::create(&instance.next, physical, &info, allocator, handle)?;
        drop(unlinked);

        let lookup = next.lookup();
        // An instance extension's function is not always found through the device.
        let or_instance = |name: &CStr| match lookup(name) {
            found if found.is_null() => instance.next.lookup()(name),
            found => found,
        };
        let driver = Arc::new(Driver {
            next,
            raw: ash::Device::load_with(|name| under_any_name(&next, name), next.handle),
            memory: instance.raw.get_physical_device_memory_properties(physical),
            export: exports.then(|| khr::external_memory_fd::DeviceFn::load(lookup)),
        });
        let asked = array::slice(info.p_queue_create_infos, info.queue_create_info_count);
        let queues = Queues::new(&driver, if presents { asked } else { &[] })
            .inspect_err(|_| driver.raw.destroy_device(allocator.as_ref()))?;
        let api_version = instance.api_version.min(instance.properties(physical).api_version);
        let device = Device {
            physical,
            driver,
            allocator: Allocator::new(allocator).or(instance.allocator),
            queues,
            swapchains: Handles::new(),
            early_images: EarlyImages::default(),
            can_alias: api_version >= vk::API_VERSION_1_1
                || enabled.contains(&khr::bind_memory2::NAME),
            foreign: khr::swapchain::DeviceFn::load(lookup),
            debug_utils: ext::debug_utils::DeviceFn::load(or_instance),
            debug_marker: ext::debug_marker::DeviceFn::load(lookup),
            provided,
            instance,
        };
        DEVICES.insert(next.handle, device);
        Ok(vk::Result::SUCCESS)
    })
}

pub unsafe extern "system" fn destroy(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the device.
    contain((), || unsafe {
        if let Some(device) = DEVICES.remove(handle) {
            device.driver.raw.destroy_device(allocator.as_ref());
        }
    })
}
