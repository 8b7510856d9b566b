//! Presenting, and waiting for a present.

use std::mem::transmute;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_vulkan_loader::{array, chain, lock};

use crate::device::{DEVICES, Device};
use crate::fault::{self, Fault};
use crate::swapchain::{Frames, Swapchain};
use crate::transfer::Source;
use crate::wayland::{Commit, SurfaceObjects};
use crate::{deadline, fallible};

/// How long a present waits for frame callbacks, which a hidden window never gets.
const PATIENCE: Duration = Duration::from_secs(1);
/// With several swapchains, the first of these that any of them has is the call's result.
const PRECEDENCE: [vk::Result; 3] = [
    vk::Result::ERROR_DEVICE_LOST,
    vk::Result::ERROR_SURFACE_LOST_KHR,
    vk::Result::ERROR_OUT_OF_DATE_KHR,
];

/// One swapchain's part of a present.
struct Request<'a> {
    handle: vk::SwapchainKHR,
    /// `None` for another platform's.
    ours: Option<&'a Swapchain>,
    image: u32,
    /// Empty if all of the image has changed.
    changed: &'a [vk::RectLayerKHR],
    id: u64,
    mode: Option<vk::PresentModeKHR>,
    fence: vk::Fence,
}

unsafe fn requests<'a>(device: &'a Device, info: &vk::PresentInfoKHR) -> Vec<Request<'a>> {
    // SAFETY: the caller has a valid present, whose arrays all have an item for each swapchain.
    unsafe {
        let (more, count) = (info.p_next, info.swapchain_count);
        let regions = chain::find::<vk::PresentRegionsKHR>(more).map(|all| all.p_regions);
        let ids = chain::find::<vk::PresentIdKHR>(more).map(|all| all.p_present_ids);
        let modes =
            chain::find::<vk::SwapchainPresentModeInfoEXT>(more).map(|all| all.p_present_modes);
        let fences = chain::find::<vk::SwapchainPresentFenceInfoEXT>(more).map(|all| all.p_fences);
        let request = |(at, &handle): (usize, _)| Request {
            handle,
            ours: device.swapchains.get(handle),
            image: *info.p_image_indices.add(at),
            changed: item(regions, at)
                .map_or(&[], |region| array::slice(region.p_rectangles, region.rectangle_count)),
            id: item(ids, at).unwrap_or(0),
            mode: item(modes, at),
            fence: item(fences, at).unwrap_or_default(),
        };
        array::slice(info.p_swapchains, count).iter().enumerate().map(request).collect()
    }
}

/// An item of an array that may be absent or null.
unsafe fn item<T: Copy>(items: Option<*const T>, index: usize) -> Option<T> {
    // SAFETY: the caller knows that an array has that many.
    items.filter(|items| !items.is_null()).map(|items| unsafe { *items.add(index) })
}

/// Records the copy of `image`, into a new buffer if the window's size has changed.
fn record(swapchain: &Swapchain, image: usize, family: u32) -> VkResult<vk::CommandBuffer> {
    let mut frames = lock(&swapchain.frames);
    let Frames { buffers, transfer, .. } = &mut *frames;
    let buffer = buffers.get_mut(image).ok_or(vk::Result::ERROR_UNKNOWN)?;
    let (extent, size) = (swapchain.template.extent, swapchain.window_size());
    if buffer.size != size {
        *buffer = swapchain.maker.buffer(extent, size)?;
    }
    let source = Source { image: swapchain.images[image].object.raw, extent };
    transfer.record(&swapchain.maker, family, source, buffer)
}

/// Runs `copies` once the present's semaphores are signalled, and waits for them. A buffer's pixels
/// must be ready when it is committed, and that has to happen inside this call.
unsafe fn run(
    device: &Device,
    queue: vk::Queue,
    info: &vk::PresentInfoKHR,
    copies: &[vk::CommandBuffer],
    done: vk::Fence,
) -> VkResult<()> {
    let stages = vec![vk::PipelineStageFlags::ALL_COMMANDS; info.wait_semaphore_count as usize];
    // SAFETY: the caller has a valid present, recorded copies, and a fence that is not in use.
    unsafe {
        let batch = vk::SubmitInfo::default()
            .wait_semaphores(array::slice(info.p_wait_semaphores, info.wait_semaphore_count))
            .wait_dst_stage_mask(&stages)
            .command_buffers(copies);
        device.driver.raw.reset_fences(&[done])?;
        device.submit(queue, &[batch], done)?;
        device.driver.raw.wait_for_fences(&[done], true, u64::MAX).map_err(past_undoing)
    }
}

/// Any other error would promise that the semaphores are untouched.
fn past_undoing(_: vk::Result) -> vk::Result {
    vk::Result::ERROR_DEVICE_LOST
}

/// Commits an image that has been copied.
unsafe fn show(
    swapchain: &Swapchain,
    request: &Request,
    objects: Arc<SurfaceObjects>,
    until: Instant,
) -> VkResult<vk::Result> {
    let mut frames = lock(&swapchain.frames);
    let mode = request.mode.unwrap_or(frames.mode);
    frames.mode = mode;
    let buffer = &mut frames.buffers[request.image as usize];
    let changed = if swapchain.surface.has_own_size() { &[] } else { request.changed };
    let commit = Commit {
        // SAFETY: the caller's promise.
        attachment: unsafe { buffer.hand_over() }.map_err(past_undoing)?,
        changed: changed.to_vec(),
        mode,
        id: (request.id != 0).then(|| (request.id, swapchain.finished.clone())),
        presenter: swapchain.presenter.clone(),
        objects,
    };
    drop(frames);
    let until = (!fault::is_on(Fault::WaitForever)).then_some(until);
    swapchain.surface.window.present(commit, until)?;
    swapchain.delivered.fetch_max(request.id, Ordering::SeqCst);
    Ok(swapchain.status())
}

