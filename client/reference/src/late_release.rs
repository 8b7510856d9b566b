//! With NVIDIA's habits, an acquire may give an image whose buffer the compositor still holds. The
//! work that waits for its semaphore then starts only at the release.
//!
//! Core Vulkan cannot make a queue wait for what has not been submitted, so that work is held back
//! inside its submit. Mesa's submit threads do the same.

use std::collections::BTreeMap;
use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_vulkan_loader::lock;

use crate::device::Device;
use crate::swapchain::Swapchain;

/// The images that were acquired too early, by their semaphores.
#[derive(Default)]
pub struct EarlyImages(Mutex<BTreeMap<vk::Semaphore, (vk::SwapchainKHR, usize)>>);

impl EarlyImages {
    pub fn add(&self, info: &vk::AcquireNextImageInfoKHR, image: usize) {
        lock(&self.0).insert(info.semaphore, (info.swapchain, image));
    }

    pub fn forget(&self, swapchain: vk::SwapchainKHR) {
        lock(&self.0).retain(|_, (owner, _)| *owner != swapchain);
    }
}

impl Device {
    /// Waits for the releases that these semaphores stand for.
    pub fn await_releases(&self, semaphores: impl Iterator<Item = vk::Semaphore>) {
        for semaphore in semaphores {
            let early = lock(&self.early_images.0).remove(&semaphore);
            // SAFETY: a swapchain is not destroyed while work on its images is being submitted.
            let early =
                early.and_then(|(it, image)| Some((unsafe { self.swapchains.get(it) }?, image)));
            // If the connection is lost, the present says so.
            let _ = early.map(|(swapchain, image)| swapchain.await_release(image));
        }
    }
}

impl Swapchain {
    pub fn await_release(&self, image: usize) -> VkResult<()> {
        let frames = lock(&self.frames);
        let Some(buffer) = frames.buffers.get(image) else { return Ok(()) };
        let released = || buffer.is_released().then_some(());
        self.surface.window.link.wait(None, buffer.release_signal().as_slice(), released).map(drop)
    }
}
