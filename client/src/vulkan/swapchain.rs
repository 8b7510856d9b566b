//! A swapchain whose images show the pattern.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use ash::prelude::VkResult;
use ash::{ext, khr, vk};

use super::painter::Painter;
use super::{Device, Present, Surface};
use crate::{Extent, PresentMode};

#[derive(Debug, Clone)]
pub struct SwapchainConfig {
    pub extent: Extent,
    /// Take `currentExtent` in its place, from the last query before the swapchain is made.
    pub fits_window: bool,
    pub mode: PresentMode,
    pub color_space: vk::ColorSpaceKHR,
    pub scaling: vk::PresentScalingFlagsEXT,
    /// The modes that presents may switch between, if any.
    pub switches: Vec<PresentMode>,
}

impl SwapchainConfig {
    pub fn new(extent: Extent, mode: PresentMode) -> Self {
        Self {
            extent,
            fits_window: false,
            mode,
            color_space: vk::ColorSpaceKHR::SRGB_NONLINEAR,
            scaling: vk::PresentScalingFlagsEXT::empty(),
            switches: Vec::new(),
        }
    }
}

/// An image that must be painted before the next one is acquired.
#[derive(Debug)]
#[must_use]
pub struct Acquired {
    index: u32,
    suboptimal: bool,
}

/// An acquired image that is being painted, and can be presented once.
#[derive(Debug)]
#[must_use]
pub struct Image {
    pub(super) swapchain: vk::SwapchainKHR,
    pub(super) index: u32,
    pub(super) painted: vk::Semaphore,
    suboptimal: bool,
}

pub struct Swapchain {
    raw: vk::SwapchainKHR,
    config: SwapchainConfig,
    painter: Painter,
    pub surface: Arc<Surface>,
    pub device: Arc<Device>,
}

impl Swapchain {
    pub fn new(
        device: &Arc<Device>,
        surface: &Arc<Surface>,
        config: SwapchainConfig,
    ) -> Result<Self> {
        Self::create(device, surface, config, vk::SwapchainKHR::null())
    }

    /// Retires this swapchain in favour of a like one of another size.
    pub fn successor(&self, extent: Extent) -> Result<Self> {
        self.successor_with(SwapchainConfig { extent, ..self.config.clone() })
    }

    pub fn fitting_successor(&self) -> Result<Self> {
        self.successor_with(SwapchainConfig { fits_window: true, ..self.config.clone() })
    }

    pub fn successor_with(&self, config: SwapchainConfig) -> Result<Self> {
        Self::create(&self.device, &self.surface, config, self.raw)
    }

    fn create(
        device: &Arc<Device>,
        surface: &Arc<Surface>,
        mut config: SwapchainConfig,
        old: vk::SwapchainKHR,
    ) -> Result<Self> {
        let capabilities = surface.capabilities(device)?;
        let vk::Extent2D { width, height } = capabilities.current_extent;
        if std::mem::take(&mut config.fits_window) && width != u32::MAX {
            config.extent = [width, height];
        }
        let format = choose_format(&surface.formats(device)?, config.color_space)?;
        let alpha = capabilities.supported_composite_alpha.as_raw();
        // The lowest bit is OPAQUE where that is offered.
        let alpha = vk::CompositeAlphaFlagsKHR::from_raw(alpha & alpha.wrapping_neg());
        let [width, height] = config.extent;
        let mut info = vk::SwapchainCreateInfoKHR::default()
            .surface(surface.raw)
            .min_image_count(capabilities.min_image_count)
            .image_format(format.format)
            .image_color_space(format.color_space)
            .image_extent(vk::Extent2D { width, height })
            .image_array_layers(1)
            .image_usage(vk::ImageUsageFlags::COLOR_ATTACHMENT)
            .pre_transform(capabilities.current_transform)
            .composite_alpha(alpha)
            .present_mode(vk::PresentModeKHR::from_raw(config.mode.0))
            .clipped(true)
            .old_swapchain(old);
        let mut scaling =
            vk::SwapchainPresentScalingCreateInfoEXT::default().scaling_behavior(config.scaling);
        if !config.scaling.is_empty() {
            info = info.push_next(&mut scaling);
        }
        let modes: Vec<_> =
            config.switches.iter().map(|mode| vk::PresentModeKHR::from_raw(mode.0)).collect();
        let mut switches = vk::SwapchainPresentModesCreateInfoEXT::default().present_modes(&modes);
        if !modes.is_empty() {
            info = info.push_next(&mut switches);
        }

        // SAFETY: `info` and its chain outlive the call, and its handles are alive.
        let raw = unsafe { device.swapchains.create_swapchain(&info, None) }
            .with_context(|| format!("cannot create a {width}x{height} swapchain"))?;
        let painter = Painter::new(device, config.extent);
        let mut swapchain =
            Self { raw, config, painter, surface: surface.clone(), device: device.clone() };
        // SAFETY: the swapchain was just made.
        unsafe { device.swapchains.get_swapchain_images(raw) }
            .and_then(|images| swapchain.painter.prepare(&images, format.format))
            .context("cannot prepare to draw into the swapchain's images")?;
        Ok(swapchain)
    }

