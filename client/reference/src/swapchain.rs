//! A swapchain's life, apart from its frames.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk::{self, PresentModeKHR as Mode};
use wsitrace_vulkan_loader::{array, chain, contain, entry, lock};

use crate::buffer::{Buffer, Maker};
use crate::device::{DEVICES, Device};
use crate::fallible;
use crate::fault::{self, Fault};
use crate::gpu::{Backed, Gpu};
use crate::host::Allocator;
use crate::query::{MAX_IMAGES, MIN_IMAGES};
use crate::surface::Surface;
use crate::transfer::Transfer;
use crate::wayland::{Presenter, SurfaceObjects};

const REFUSED: vk::Result = vk::Result::ERROR_INITIALIZATION_FAILED;

pub struct Swapchain {
    pub images: Vec<Backed<vk::Image>>,
    pub template: Template,
    pub frames: Mutex<Frames>,
    /// The highest present id that has been committed.
    pub delivered: AtomicU64,
    /// The highest present id that has been shown or replaced.
    pub finished: Arc<AtomicU64>,
    pub private_data: Mutex<BTreeMap<vk::PrivateDataSlot, u64>>,
    pub maker: Maker,
    pub presenter: Arc<Presenter>,
    /// Gone once the swapchain is retired.
    objects: Mutex<Option<Arc<SurfaceObjects>>>,
    pub surface: Surface,
    /// The window's own size at creation, unless the application has said what to do with another.
    optimal_size: Option<vk::Extent2D>,
    largest: u32,
}

/// What acquire and present change.
pub struct Frames {
    /// One for each image, which is free only when the compositor has released its buffer.
    pub buffers: Vec<Buffer>,
    /// The images that the application does not hold, the longest unused first.
    pub unacquired: VecDeque<usize>,
    pub mode: Mode,
    pub transfer: Transfer,
}

/// How the images were made, so that the application can make an alias of one.
pub struct Template {
    flags: vk::ImageCreateFlags,
    format: vk::Format,
    pub extent: vk::Extent2D,
    usage: vk::ImageUsageFlags,
    sharing_mode: vk::SharingMode,
    families: Vec<u32>,
    view_formats: Vec<vk::Format>,
}

impl Template {
    unsafe fn new(device: &Device, info: &vk::SwapchainCreateInfoKHR) -> Self {
        use vk::ImageCreateFlags as Flag;
        let mut flags = if device.can_alias { Flag::ALIAS } else { Flag::empty() };
        if info.flags.contains(vk::SwapchainCreateFlagsKHR::MUTABLE_FORMAT) {
            flags |= Flag::MUTABLE_FORMAT | Flag::EXTENDED_USAGE;
        }
        let concurrent = info.image_sharing_mode == vk::SharingMode::CONCURRENT;
        let families = if concurrent { info.queue_family_index_count } else { 0 };
        // SAFETY: the caller has a valid `info`.
        let (families, views) = unsafe {
            let views = chain::find::<vk::ImageFormatListCreateInfo>(info.p_next);
            let views = views.map(|list| array::slice(list.p_view_formats, list.view_format_count));
            (array::slice(info.p_queue_family_indices, families), views.unwrap_or_default())
        };
        Self {
            flags,
            format: info.image_format,
            extent: info.image_extent,
            usage: info.image_usage | vk::ImageUsageFlags::TRANSFER_SRC,
            sharing_mode: info.image_sharing_mode,
            families: families.to_vec(),
            view_formats: views.to_vec(),
        }
    }

    pub fn with_info<T>(&self, create: impl FnOnce(&vk::ImageCreateInfo) -> T) -> T {
        let mut views = vk::ImageFormatListCreateInfo::default().view_formats(&self.view_formats);
        let info = plain_image(self.format, self.extent, self.usage)
            .flags(self.flags)
            .sharing_mode(self.sharing_mode)
            .queue_family_indices(&self.families);
        create(&if self.view_formats.is_empty() { info } else { info.push_next(&mut views) })
    }
}

pub fn plain_image<'a>(
    format: vk::Format,
    extent: vk::Extent2D,
    usage: vk::ImageUsageFlags,
) -> vk::ImageCreateInfo<'a> {
    vk::ImageCreateInfo::default()
        .image_type(vk::ImageType::TYPE_2D)
        .format(format)
        .extent(extent.into())
        .mip_levels(1)
        .array_layers(1)
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(usage)
}

/// Every mode that the swapchain may present in.
unsafe fn modes(info: &vk::SwapchainCreateInfoKHR) -> Vec<Mode> {
    // SAFETY: the caller has a valid `info`.
    let switches = unsafe {
        chain::find::<vk::SwapchainPresentModesCreateInfoEXT>(info.p_next)
            .map(|list| array::slice(list.p_present_modes, list.present_mode_count))
    };
    [&[info.present_mode], switches.unwrap_or_default()].concat()
}

