//! The commands that bring an image into its buffer.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use ash::prelude::VkResult;
use ash::vk::{self, AccessFlags as Access, ImageLayout as Layout, PipelineStageFlags as Stage};

use crate::buffer::{Buffer, Maker};
use crate::gpu::{Gpu, Owned};

const COLOR: vk::ImageSubresourceLayers = vk::ImageSubresourceLayers {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    mip_level: 0,
    base_array_layer: 0,
    layer_count: 1,
};

/// A present waits for its copy, so one command buffer for each queue family is enough.
pub struct Transfer {
    pub done: Owned<vk::Fence>,
    families: BTreeMap<u32, (Owned<vk::CommandPool>, vk::CommandBuffer)>,
}

/// An image in the present layout.
#[derive(Clone, Copy)]
pub struct Source {
    pub image: vk::Image,
    pub extent: vk::Extent2D,
}

impl Transfer {
    pub fn new(gpu: &Gpu) -> VkResult<Self> {
        Ok(Self { done: gpu.fence()?, families: BTreeMap::new() })
    }

    /// Records the copy for a queue of `family`. It leaves the image as it finds it.
    pub fn record(
        &mut self,
        maker: &Maker,
        family: u32,
        source: Source,
        buffer: &Buffer,
    ) -> VkResult<vk::CommandBuffer> {
        let (pool, commands) = match self.families.entry(family) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(maker.gpu.commands(family)?),
        };
        let (device, commands) = (&maker.gpu.driver.raw, *commands);
        let once = vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT;
        let recorder = Recorder { device, commands };
        // SAFETY: the last copy has finished, and the application has handed the image over.
        unsafe {
            device.reset_command_pool(pool.raw, vk::CommandPoolResetFlags::empty())?;
            device.begin_command_buffer(
                commands,
                &vk::CommandBufferBeginInfo::default().flags(once),
            )?;
            recorder.transition(
                source.image,
                Layout::PRESENT_SRC_KHR,
                Layout::TRANSFER_SRC_OPTIMAL,
            );
            let fitted = match &buffer.scaled {
                Some(scaled) => {
                    let scaled = Source { image: scaled.object.raw, extent: buffer.size };
                    recorder.blit(source, scaled, maker.filter);
                    scaled
                }
                None => source,
            };
            recorder.copy(fitted, buffer);
            recorder.publish(buffer, maker.uses_dmabuf().then_some(family));
            recorder.transition(
                source.image,
                Layout::TRANSFER_SRC_OPTIMAL,
                Layout::PRESENT_SRC_KHR,
            );
            device.end_command_buffer(commands)?;
        }
        Ok(commands)
    }
}

/// A command buffer that is recording. Its methods need live handles in the layouts that they name.
#[derive(Clone, Copy)]
struct Recorder<'a> {
    device: &'a ash::Device,
    commands: vk::CommandBuffer,
}

impl Recorder<'_> {
    unsafe fn barrier(
        &self,
        before: Stage,
        buffers: &[vk::BufferMemoryBarrier],
        images: &[vk::ImageMemoryBarrier],
    ) {
        let (after, flags) = (Stage::ALL_COMMANDS, vk::DependencyFlags::empty());
        // SAFETY: the caller's promise.
        unsafe {
            self.device.cmd_pipeline_barrier(
                self.commands,
                after,
                before,
                flags,
                &[],
                buffers,
                images,
            )
        }
    }

    unsafe fn transition(&self, image: vk::Image, from: Layout, to: Layout) {
        let whole = vk::ImageSubresourceRange::default().aspect_mask(COLOR.aspect_mask);
        let change = vk::ImageMemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)
            .old_layout(from)
            .new_layout(to)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .image(image)
            .subresource_range(whole.level_count(1).layer_count(1));
        // SAFETY: the caller's promise.
        unsafe { self.barrier(Stage::ALL_COMMANDS, &[], &[change]) }
    }

    /// Leaves `to` ready to be copied from.
    unsafe fn blit(&self, from: Source, to: Source, filter: vk::Filter) {
        let corners = |vk::Extent2D { width, height }| {
            [vk::Offset3D::default(), vk::Offset3D { x: width as i32, y: height as i32, z: 1 }]
        };
        let whole = [vk::ImageBlit {
            src_subresource: COLOR,
            src_offsets: corners(from.extent),
            dst_subresource: COLOR,
            dst_offsets: corners(to.extent),
        }];
        let (read, write) = (Layout::TRANSFER_SRC_OPTIMAL, Layout::TRANSFER_DST_OPTIMAL);
        // SAFETY: the caller's promise.
        unsafe {
            self.transition(to.image, Layout::UNDEFINED, write);
            let Self { device, commands } = *self;
            device.cmd_blit_image(commands, from.image, read, to.image, write, &whole, filter);
            self.transition(to.image, write, read);
        }
    }

    unsafe fn copy(&self, from: Source, to: &Buffer) {
        let width = from.extent.width.min(to.size.width);
        let height = from.extent.height.min(to.size.height);
        let region = [vk::BufferImageCopy::default()
            .buffer_row_length(to.layout.row_pixels)
            .image_subresource(COLOR)
            .image_extent(vk::Extent2D { width, height }.into())];
        let (Self { device, commands }, layout) = (*self, Layout::TRANSFER_SRC_OPTIMAL);
        // SAFETY: the caller's promise, and the region lies inside both.
        unsafe {
            // Only a fault leaves a part uncovered, which would show whatever the memory held.
            if [width as i32, height as i32] != to.layout.size {
                device.cmd_fill_buffer(commands, to.target(), 0, vk::WHOLE_SIZE, 0);
                self.barrier(Stage::TRANSFER, &[written(to, Access::TRANSFER_WRITE)], &[]);
            }
            device.cmd_copy_image_to_buffer(commands, from.image, layout, to.target(), &region);
        }
    }

    /// Shows the buffer to the host, or releases it from `exporter`'s family to the compositor.
    /// It is never taken back, since each copy replaces all that it holds.
    unsafe fn publish(&self, buffer: &Buffer, exporter: Option<u32>) {
        let (stage, barrier) = match exporter {
            Some(family) => {
                let release = written(buffer, Access::empty())
                    .src_queue_family_index(family)
                    .dst_queue_family_index(vk::QUEUE_FAMILY_FOREIGN_EXT);
                (Stage::BOTTOM_OF_PIPE, release)
            }
            None => (Stage::HOST, written(buffer, Access::HOST_READ)),
        };
        // SAFETY: the caller's promise.
        unsafe { self.barrier(stage, &[barrier], &[]) }
    }
}

fn written(buffer: &Buffer, next: Access) -> vk::BufferMemoryBarrier<'static> {
    vk::BufferMemoryBarrier::default()
        .src_access_mask(Access::TRANSFER_WRITE)
        .dst_access_mask(next)
        .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        .buffer(buffer.target())
        .size(vk::WHOLE_SIZE)
}
