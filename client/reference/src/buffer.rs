//! The buffers that the compositor reads: shared memory, or dmabufs with explicit sync.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ash::prelude::VkResult;
use ash::vk;
use rustix::fs::{MemfdFlags, memfd_create};
use wayland_client::protocol::wl_buffer::{self, WlBuffer};
use wayland_client::protocol::wl_shm;

use crate::device::Device;
use crate::fault::{self, Fault};
use crate::formats::Format;
use crate::gpu::{Backed, Gpu, Staging};
use crate::swapchain::plain_image;
use crate::syncobj::{RenderNode, Timeline};
use crate::wayland::{Attachment, Layout, Owned, Points, RemoteTimeline, Window, listen};

const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_HOST_MEMORY;
/// What the strictest GPUs ask of a linear image's rows: their length in bytes, and their number.
const DMABUF_ALIGNMENT: [u32; 2] = [256, 64];

pub struct Buffer {
    pub wayland: Arc<Owned<WlBuffer>>,
    pub layout: Layout,
    /// The size that the image has inside it.
    pub size: vk::Extent2D,
    /// Where the image is blitted to first, if it has another size.
    pub scaled: Option<Backed<vk::Image>>,
    storage: Storage,
}

enum Storage {
    Shm { staging: Staging, file: File, held: Arc<AtomicBool> },
    Dmabuf { buffer: Backed<vk::Buffer>, timeline: Timeline, remote: Arc<RemoteTimeline> },
}

/// Makes one swapchain's buffers.
pub struct Maker {
    pub gpu: Gpu,
    pub filter: vk::Filter,
    window: Arc<Window>,
    format: Format,
    wayland_format: wl_shm::Format,
    /// Present while the buffers are to be dmabufs.
    render_node: Option<Arc<RenderNode>>,
}

impl Maker {
    pub fn new(
        device: &Device,
        gpu: Gpu,
        window: &Arc<Window>,
        format: &Format,
        alpha: vk::CompositeAlphaFlagsKHR,
    ) -> Self {
        let features = device.instance.features(device.physical, format.vulkan);
        let smooth = features.contains(vk::FormatFeatureFlags::SAMPLED_IMAGE_FILTER_LINEAR);
        let opaque = alpha == vk::CompositeAlphaFlagsKHR::OPAQUE;
        let exports = gpu.driver.export.is_some() && !fault::is_on(Fault::WriteHeldBuffer);
        Self {
            gpu,
            filter: if smooth { vk::Filter::LINEAR } else { vk::Filter::NEAREST },
            window: window.clone(),
            format: *format,
            wayland_format: if opaque { format.opaque } else { format.blended },
            render_node: device.instance.render_node.clone().filter(|_| exports),
        }
    }

    /// Settles on shared memory unless the compositor imports a trial dmabuf of `size`.
    pub fn prefer_dmabuf(&mut self, size: vk::Extent2D) -> VkResult<()> {
        let dmabuf = self.window.globals()?.dmabuf.as_ref();
        let dmabuf =
            dmabuf.filter(|dmabuf| self.uses_dmabuf() && dmabuf.takes(self.wayland_format));
        let layout = self.layout(size)?;
        let trial =
            dmabuf.and_then(|dmabuf| Some((dmabuf, self.gpu.exported(layout.length).ok()?)));
        let imported = trial.map(|(dmabuf, (_memory, fd))| dmabuf.can_import(fd.as_fd(), layout));
        if imported.transpose()? != Some(true) {
            self.render_node = None;
        }
        Ok(())
    }

    pub fn uses_dmabuf(&self) -> bool {
        self.render_node.is_some()
    }

