//! Draws the pattern into a swapchain's images. It only clears rectangles, so it needs no shaders.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;

use super::Device;
use crate::Extent;
use crate::pattern::{Patch, Pattern};

/// What it takes to draw into one image.
#[derive(Default)]
struct Canvas {
    view: vk::ImageView,
    framebuffer: vk::Framebuffer,
    commands: vk::CommandBuffer,
    /// Signalled while `commands` is not in use.
    idle: vk::Fence,
    acquired: vk::Semaphore,
    painted: vk::Semaphore,
}

pub(super) struct Painter {
    device: Arc<Device>,
    extent: Extent,
    pass: vk::RenderPass,
    pool: vk::CommandPool,
    /// For the next acquire, whose image is not known beforehand.
    pub spare: vk::Semaphore,
    canvases: Vec<Canvas>,
}

impl Painter {
    /// A painter with no images yet.
    pub fn new(device: &Arc<Device>, extent: Extent) -> Self {
        let (pass, pool, spare, canvases) = Default::default();
        Self { device: device.clone(), extent, pass, pool, spare, canvases }
    }

    /// Sets up drawing into `images`, which must outlive [`Painter::clear`].
    pub fn prepare(&mut self, images: &[vk::Image], format: vk::Format) -> VkResult<()> {
        self.pass = render_pass(&self.device.raw, format)?;
        let pool = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(self.device.family);
        // SAFETY: the device is alive, and `clear` destroys what is made here.
        unsafe {
            self.pool = self.device.raw.create_command_pool(&pool, None)?;
            self.spare = self.device.raw.create_semaphore(&Default::default(), None)?;
        }
        images.iter().try_for_each(|&image| self.add_canvas(image, format))
    }

    fn add_canvas(&mut self, image: vk::Image, format: vk::Format) -> VkResult<()> {
        let device = &self.device.raw;
        let index = self.canvases.len();
        self.canvases.push(Canvas::default());
        let canvas = &mut self.canvases[index];
        let whole = vk::ImageSubresourceRange::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .level_count(1)
            .layer_count(1);
        let view = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(format)
            .subresource_range(whole);
        let commands = vk::CommandBufferAllocateInfo::default()
            .command_pool(self.pool)
            .command_buffer_count(1);
        let signalled = vk::FenceCreateInfo::default().flags(vk::FenceCreateFlags::SIGNALED);
        // SAFETY: every handle is this device's and alive, and `clear` destroys what is made here.
        unsafe {
            canvas.view = device.create_image_view(&view, None)?;
            let framebuffer = vk::FramebufferCreateInfo::default()
                .render_pass(self.pass)
                .attachments(std::slice::from_ref(&canvas.view))
                .width(self.extent[0])
                .height(self.extent[1])
                .layers(1);
            canvas.framebuffer = device.create_framebuffer(&framebuffer, None)?;
            canvas.commands = device.allocate_command_buffers(&commands)?[0];
            canvas.idle = device.create_fence(&signalled, None)?;
            canvas.acquired = device.create_semaphore(&Default::default(), None)?;
            canvas.painted = device.create_semaphore(&Default::default(), None)?;
        }
        Ok(())
    }

    pub fn images(&self) -> usize {
        self.canvases.len()
    }