impl Swapchain {
    unsafe fn new(
        device: &Device,
        surface: &Surface,
        info: &vk::SwapchainCreateInfoKHR,
        gpu: Gpu,
    ) -> VkResult<Self> {
        // SAFETY: the caller has a valid `info`, whose old swapchain outlives the call.
        let (old, template, modes, scaling) = unsafe {
            let scaling = chain::find::<vk::SwapchainPresentScalingCreateInfoEXT>(info.p_next);
            let old = device.swapchains.get(info.old_swapchain);
            (old, Template::new(device, info), modes(info), scaling)
        };
        // The old one is retired even if what follows fails.
        let inherited = old.and_then(|old| lock(&old.objects).take());
        let window = &surface.window;
        let claim = window.claim(inherited.as_deref())?;
        let formats = surface.formats(&device.instance, device.physical)?;
        window.link.misuse_default_queue();

        let largest = device.instance.properties(device.physical).limits.max_image_dimension2_d;
        let extent = info.image_extent;
        if [extent.width, extent.height].iter().any(|side| !(1..=largest).contains(side)) {
            return Err(REFUSED);
        }
        let format = formats.iter().find(|format| format.vulkan == info.image_format);
        let mut maker =
            Maker::new(device, gpu, window, format.ok_or(REFUSED)?, info.composite_alpha);
        let own_size = surface.own_size(largest);
        maker.prefer_dmabuf(own_size.unwrap_or(extent))?;

        // Replacing an image that waits for the screen takes one more, or drawing would wait too.
        let replaces = modes.iter().any(|&mode| mode == Mode::MAILBOX || mode == Mode::IMMEDIATE);
        let count = info.min_image_count.clamp(MIN_IMAGES + u32::from(replaces), MAX_IMAGES);
        // SAFETY: the template is the application's valid request, with a format that can be copied.
        let image = |_| template.with_info(|info| unsafe { maker.gpu.image(info) });
        let images: Vec<_> = (0..count).map(image).collect::<VkResult<_>>()?;
        let buffer = |_| maker.buffer(extent, own_size.unwrap_or(extent));
        let frames = Frames {
            buffers: (0..count).map(buffer).collect::<VkResult<_>>()?,
            unacquired: (0..images.len()).collect(),
            mode: info.present_mode,
            transfer: Transfer::new(&maker.gpu)?,
        };

        let presenter = Presenter::new(window, info.image_color_space, maker.uses_dmabuf())?;
        let stretches = scaling.is_some_and(|scaling| !scaling.scaling_behavior.is_empty());
        Ok(Self {
            images,
            template,
            frames: Mutex::new(frames),
            delivered: AtomicU64::new(0),
            finished: Arc::default(),
            private_data: Mutex::default(),
            maker,
            objects: Mutex::new(Some(window.make_objects(claim, &modes, &presenter)?)),
            presenter: Arc::new(presenter),
            surface: surface.clone(),
            optimal_size: own_size.filter(|_| !stretches),
            largest,
        })
    }

    /// The size of the buffer that the next present commits.
    pub fn window_size(&self) -> vk::Extent2D {
        self.surface.own_size(self.largest).unwrap_or(self.template.extent)
    }

    /// The result of an acquire or a present that has worked.
    pub fn status(&self) -> vk::Result {
        match self.optimal_size {
            Some(size) if size != self.window_size() => vk::Result::SUBOPTIMAL_KHR,
            _ => vk::Result::SUCCESS,
        }
    }

    pub fn is_retired(&self) -> bool {
        lock(&self.objects).is_none()
    }

    /// What a present goes through. A retired swapchain uses its successor's, if that suits it.
    pub fn objects(&self) -> VkResult<Arc<SurfaceObjects>> {
        self.surface.window.link.check()?;
        let own = lock(&self.objects).clone();
        own.or_else(|| self.surface.window.objects().filter(|next| next.suits(&self.presenter)))
            .ok_or(vk::Result::ERROR_OUT_OF_DATE_KHR)
    }
}

pub unsafe extern "system" fn create(
    handle: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    out: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: the application's arguments.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        let Some(surface) = device.instance.surfaces.get((*info).surface) else {
            if device.driver.next.function(c"vkCreateSwapchainKHR").is_none() {
                return Err(REFUSED);
            }
            return Ok((device.foreign.create_swapchain_khr)(handle, info, allocator, out));
        };
        let allocator = Allocator::new(allocator);
        let swapchain = Swapchain::new(device, surface, &*info, Gpu::new(device, allocator))?;
        *out = device.swapchains.insert(allocator.or(device.allocator), swapchain)?;
        Ok(vk::Result::SUCCESS)
    })
}

pub unsafe extern "system" fn destroy(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the swapchain.
    contain((), || unsafe {
        let device = DEVICES.get(handle);
        if let Some(ours) = device.swapchains.remove(swapchain, Allocator::new(allocator)) {
            device.early_images.forget(swapchain);
            let window = ours.surface.window.clone();
            window.finish_late_commit();
            if fault::is_on(Fault::LeakBuffers) {
                lock(&ours.frames).buffers.iter().for_each(Buffer::leak);
            }
            drop(ours);
            let _ = window.link.flush();
        } else if swapchain != vk::SwapchainKHR::null() {
            (device.foreign.destroy_swapchain_khr)(handle, swapchain, allocator);
        }
    })
}

pub unsafe extern "system" fn images(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    count: *mut u32,
    out: *mut vk::Image,
) -> vk::Result {
    // SAFETY: the application's arguments.
    entry(|| unsafe {
        let device = DEVICES.get(handle);
        let Some(ours) = device.swapchains.get(swapchain) else {
            return (device.foreign.get_swapchain_images_khr)(handle, swapchain, count, out);
        };
        array::answer_with(&ours.images, count, out, |image, slot| slot.write(image.object.raw))
    })
}
