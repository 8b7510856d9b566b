//! Devices.

use std::ffi::CStr;

use ash::{ext, khr, vk};
use wsitrace_channel::vulkan::{Function, Output};
use wsitrace_vulkan_loader::loader::NextDevice;
use wsitrace_vulkan_loader::{Registry, array, call_down, transparent};

use crate::call::Call;
use crate::instance::{INSTANCES, Instance, text};
use crate::neighbours;
use crate::session::{Object, session};

pub static DEVICES: Registry<Device> = Registry::new();

pub struct Device {
    pub next: NextDevice,
    pub instance: vk::Instance,
    destroy: vk::PFN_vkDestroyDevice,
    pub swapchain: khr::swapchain::DeviceFn,
    pub present_wait: khr::present_wait::DeviceFn,
    pub maintenance: ext::swapchain_maintenance1::DeviceFn,
}

impl Device {
    fn new(next: NextDevice, instance: vk::Instance) -> Self {
        let lookup = next.lookup();
        let or_promoted = |name: &CStr| match lookup(name) {
            found if found.is_null() => lookup(c"vkReleaseSwapchainImagesKHR"),
            found => found,
        };
        Self {
            next,
            instance,
            destroy: ash::DeviceFnV1_0::load(lookup).destroy_device,
            swapchain: khr::swapchain::DeviceFn::load(lookup),
            present_wait: khr::present_wait::DeviceFn::load(lookup),
            maintenance: ext::swapchain_maintenance1::DeviceFn::load(or_promoted),
        }
    }

    pub fn known(&self, swapchain: vk::SwapchainKHR) -> Object {
        session().swapchains.get(self.next.handle, swapchain)
    }
}

/// The names of the device and of its driver.
unsafe fn describe(instance: &Instance, physical_device: vk::PhysicalDevice) -> (String, String) {
    let mut properties = vk::PhysicalDeviceProperties::default();
    // SAFETY: the caller has a live physical device.
    unsafe { (instance.core.get_physical_device_properties)(physical_device, &mut properties) };
    let device = properties.device_name_as_c_str().map(text).unwrap_or_default();
    let Some(query) =
        instance.properties2.filter(|_| properties.api_version >= vk::API_VERSION_1_2)
    else {
        return (device, format!("version {:#x}", properties.driver_version));
    };
    let version = properties.driver_version;
    let mut driver = vk::PhysicalDeviceDriverProperties::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
    // SAFETY: as above, and Vulkan 1.2 has the structure.
    unsafe { query(physical_device, &mut properties) };
    let words = [driver.driver_name_as_c_str(), driver.driver_info_as_c_str()];
    let [name, mut info] = words.map(|word| word.map(text).unwrap_or_default());
    if info.is_empty() {
        let parts = [vk::api_version_major, vk::api_version_minor, vk::api_version_patch];
        info = parts.map(|part| part(version).to_string()).join(".");
    }
    (device, format!("{name} {info}"))
}

pub unsafe extern "system-unwind" fn create(
    physical_device: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments.
    transparent(|| unsafe {
        let (instance, info) = (INSTANCES.get(physical_device), &*info);
        let (device, driver) = describe(instance, physical_device);
        let extensions =
            array::names(info.pp_enabled_extension_names, info.enabled_extension_count);
        let extensions = extensions.into_iter().map(text).collect();
        let call = Call::enter(None, Function::CreateDevice { device, driver, extensions });
        neighbours::watch_driver(info);
        let created = NextDevice::create(&instance.next, physical_device, info, allocator, handle);
        if let Ok(next) = created {
            DEVICES.insert(next.handle, Device::new(next, instance.next.handle));
        }
        let driver = || neighbours::driver().map_or(Output::None, Output::Driver);
        call.leave(created.err().unwrap_or(vk::Result::SUCCESS), driver)
    })
}

pub unsafe extern "system-unwind" fn destroy(
    device: vk::Device,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the device.
    transparent(|| unsafe {
        let Some(known) = DEVICES.remove(device) else { return };
        let call = Call::enter(None, Function::DestroyDevice {});
        call_down!(known.destroy, device, allocator);
        call.leave_void();
    })
}