    /// Draws `frame` into the image just acquired with [`Painter::spare`], and returns the
    /// semaphore that its present must wait for.
    pub fn paint(&mut self, image: u32, frame: u32) -> VkResult<vk::Semaphore> {
        let device = &self.device.raw;
        let canvas = self.canvases.get_mut(image as usize).ok_or(vk::Result::ERROR_UNKNOWN)?;
        let pass = vk::RenderPassBeginInfo::default()
            .render_pass(self.pass)
            .framebuffer(canvas.framebuffer)
            .render_area(rectangle([0, 0], self.extent));
        // SAFETY: once `idle` is signalled nothing uses the commands or the old `acquired`. Every
        // patch lies inside the framebuffer, and the queue is locked.
        unsafe {
            device.wait_for_fences(&[canvas.idle], true, u64::MAX)?;
            device.reset_fences(&[canvas.idle])?;
            std::mem::swap(&mut canvas.acquired, &mut self.spare);

            device.begin_command_buffer(canvas.commands, &Default::default())?;
            device.cmd_begin_render_pass(canvas.commands, &pass, vk::SubpassContents::INLINE);
            for patch in (Pattern { frame, extent: self.extent }).patches() {
                let (colour, area) = fill(patch);
                device.cmd_clear_attachments(canvas.commands, &[colour], &[area]);
            }
            device.cmd_end_render_pass(canvas.commands);
            device.end_command_buffer(canvas.commands)?;

            let submit = vk::SubmitInfo::default()
                .wait_semaphores(std::slice::from_ref(&canvas.acquired))
                .wait_dst_stage_mask(&[vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT])
                .command_buffers(std::slice::from_ref(&canvas.commands))
                .signal_semaphores(std::slice::from_ref(&canvas.painted));
            device.queue_submit(*self.device.queue(), &[submit], canvas.idle)?;
        }
        Ok(canvas.painted)
    }

    /// Waits for all drawing, and destroys what `prepare` made.
    pub fn clear(&mut self) {
        let device = &self.device.raw;
        // SAFETY: the queue is idle or the device is lost, so nothing is in use; a handle that was
        // never made is null, which Vulkan ignores.
        unsafe {
            let _ = device.queue_wait_idle(*self.device.queue());
            for canvas in self.canvases.drain(..) {
                device.destroy_framebuffer(canvas.framebuffer, None);
                device.destroy_image_view(canvas.view, None);
                device.destroy_fence(canvas.idle, None);
                device.destroy_semaphore(canvas.acquired, None);
                device.destroy_semaphore(canvas.painted, None);
            }
            device.destroy_semaphore(std::mem::take(&mut self.spare), None);
            device.destroy_command_pool(std::mem::take(&mut self.pool), None);
            device.destroy_render_pass(std::mem::take(&mut self.pass), None);
        }
    }
}

fn render_pass(device: &ash::Device, format: vk::Format) -> VkResult<vk::RenderPass> {
    let attachments = [vk::AttachmentDescription::default()
        .format(format)
        .samples(vk::SampleCountFlags::TYPE_1)
        .load_op(vk::AttachmentLoadOp::DONT_CARE)
        .stencil_load_op(vk::AttachmentLoadOp::DONT_CARE)
        .stencil_store_op(vk::AttachmentStoreOp::DONT_CARE)
        .final_layout(vk::ImageLayout::PRESENT_SRC_KHR)];
    let colour =
        [vk::AttachmentReference::default().layout(vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL)];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colour)];
    // The layout changes only once the acquire's semaphore is signalled.
    let dependencies = [vk::SubpassDependency::default()
        .src_subpass(vk::SUBPASS_EXTERNAL)
        .src_stage_mask(vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT)
        .dst_stage_mask(vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT)
        .dst_access_mask(vk::AccessFlags::COLOR_ATTACHMENT_WRITE)];
    let info = vk::RenderPassCreateInfo::default()
        .attachments(&attachments)
        .subpasses(&subpasses)
        .dependencies(&dependencies);
    // SAFETY: `info` and all that it points to outlive the call.
    unsafe { device.create_render_pass(&info, None) }
}

fn fill(patch: Patch) -> (vk::ClearAttachment, vk::ClearRect) {
    let [red, green, blue] = patch.colour.map(|channel| f32::from(channel) / 255.0);
    let color = vk::ClearColorValue { float32: [red, green, blue, 1.0] };
    let colour = vk::ClearAttachment::default()
        .aspect_mask(vk::ImageAspectFlags::COLOR)
        .clear_value(vk::ClearValue { color });
    (colour, vk::ClearRect::default().rect(rectangle(patch.origin, patch.size)).layer_count(1))
}

pub(super) fn rectangle([x, y]: [u32; 2], [width, height]: Extent) -> vk::Rect2D {
    let offset = vk::Offset2D { x: x as i32, y: y as i32 };
    vk::Rect2D { offset, extent: vk::Extent2D { width, height } }
}
