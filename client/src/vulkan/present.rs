//! One `vkQueuePresentKHR`, with what the extensions can add to it.

use ash::prelude::VkResult;
use ash::vk;

use super::painter::rectangle;
use super::{Device, Image};
use crate::{Extent, PresentMode};

/// A present of one image from each of several swapchains. The options apply to all of them.
#[derive(Debug, Default)]
pub struct Present {
    pub images: Vec<Image>,
    /// The origins and sizes of all that changed since the last present.
    pub regions: Vec<([u32; 2], Extent)>,
    pub id: Option<u64>,
    pub switch_to: Option<PresentMode>,
}

impl Present {
    pub fn of(images: impl IntoIterator<Item = Image>) -> Self {
        Self { images: images.into_iter().collect(), ..Self::default() }
    }

    /// Says whether it was suboptimal. The images' swapchains must be alive, and `device`'s.
    pub fn submit(self, device: &Device) -> VkResult<bool> {
        let count = self.images.len();
        let swapchains: Vec<_> = self.images.iter().map(|image| image.swapchain).collect();
        let indices: Vec<_> = self.images.iter().map(|image| image.index).collect();
        let painted: Vec<_> = self.images.iter().map(|image| image.painted).collect();
        let mut info = vk::PresentInfoKHR::default()
            .wait_semaphores(&painted)
            .swapchains(&swapchains)
            .image_indices(&indices);

        let rectangles: Vec<_> = (self.regions.iter())
            .map(|&(origin, size)| rectangle(origin, size))
            .map(|vk::Rect2D { offset, extent }| vk::RectLayerKHR { offset, extent, layer: 0 })
            .collect();
        let regions = vec![vk::PresentRegionKHR::default().rectangles(&rectangles); count];
        let mut regions = vk::PresentRegionsKHR::default().regions(&regions);
        if !rectangles.is_empty() {
            info = info.push_next(&mut regions);
        }
        let ids = vec![self.id.unwrap_or_default(); count];
        let mut ids = vk::PresentIdKHR::default().present_ids(&ids);
        if self.id.is_some() {
            info = info.push_next(&mut ids);
        }
        let modes = vec![vk::PresentModeKHR::from_raw(self.switch_to.map_or(0, |m| m.0)); count];
        let mut modes = vk::SwapchainPresentModeInfoEXT::default().present_modes(&modes);
        if self.switch_to.is_some() {
            info = info.push_next(&mut modes);
        }

        // SAFETY: the queue is locked, each image was acquired and is presented once, and `info`
        // and its chain outlive the call.
        unsafe { device.swapchains.queue_present(*device.queue(), &info) }
    }
}