/// Presents to one of the driver's swapchains, whose semaphores have been waited for.
unsafe fn show_foreign(device: &Device, queue: vk::Queue, request: &Request) -> vk::Result {
    let (swapchains, images) = ([request.handle], [request.image]);
    let info = vk::PresentInfoKHR::default().swapchains(&swapchains).image_indices(&images);
    let _turn = device.queues.turn(queue);
    // SAFETY: the caller has the application's swapchain and image.
    unsafe { (device.foreign.queue_present_khr)(queue, &info) }
}

unsafe fn signal_fences(device: &Device, queue: vk::Queue, requests: &[Request]) -> VkResult<()> {
    let mut fences = requests.iter().map(|one| one.fence).filter(|&one| one != vk::Fence::null());
    // SAFETY: the application passes unsignalled fences.
    fences.try_for_each(|fence| unsafe { device.submit(queue, &[], fence) }).map_err(past_undoing)
}

fn overall(results: &[vk::Result]) -> vk::Result {
    let ranked = PRECEDENCE.into_iter().find(|error| results.contains(error));
    let error = results.iter().copied().find(|result| result.as_raw() < 0);
    let warning = results.iter().copied().find(|&result| result != vk::Result::SUCCESS);
    ranked.or(error).or(warning).unwrap_or(vk::Result::SUCCESS)
}

pub unsafe extern "system" fn present(
    queue: vk::Queue,
    info: *const vk::PresentInfoKHR,
) -> vk::Result {
    // SAFETY: the application's arguments; each image is shown only after its copy has ended.
    fallible(|| unsafe {
        let (device, info) = (DEVICES.get(queue), &*info);
        let requests = requests(device, info);
        let Some(first) = requests.iter().find_map(|request| request.ours) else {
            return present_foreign(device, queue, info, &requests);
        };
        let _serial = fault::global_lock();
        let family = device.queues.family(queue).ok_or(vk::Result::ERROR_UNKNOWN)?;

        // A swapchain that is out of date or lost still consumes the semaphores and its image.
        let mut copies = Vec::new();
        let mut plans = Vec::new();
        for request in &requests {
            if let Some(ours) = request.ours.filter(|_| fault::is_like_nvidia()) {
                // A lost connection shows in the plan.
                let _ = ours.await_release(request.image as usize);
            }
            let plan = request.ours.map(|ours| (ours, ours.objects()));
            if let Some((ours, Ok(_))) = plan {
                copies.push(record(ours, request.image as usize, family)?);
            }
            plans.push(plan);
        }
        let done = lock(&first.frames).transfer.done.raw;
        run(device, queue, info, &copies, done)?;

        let until = Instant::now() + PATIENCE;
        let finish = |(request, plan): (&Request, Option<(&Swapchain, VkResult<_>)>)| {
            let Some((ours, objects)) = plan else { return show_foreign(device, queue, request) };
            let result = objects.and_then(|objects| show(ours, request, objects, until));
            lock(&ours.frames).take_back(request.image as usize);
            result.unwrap_or_else(|error| error)
        };
        let results: Vec<_> = requests.iter().zip(plans).map(finish).collect();
        if !info.p_results.is_null() {
            info.p_results.copy_from_nonoverlapping(results.as_ptr(), results.len());
        }
        signal_fences(device, queue, &requests)?;
        Ok(overall(&results))
    })
}

/// Hands down a present that has none of our swapchains.
unsafe fn present_foreign(
    device: &Device,
    queue: vk::Queue,
    info: &vk::PresentInfoKHR,
    requests: &[Request],
) -> VkResult<vk::Result> {
    let turn = device.queues.turn(queue);
    // SAFETY: the application's arguments, unchanged.
    let result = unsafe { (device.foreign.queue_present_khr)(queue, info) };
    drop(turn);
    if device.foreign_release().is_none() {
        // SAFETY: a driver without swapchain maintenance has left the fences alone.
        unsafe { signal_fences(device, queue, requests)? };
    }
    Ok(result)
}

pub unsafe extern "system" fn wait(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    id: u64,
    timeout: u64,
) -> vk::Result {
    // SAFETY: the application's arguments; the driver's function is cast to the type of its name.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        let Some(ours) = device.swapchains.get(swapchain) else {
            let down: Option<vk::PFN_vkWaitForPresentKHR> =
                transmute(device.driver.next.function(c"vkWaitForPresentKHR"));
            return Ok(down.ok_or(vk::Result::ERROR_UNKNOWN)?(handle, swapchain, id, timeout));
        };
        let outcome = || {
            let retired = ours.is_retired();
            let reached = if retired { &ours.delivered } else { &ours.finished };
            let success = (reached.load(Ordering::SeqCst) >= id).then_some(vk::Result::SUCCESS);
            success.or(retired.then_some(vk::Result::ERROR_OUT_OF_DATE_KHR))
        };
        let outcome = ours.surface.window.link.wait(deadline(timeout), &[], outcome)?;
        Ok(outcome.unwrap_or(vk::Result::TIMEOUT))
    })
}