    pub fn extent(&self) -> Extent {
        self.config.extent
    }

    pub fn images(&self) -> usize {
        self.painter.images()
    }

    /// Acquires an image, waiting as long as it takes, and paints `frame` into it.
    pub fn draw(&mut self, frame: u32) -> VkResult<Image> {
        self.draw_within(frame, Duration::MAX)
    }

    /// Like [`Swapchain::draw`], with `TIMEOUT` or `NOT_READY` as errors.
    pub fn draw_within(&mut self, frame: u32, timeout: Duration) -> VkResult<Image> {
        let acquired = self.acquire_within(timeout)?;
        self.paint(acquired, frame)
    }

    pub fn acquire_within(&mut self, timeout: Duration) -> VkResult<Acquired> {
        let (swapchains, spare) = (&self.device.swapchains, self.painter.spare);
        // SAFETY: `&mut self` excludes other users of the swapchain, and `spare` is unsignalled.
        let (index, suboptimal) = unsafe {
            swapchains.acquire_next_image(self.raw, nanoseconds(timeout), spare, vk::Fence::null())
        }?;
        Ok(Acquired { index, suboptimal })
    }

    /// This may wait for the compositor, if the acquire did not.
    pub fn paint(
        &mut self,
        Acquired { index, suboptimal }: Acquired,
        frame: u32,
    ) -> VkResult<Image> {
        let painted = self.painter.paint(index, frame)?;
        Ok(Image { swapchain: self.raw, index, painted, suboptimal })
    }

    /// Presents one of this swapchain's images, and says whether that was suboptimal.
    pub fn present(&mut self, image: Image) -> VkResult<bool> {
        let suboptimal = image.suboptimal;
        Ok(Present::of([image]).submit(&self.device)? || suboptimal)
    }

    /// Draws and presents `frame`, and says whether that was suboptimal.
    pub fn show(&mut self, frame: u32) -> VkResult<bool> {
        let image = self.draw(frame)?;
        self.present(image)
    }

    /// `vkWaitForPresentKHR`, on a device that has it.
    pub fn wait_for_present(&mut self, id: u64, timeout: Duration) -> VkResult<()> {
        let functions = khr::present_wait::Device::new(&self.device.instance.raw, &self.device.raw);
        // SAFETY: `&mut self` excludes other users of the swapchain.
        unsafe { functions.wait_for_present(self.raw, id, nanoseconds(timeout)) }
    }

    /// Gives an image back without presenting it, on a device with swapchain maintenance.
    pub fn release(&mut self, image: Image) -> VkResult<()> {
        let device = &self.device;
        let functions = ext::swapchain_maintenance1::Device::new(&device.instance.raw, &device.raw);
        let (indices, painted) = ([image.index], [image.painted]);
        let info = vk::ReleaseSwapchainImagesInfoEXT::default()
            .swapchain(self.raw)
            .image_indices(&indices);
        // No present will wait for the semaphore, and it has to be unsignalled before its next use.
        let wait = vk::SubmitInfo::default()
            .wait_semaphores(&painted)
            .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
        let queue = device.queue();
        // SAFETY: the queue is locked, and once it is idle nothing uses the image.
        unsafe {
            device.raw.queue_submit(*queue, &[wait], vk::Fence::null())?;
            device.raw.queue_wait_idle(*queue)?;
            functions.release_swapchain_images(&info)
        }
    }
}

impl Drop for Swapchain {
    fn drop(&mut self) {
        self.painter.clear();
        // SAFETY: the painter has waited for all work on the images.
        unsafe { self.device.swapchains.destroy_swapchain(self.raw, None) }
    }
}

/// An 8-bit format if there is one, as every compositor can show those.
fn choose_format(
    offered: &[vk::SurfaceFormatKHR],
    color_space: vk::ColorSpaceKHR,
) -> Result<vk::SurfaceFormatKHR> {
    let usual = [vk::Format::B8G8R8A8_UNORM, vk::Format::R8G8B8A8_UNORM];
    let rank = |format| usual.iter().position(|&usual| usual == format).unwrap_or(usual.len());
    let in_space = offered.iter().filter(|format| format.color_space == color_space);
    in_space
        .min_by_key(|format| rank(format.format))
        .copied()
        .with_context(|| format!("the surface has no format in the colour space {color_space:?}"))
}

fn nanoseconds(timeout: Duration) -> u64 {
    timeout.as_nanos().try_into().unwrap_or(u64::MAX)
}
