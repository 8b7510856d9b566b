//! The calls outside the WSI extensions that can name one of our handles, which the driver must
//! never see.

use ash::vk::{self, Handle};
use wsitrace_vulkan_loader::{array, chain, contain, entry, lock};

use crate::device::{DEVICES, Device};
use crate::fallible;
use crate::swapchain::Swapchain;

const SWAPCHAIN_BINDING: vk::StructureType =
    vk::StructureType::BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR;

pub unsafe extern "system" fn create_image(
    handle: vk::Device,
    info: *const vk::ImageCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    out: *mut vk::Image,
) -> vk::Result {
    // SAFETY: the application's arguments. An alias has to be made just as the original was.
    entry(|| unsafe {
        let device = DEVICES.get(handle);
        let down = device.driver.raw.fp_v1_0().create_image;
        let alias = chain::find::<vk::ImageSwapchainCreateInfoKHR>((*info).p_next);
        match alias.and_then(|alias| device.swapchains.get(alias.swapchain)) {
            Some(ours) => ours.template.with_info(|info| down(handle, info, allocator, out)),
            None => down(handle, info, allocator, out),
        }
    })
}

pub unsafe extern "system" fn bind_images(
    handle: vk::Device,
    count: u32,
    binds: *const vk::BindImageMemoryInfo,
) -> vk::Result {
    // SAFETY: the application's arguments, with an image's memory in place of its swapchain.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        let mut binds = array::slice(binds, count).to_vec();
        let mut unlinked = Vec::new();
        for bind in &mut binds {
            if let Some(alias) = chain::find::<vk::BindImageMemorySwapchainInfoKHR>(bind.p_next)
                && let Some(ours) = device.swapchains.get(alias.swapchain)
            {
                let image = ours.images.get(alias.image_index as usize);
                bind.memory = image.ok_or(vk::Result::ERROR_UNKNOWN)?.memory.raw;
                bind.memory_offset = 0;
                unlinked
                    .push(chain::unlink(&raw mut bind.p_next, |kind| kind == SWAPCHAIN_BINDING));
            }
        }
        Ok((device.driver.raw.fp_v1_1().bind_image_memory2)(handle, count, binds.as_ptr()))
    })
}

unsafe fn swapchain(device: &Device, kind: vk::ObjectType, object: u64) -> Option<&Swapchain> {
    let handle = (kind == vk::ObjectType::SWAPCHAIN_KHR).then(|| Handle::from_raw(object))?;
    // SAFETY: the callers' object is alive during the call.
    unsafe { device.swapchains.get(handle) }
}

pub unsafe extern "system" fn set_private_data(
    handle: vk::Device,
    kind: vk::ObjectType,
    object: u64,
    slot: vk::PrivateDataSlot,
    data: u64,
) -> vk::Result {
    // SAFETY: the application's arguments.
    entry(|| unsafe {
        let device = DEVICES.get(handle);
        let Some(ours) = swapchain(device, kind, object) else {
            return (device.driver.raw.fp_v1_3().set_private_data)(
                handle, kind, object, slot, data,
            );
        };
        lock(&ours.private_data).insert(slot, data);
        vk::Result::SUCCESS
    })
}

pub unsafe extern "system" fn private_data(
    handle: vk::Device,
    kind: vk::ObjectType,
    object: u64,
    slot: vk::PrivateDataSlot,
    out: *mut u64,
) {
    // SAFETY: the application's arguments.
    contain((), || unsafe {
        let device = DEVICES.get(handle);
        match swapchain(device, kind, object) {
            Some(ours) => *out = lock(&ours.private_data).get(&slot).copied().unwrap_or(0),
            None => (device.driver.raw.fp_v1_3().get_private_data)(handle, kind, object, slot, out),
        }
    })
}

/// A later slot may get the same handle, and has to start empty.
pub unsafe extern "system" fn destroy_slot(
    handle: vk::Device,
    slot: vk::PrivateDataSlot,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application's arguments, unchanged.
    contain((), || unsafe {
        let device = DEVICES.get(handle);
        device.swapchains.for_each(|ours| lock(&ours.private_data).retain(|&key, _| key != slot));
        device.driver.raw.destroy_private_data_slot(slot, allocator.as_ref());
    })
}

/// Hands a name or a tag down, unless it is for one of our objects: nothing of ours prints them.
unsafe fn annotate(
    handle: vk::Device,
    object: u64,
    down: impl FnOnce(&Device) -> vk::Result,
) -> vk::Result {
    entry(|| {
        // SAFETY: the callers have a live device.
        let device = unsafe { DEVICES.get(handle) };
        let ours = device.swapchains.contains(object) || device.instance.surfaces.contains(object);
        if ours { vk::Result::SUCCESS } else { down(device) }
    })
}

macro_rules! annotations {
    ($($hook:ident($info:ident.$object:ident) => $table:ident.$down:ident;)*) => {$(
        pub unsafe extern "system" fn $hook(device: vk::Device, info: *const vk::$info) -> vk::Result {
            // SAFETY: the application's arguments, unchanged.
            unsafe { annotate(device, (*info).$object, |next| (next.$table.$down)(device, info)) }
        }
    )*};
}

annotations! {
    name(DebugUtilsObjectNameInfoEXT.object_handle) => debug_utils.set_debug_utils_object_name_ext;
    tag(DebugUtilsObjectTagInfoEXT.object_handle) => debug_utils.set_debug_utils_object_tag_ext;
    marker_name(DebugMarkerObjectNameInfoEXT.object) => debug_marker.debug_marker_set_object_name_ext;
    marker_tag(DebugMarkerObjectTagInfoEXT.object) => debug_marker.debug_marker_set_object_tag_ext;
}