    fn layout(&self, size: vk::Extent2D) -> VkResult<Layout> {
        let width = size.width + if fault::is_on(Fault::PaddedBuffer) { 16 } else { 0 };
        let [row, rows] = if self.uses_dmabuf() { DMABUF_ALIGNMENT } else { [1, 1] };
        let stride = (width * self.format.bytes).next_multiple_of(row);
        let length = u64::from(stride) * u64::from(size.height.next_multiple_of(rows));
        let length = i32::try_from(length).map_err(|_| vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?;
        Ok(Layout {
            format: self.wayland_format,
            size: [width as i32, size.height as i32],
            stride,
            row_pixels: stride / self.format.bytes,
            length: length as usize,
        })
    }

    /// A buffer that shows images of `extent` at `size`.
    pub fn buffer(&self, extent: vk::Extent2D, size: vk::Extent2D) -> VkResult<Buffer> {
        let usage = vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST;
        let scaled = (extent != size && !fault::is_on(Fault::NoScaling))
            // SAFETY: a surface with a size of its own offers only formats that can be blitted.
            .then(|| unsafe { self.gpu.image(&plain_image(self.format.vulkan, size, usage)) })
            .transpose()?;
        let (layout, globals) = (self.layout(size)?, self.window.globals()?);
        let (wayland, storage) = match self.render_node.as_ref().zip(globals.dmabuf.as_ref()) {
            Some((node, dmabuf)) => {
                let (buffer, fd) = self.gpu.exported(layout.length)?;
                let (timeline, shared) = Timeline::new(node).map_err(|_| NO_MEMORY)?;
                let remote = Arc::new(dmabuf.import_timeline(shared.as_fd()));
                (dmabuf.import(fd.as_fd(), layout), Storage::Dmabuf { buffer, timeline, remote })
            }
            None => {
                let staging = self.gpu.staging(layout.length)?;
                let file = shared_file(layout.length).map_err(|_| NO_MEMORY)?;
                let held = Arc::new(AtomicBool::new(false));
                let flag = held.clone();
                let on_release =
                    listen(move |_: wl_buffer::Event| flag.store(false, Ordering::SeqCst));
                let wayland = globals.shm_buffer(file.as_fd(), layout, on_release);
                (wayland, Storage::Shm { staging, file, held })
            }
        };
        Ok(Buffer { wayland: Arc::new(wayland), layout, size, scaled, storage })
    }
}

fn shared_file(length: usize) -> std::io::Result<File> {
    let file = File::from(memfd_create("wsitrace-reference", MemfdFlags::CLOEXEC)?);
    file.set_len(length as u64)?;
    Ok(file)
}

impl Buffer {
    /// What the device copies the image into.
    pub fn target(&self) -> vk::Buffer {
        match &self.storage {
            Storage::Shm { staging, .. } => staging.buffer.object.raw,
            Storage::Dmabuf { buffer, .. } => buffer.object.raw,
        }
    }

    pub fn is_released(&self) -> bool {
        match &self.storage {
            Storage::Shm { held, .. } => !held.load(Ordering::SeqCst),
            Storage::Dmabuf { timeline, .. } => timeline.is_released(),
        }
    }

    /// Becomes readable with a release that no Wayland event tells of.
    pub fn release_signal(&self) -> Option<BorrowedFd<'_>> {
        match &self.storage {
            Storage::Shm { .. } => None,
            Storage::Dmabuf { timeline, .. } => Some(timeline.release_signal()),
        }
    }

    /// Makes the copied image the compositor's, until it releases it.
    ///
    /// # Safety
    /// The device has finished the copy.
    pub unsafe fn hand_over(&mut self) -> VkResult<Attachment> {
        let points = match &mut self.storage {
            Storage::Shm { staging, file, held } => {
                // SAFETY: the caller's promise.
                file.write_all_at(unsafe { staging.bytes() }, 0).map_err(|_| NO_MEMORY)?;
                held.store(true, Ordering::SeqCst);
                None
            }
            Storage::Dmabuf { timeline, remote, .. } => {
                let [acquire, release] = timeline.hand_over().map_err(|_| NO_MEMORY)?;
                Some(Points { timeline: remote.clone(), acquire, release })
            }
        };
        Ok(Attachment { buffer: self.wayland.clone(), size: self.layout.size, points })
    }

    /// For [`Fault::LeakBuffers`].
    pub fn leak(&self) {
        std::mem::forget(self.wayland.clone());
    }
}
