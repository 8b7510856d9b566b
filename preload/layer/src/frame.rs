//! The calls of every frame: acquire, present, and waiting for a present.

use std::ffi::c_void;

use ash::vk;
use wsitrace_channel::injection::InjectedCall;
use wsitrace_channel::vulkan::{Function, Output, PresentMode, PresentedImage, VkResult};
use wsitrace_vulkan_loader::{array, call_down, chain, transparent};

use crate::call::{Call, took_place};
use crate::device::{DEVICES, Device};
use crate::injection::Injected;
use crate::session::{Connection, Object, session};

/// `VkPresentId2KHR` is newer than ash, and laid out like `VkPresentIdKHR`.
const PRESENT_ID_2: vk::StructureType = vk::StructureType::from_raw(1_000_479_001);
/// Stays in a swapchain's result if the driver gives up before it gets there.
const UNWRITTEN: vk::Result = vk::Result::from_raw(i32::MAX);

unsafe fn acquire_with(
    device: &Device,
    swapchain: vk::SwapchainKHR,
    timeout_ns: u64,
    index: *mut u32,
    down: impl FnOnce() -> vk::Result,
) -> vk::Result {
    let known = device.known(swapchain);
    let function = Function::Acquire { swapchain: known.number, timeout_ns };
    let mut call = Call::enter(known.display, function);

    // An acquire that fails must not acquire, and a suboptimal one must.
    let mut suboptimal_due = false;
    let before = session().inject(InjectedCall::Acquire, known, |ordered| {
        suboptimal_due = !ordered.is_error();
        ordered.is_error()
    });
    let failure = before.filter(|injected| injected.is_error());
    let mut result = failure.map_or_else(down, |failure| call.inject(failure));
    if took_place(result) {
        let fits = |ordered: Injected| !ordered.is_error();
        let after = suboptimal_due.then(|| session().inject(InjectedCall::Acquire, known, fits));
        if let Some(suboptimal) = after.unwrap_or(before) {
            result = call.inject(suboptimal);
        }
    }
    // SAFETY: the driver has written the index.
    call.leave(result, || Output::Image(unsafe { *index }))
}

pub unsafe extern "system-unwind" fn acquire(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    timeout: u64,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = DEVICES.get(device);
        let down = next.swapchain.acquire_next_image_khr;
        acquire_with(next, swapchain, timeout, index, || {
            call_down!(down, device, swapchain, timeout, semaphore, fence, index)
        })
    })
}

pub unsafe extern "system-unwind" fn acquire2(
    device: vk::Device,
    info: *const vk::AcquireNextImageInfoKHR,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = DEVICES.get(device);
        let down = next.swapchain.acquire_next_image2_khr;
        acquire_with(next, (*info).swapchain, (*info).timeout, index, || {
            call_down!(down, device, info, index)
        })
    })
}

/// What a present shows, each with its swapchain.
unsafe fn presented(device: &Device, info: &vk::PresentInfoKHR) -> Vec<(Object, PresentedImage)> {
    // SAFETY: the caller has a valid present.
    unsafe {
        let modes = chain::find::<vk::SwapchainPresentModeInfoEXT>(info.p_next)
            .map_or(&[][..], |modes| array::slice(modes.p_present_modes, modes.swapchain_count));
        let ids = chain::find::<vk::PresentIdKHR>(info.p_next)
            .or_else(|| chain::find_raw(info.p_next, PRESENT_ID_2).map(|ids| &*ids))
            .map_or(&[][..], |ids| array::slice(ids.p_present_ids, ids.swapchain_count));
        let swapchains = array::slice(info.p_swapchains, info.swapchain_count);
        let indices = array::slice(info.p_image_indices, info.swapchain_count);
        let describe = |(position, (&swapchain, &image)): (usize, _)| {
            let known = device.known(swapchain);
            let present_mode = modes.get(position).map(|mode| PresentMode(mode.as_raw()));
            let present_id = ids.get(position).copied().unwrap_or(0);
            (known, PresentedImage { swapchain: known.number, image, present_mode, present_id })
        };
        swapchains.iter().zip(indices).enumerate().map(describe).collect()
    }
}

/// A present's result, once some of its swapchains' `own` results may have been replaced.
fn worst(drivers: vk::Result, own: &[vk::Result]) -> vk::Result {
    use vk::Result as R;
    let ranked =
        [R::ERROR_SURFACE_LOST_KHR, R::ERROR_OUT_OF_DATE_KHR, R::SUBOPTIMAL_KHR, R::SUCCESS];
    let first = ranked.into_iter().find(|result| *result == drivers || own.contains(result));
    first.filter(|_| ranked.contains(&drivers)).unwrap_or(drivers)
}

