//! A swapchain's life, apart from its frames.

use std::ptr::null_mut;

use ash::vk;
use wsitrace_channel::injection::InjectedCall;
use wsitrace_channel::vulkan::{CreateSwapchain, Function, Output, PresentMode};
use wsitrace_vulkan_loader::{array, call_down, chain, transparent};

use crate::call::Call;
use crate::device::DEVICES;
use crate::neighbours;
use crate::query::extent;
use crate::session::session;

pub unsafe extern "system-unwind" fn create(
    device: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged, and the swapchain that they made.
    transparent(|| unsafe {
        let (next, given) = (DEVICES.get(device), &*info);
        let surface = session().surfaces.get(next.instance, given.surface);
        let scaling = chain::find::<vk::SwapchainPresentScalingCreateInfoEXT>(given.p_next);
        let report = CreateSwapchain {
            surface: surface.number,
            min_image_count: given.min_image_count,
            format: given.image_format.as_raw(),
            color_space: given.image_color_space.as_raw(),
            extent: extent(given.image_extent),
            pre_transform: given.pre_transform.as_raw(),
            present_mode: PresentMode(given.present_mode.as_raw()),
            old_swapchain: next.known(given.old_swapchain).number,
            scaling: scaling.map_or(0, |scaling| scaling.scaling_behavior.as_raw()),
        };
        let mut call = Call::enter(surface.display, Function::CreateSwapchain(report));
        let mut result =
            call_down!(next.swapchain.create_swapchain_khr, device, info, allocator, handle);

        let asked = neighbours::changes_to(given);

        // Even a failure retires `oldSwapchain`, so the driver has to see the call.
        let created = result == vk::Result::SUCCESS;
        let injection =
            created.then(|| session().inject(InjectedCall::CreateSwapchain, surface, |_| true));
        if let Some(injected) = injection.flatten() {
            let unwanted = handle.replace(vk::SwapchainKHR::null());
            call_down!(next.swapchain.destroy_swapchain_khr, device, unwanted, allocator);
            result = call.inject(injected);
        }
        call.leave(result, || {
            let mut images = 0;
            let count = next.swapchain.get_swapchain_images_khr;
            let _ = count(device, *handle, &mut images, null_mut());
            let swapchain =
                session().swapchains.add(device, *handle, surface.display, Some(surface.number));
            Output::Swapchain { swapchain, images, caller: neighbours::caller(), asked }
        })
    })
}

pub unsafe extern "system-unwind" fn destroy(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    allocator: *const vk::AllocationCallbacks,
) {
    transparent(|| {
        let known = session().swapchains.remove(device, swapchain);
        let call =
            Call::enter(known.display, Function::DestroySwapchain { swapchain: known.number });
        // SAFETY: the application's arguments, unchanged.
        unsafe {
            call_down!(
                DEVICES.get(device).swapchain.destroy_swapchain_khr,
                device,
                swapchain,
                allocator
            )
        };
        call.leave_void();
    })
}

pub unsafe extern "system-unwind" fn images(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    count: *mut u32,
    out: *mut vk::Image,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = DEVICES.get(device);
        let known = next.known(swapchain);
        let call =
            Call::enter(known.display, Function::SwapchainImages { swapchain: known.number });
        let result =
            call_down!(next.swapchain.get_swapchain_images_khr, device, swapchain, count, out);
        call.leave(result, || Output::Count(*count))
    })
}

pub unsafe extern "system-unwind" fn release_images(
    device: vk::Device,
    info: *const vk::ReleaseSwapchainImagesInfoEXT,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let (next, given) = (DEVICES.get(device), &*info);
        let known = next.known(given.swapchain);
        let images = array::slice(given.p_image_indices, given.image_index_count).to_vec();
        let function = Function::ReleaseImages { swapchain: known.number, images };
        let call = Call::enter(known.display, function);
        call.leave_with(
            call_down!(next.maintenance.release_swapchain_images_ext, device, info),
            Output::None,
        )
    })
}
