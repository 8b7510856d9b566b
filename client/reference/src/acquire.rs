//! Acquiring images, and giving them back unused.

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_vulkan_loader::{array, entry, lock};

use crate::device::{DEVICES, Device};
use crate::fault::{self, Fault};
use crate::swapchain::{Frames, Swapchain};
use crate::{deadline, fallible};

impl Frames {
    /// The place in `unacquired` of the first image that may be drawn into.
    fn first_free(&self) -> Option<usize> {
        let released = self.unacquired.iter().position(|&image| self.buffers[image].is_released());
        let careless = fault::is_on(Fault::WriteHeldBuffer) && !self.unacquired.is_empty();
        // The newest image's buffer is released only after another present.
        let early = fault::is_like_nvidia() && self.unacquired.len() > 1;
        released.or((careless || early).then_some(0))
    }

    /// Takes an image back from the application.
    pub fn take_back(&mut self, image: usize) {
        if image < self.buffers.len() && !self.unacquired.contains(&image) {
            self.unacquired.push_back(image);
        }
    }
}

unsafe fn next_image(
    device: &Device,
    swapchain: &Swapchain,
    info: &vk::AcquireNextImageInfoKHR,
    index: *mut u32,
) -> VkResult<vk::Result> {
    let _serial = fault::global_lock();
    if swapchain.is_retired() {
        return Err(vk::Result::ERROR_OUT_OF_DATE_KHR);
    }
    let (window, mut frames) = (&swapchain.surface.window, lock(&swapchain.frames));
    let until = deadline(info.timeout).filter(|_| !fault::is_on(Fault::IgnoreTimeout));
    let signal = |&image: &usize| frames.buffers[image].release_signal();
    let signals: Vec<_> = frames.unacquired.iter().filter_map(signal).collect();
    let Some(place) = window.link.wait(until, &signals, || frames.first_free())? else {
        return Ok(if info.timeout == 0 { vk::Result::NOT_READY } else { vk::Result::TIMEOUT });
    };

    let image = frames.unacquired[place];
    if fault::is_like_nvidia() {
        device.early_images.add(info, image);
    }
    // The image's last copy ended inside its present, so there is nothing to wait for.
    let semaphores = [info.semaphore];
    let semaphores = if info.semaphore == vk::Semaphore::null() { &[] } else { &semaphores[..] };
    let batch = vk::SubmitInfo::default().signal_semaphores(semaphores);
    // SAFETY: the application passes an unsignalled semaphore or fence, and room for the index.
    unsafe {
        device.submit(device.queues.borrowed(), &[batch], info.fence)?;
        *index = image as u32;
    }
    frames.unacquired.remove(place);
    if fault::is_on(Fault::AttachInAcquire) {
        window.surface.attach(Some(&frames.buffers[image].wayland), 0, 0);
    }
    Ok(swapchain.status())
}

pub unsafe extern "system" fn acquire(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    timeout: u64,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the application's arguments.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        let Some(ours) = device.swapchains.get(swapchain) else {
            let down = device.foreign.acquire_next_image_khr;
            return Ok(down(handle, swapchain, timeout, semaphore, fence, index));
        };
        let info = vk::AcquireNextImageInfoKHR {
            swapchain,
            timeout,
            semaphore,
            fence,
            ..Default::default()
        };
        next_image(device, ours, &info, index)
    })
}

pub unsafe extern "system" fn acquire2(
    handle: vk::Device,
    info: *const vk::AcquireNextImageInfoKHR,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the application's arguments.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        match device.swapchains.get((*info).swapchain) {
            Some(ours) => next_image(device, ours, &*info, index),
            None => Ok((device.foreign.acquire_next_image2_khr)(handle, info, index)),
        }
    })
}

pub unsafe extern "system" fn release(
    handle: vk::Device,
    info: *const vk::ReleaseSwapchainImagesInfoEXT,
) -> vk::Result {
    // SAFETY: the application's arguments.
    entry(|| unsafe {
        let (device, info) = (DEVICES.get(handle), &*info);
        let Some(ours) = device.swapchains.get(info.swapchain) else {
            let down = device.foreign_release();
            return down.map_or(vk::Result::ERROR_UNKNOWN, |down| down(handle, info));
        };
        let mut frames = lock(&ours.frames);
        for &image in array::slice(info.p_image_indices, info.image_index_count) {
            frames.take_back(image as usize);
        }
        vk::Result::SUCCESS
    })
}
