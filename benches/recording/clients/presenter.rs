//! A Vulkan client that only clears and presents, so that a tracer's share is as large as it gets.

use std::time::Instant;

use anyhow::Result;
use ash::{khr, vk};
use serde::{Deserialize, Serialize};
use wsitrace_client::vulkan::{Device, Features, Instance, Surface};
use wsitrace_client::wayland::{Display, Window};

use crate::table::median;

/// Of the frames after the first tenth.
#[derive(Serialize, Deserialize)]
pub struct Timing {
    pub frames_a_second: f64,
    /// The median time inside `vkQueuePresentKHR`.
    pub present_us: f64,
    pub device: String,
}

/// What it takes to clear one image.
struct Canvas {
    commands: vk::CommandBuffer,
    idle: vk::Fence,
    acquired: vk::Semaphore,
    cleared: vk::Semaphore,
}

/// It keeps to `size`, whatever the compositor asks for.
pub fn present(mode: vk::PresentModeKHR, size: [u32; 2], frames: u32) -> Result<Timing> {
    let mut window = Window::open(&Display::connect()?, size)?;
    let instance = Instance::new::<Window>(Features::Core)?;
    let surface = Surface::new(&instance, &window)?;
    let device = Device::new(&surface, &window, None)?;
    let (raw, swapchains) = (&device.raw, khr::swapchain::Device::new(&instance.raw, &device.raw));
    let info = vk::SwapchainCreateInfoKHR::default()
        .surface(surface.raw)
        .min_image_count(surface.capabilities(&device)?.min_image_count)
        .image_format(vk::Format::B8G8R8A8_UNORM)
        .image_extent(vk::Extent2D { width: size[0], height: size[1] })
        .image_array_layers(1)
        .image_usage(vk::ImageUsageFlags::TRANSFER_DST)
        .pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
        .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
        .present_mode(mode);
    let (mut start, mut presents_us, untimed) = (Instant::now(), Vec::new(), frames / 10);
    // SAFETY: every handle is this device's. A canvas is used again only once its fence is
    // signalled, and what is not destroyed goes with the device.
    let elapsed = unsafe {
        let (queue, swapchain) =
            (raw.get_device_queue(device.family, 0), swapchains.create_swapchain(&info, None)?);
        let images = swapchains.get_swapchain_images(swapchain)?;
        let canvases = images.iter().map(|image| canvas(&device, *image));
        let mut canvases = canvases.collect::<Result<Vec<_>>>()?;
        let mut spare = raw.create_semaphore(&Default::default(), None)?;
        for frame in 0..frames {
            if frame == untimed {
                start = Instant::now();
            }
            let (index, _) =
                swapchains.acquire_next_image(swapchain, u64::MAX, spare, vk::Fence::null())?;
            let canvas = &mut canvases[index as usize];
            raw.wait_for_fences(&[canvas.idle], true, u64::MAX)?;
            raw.reset_fences(&[canvas.idle])?;
            std::mem::swap(&mut canvas.acquired, &mut spare);
            let (waits, commands, signals) =
                ([canvas.acquired], [canvas.commands], [canvas.cleared]);
            let submit = vk::SubmitInfo::default()
                .wait_semaphores(&waits)
                .wait_dst_stage_mask(&[vk::PipelineStageFlags::TRANSFER])
                .command_buffers(&commands)
                .signal_semaphores(&signals);
            raw.queue_submit(queue, &[submit], canvas.idle)?;
            let (shown, indices) = ([swapchain], [index]);
            let present = vk::PresentInfoKHR::default().wait_semaphores(&signals);
            let before = Instant::now();
            swapchains.queue_present(queue, &present.swapchains(&shown).image_indices(&indices))?;
            presents_us.push(before.elapsed().as_secs_f64() * 1e6);
        }
        // The compositor has to have kept up.
        window.roundtrip()?;
        let elapsed = start.elapsed();
        raw.device_wait_idle()?;
        swapchains.destroy_swapchain(swapchain, None);
        elapsed
    };
    Ok(Timing {
        frames_a_second: f64::from(frames - untimed) / elapsed.as_secs_f64(),
        present_us: median(presents_us.drain(untimed as usize..)),
        device: device.name(),
    })
}

/// # Safety
/// `image` is one of a swapchain of `device`.
unsafe fn canvas(device: &Device, image: vk::Image) -> Result<Canvas> {
    use vk::ImageLayout as Layout;
    let raw = &device.raw;
    let color = vk::ImageSubresourceRange::default().aspect_mask(vk::ImageAspectFlags::COLOR);
    let whole = color.level_count(1).layer_count(1);
    let pool = vk::CommandPoolCreateInfo::default().queue_family_index(device.family);
    let signalled = vk::FenceCreateInfo::default().flags(vk::FenceCreateFlags::SIGNALED);
    // SAFETY: the caller's promise, and all else is made here.
    unsafe {
        let one = vk::CommandBufferAllocateInfo::default().command_buffer_count(1);
        let one = one.command_pool(raw.create_command_pool(&pool, None)?);
        let commands = raw.allocate_command_buffers(&one)?[0];
        let transition = |from, to| {
            let change = vk::ImageMemoryBarrier::default().old_layout(from).new_layout(to);
            let change = change.image(image).subresource_range(whole);
            let (stage, flags) = (vk::PipelineStageFlags::TRANSFER, Default::default());
            raw.cmd_pipeline_barrier(commands, stage, stage, flags, &[], &[], &[change]);
        };
        raw.begin_command_buffer(commands, &Default::default())?;
        transition(Layout::UNDEFINED, Layout::GENERAL);
        let colour = vk::ClearColorValue { float32: [0.2, 0.4, 0.6, 1.0] };
        raw.cmd_clear_color_image(commands, image, Layout::GENERAL, &colour, &[whole]);
        transition(Layout::GENERAL, Layout::PRESENT_SRC_KHR);
        raw.end_command_buffer(commands)?;
        Ok(Canvas {
            commands,
            idle: raw.create_fence(&signalled, None)?,
            acquired: raw.create_semaphore(&Default::default(), None)?,
            cleared: raw.create_semaphore(&Default::default(), None)?,
        })
    }
}