pub unsafe extern "system-unwind" fn present(
    queue: vk::Queue,
    info: *const vk::PresentInfoKHR,
) -> vk::Result {
    transparent(|| {
        // SAFETY: the application passes a live queue and a valid present.
        let (next, given) = unsafe { (DEVICES.get(queue), &*info) };
        // SAFETY: as above.
        let shown = unsafe { presented(next, given) };
        let positions_on =
            |display| shown.iter().enumerate().filter(move |(_, (on, _))| on.display == display);

        let mut calls: Vec<(Option<Connection>, Call)> = Vec::new();
        for &(Object { display, .. }, _) in &shown {
            if calls.iter().all(|(entered, _)| *entered != display) {
                let images = positions_on(display).map(|(_, (_, image))| image.clone()).collect();
                let wait_semaphores = given.wait_semaphore_count;
                let function = Function::Present { images, wait_semaphores };
                calls.push((display, Call::enter(display, function)));
            }
        }

        let mut results = vec![UNWRITTEN; given.swapchain_count as usize];
        let asking = vk::PresentInfoKHR { p_results: results.as_mut_ptr(), ..*given };
        let asking = &asking;
        // SAFETY: the application's arguments, with room for every swapchain's result.
        let result = unsafe { call_down!(next.swapchain.queue_present_khr, queue, asking) };

        // A present that is refused still consumes its semaphores and images, so it goes down.
        let mut session = session();
        for ((known, _), own) in shown.iter().zip(&mut results) {
            let shown = took_place(if *own == UNWRITTEN { result } else { *own });
            let injected = shown.then(|| session.inject(InjectedCall::Present, *known, |_| true));
            let call = calls.iter_mut().find(|(display, _)| *display == known.display);
            if let Some((injected, (_, call))) = injected.flatten().zip(call) {
                *own = call.inject(injected);
            }
        }
        session.count_present();
        drop(session);
        let result = worst(result, &results);

        for (position, own) in results.iter_mut().enumerate() {
            if *own == UNWRITTEN {
                *own = result;
            } else if !given.p_results.is_null() {
                // SAFETY: the application has room for a result for each swapchain.
                unsafe { given.p_results.add(position).write(*own) };
            }
        }
        for (display, call) in calls {
            let own =
                positions_on(display).map(|(position, _)| VkResult(results[position].as_raw()));
            let _ = call.leave_with(result, Output::Results(own.collect()));
        }
        result
    })
}

fn enter_wait(
    device: &Device,
    swapchain: vk::SwapchainKHR,
    present_id: u64,
    timeout_ns: u64,
) -> Call {
    let known = device.known(swapchain);
    let function = Function::WaitForPresent { swapchain: known.number, present_id, timeout_ns };
    Call::enter(known.display, function)
}

pub unsafe extern "system-unwind" fn wait_for_present(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    present_id: u64,
    timeout: u64,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    transparent(|| unsafe {
        let next = DEVICES.get(device);
        let call = enter_wait(next, swapchain, present_id, timeout);
        let down = next.present_wait.wait_for_present_khr;
        call.leave_with(call_down!(down, device, swapchain, present_id, timeout), Output::None)
    })
}

/// `VkPresentWait2InfoKHR`, which is newer than ash.
#[repr(C)]
pub struct PresentWait2Info {
    s_type: vk::StructureType,
    p_next: *const c_void,
    present_id: u64,
    timeout: u64,
}

type WaitForPresent2 =
    unsafe extern "system" fn(vk::Device, vk::SwapchainKHR, *const PresentWait2Info) -> vk::Result;

pub unsafe extern "system-unwind" fn wait_for_present2(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    info: *const PresentWait2Info,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged, for the function of that name.
    transparent(|| unsafe {
        let next = DEVICES.get(device);
        let down: Option<WaitForPresent2> =
            std::mem::transmute(next.next.function(c"vkWaitForPresent2KHR"));
        let Some(down) = down else { return vk::Result::ERROR_EXTENSION_NOT_PRESENT };
        let call = enter_wait(next, swapchain, (*info).present_id, (*info).timeout);
        call.leave_with(call_down!(down, device, swapchain, info), Output::None)
    })
}
