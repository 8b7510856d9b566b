//! Vulkan without the client's wrappers, for the calls that no scenario makes.
//!
//! All that is made here is valid on a live device, and is destroyed in order or not at all.

use ash::{ext, khr, vk};
use wsitrace_client::wayland::{Display, Window};

pub const EXTENT: vk::Extent2D = vk::Extent2D { width: 40, height: 30 };
pub const FORMAT: vk::Format = vk::Format::B8G8R8A8_UNORM;

pub struct Bare {
    pub entry: ash::Entry,
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub device: ash::Device,
    pub queue: vk::Queue,
    pub surfaces: khr::surface::Instance,
    pub swapchains: khr::swapchain::Device,
}

pub fn window() -> Window {
    Window::open(&Display::connect().unwrap(), [EXTENT.width, EXTENT.height]).unwrap()
}

impl Bare {
    pub fn new() -> Self {
        let instance_extensions = [
            khr::surface::NAME,
            khr::wayland_surface::NAME,
            khr::xcb_surface::NAME,
            khr::get_surface_capabilities2::NAME,
            ext::surface_maintenance1::NAME,
            ext::swapchain_colorspace::NAME,
            ext::debug_utils::NAME,
        ];
        let names = instance_extensions.map(|name| name.as_ptr());
        let version = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
        let info = vk::InstanceCreateInfo::default().application_info(&version);
        let device_names =
            [khr::swapchain::NAME, ext::swapchain_maintenance1::NAME].map(|name| name.as_ptr());
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let mut private = vk::PhysicalDevicePrivateDataFeatures::default().private_data(true);
        let mut maintenance = vk::PhysicalDeviceSwapchainMaintenance1FeaturesEXT::default()
            .swapchain_maintenance1(true);
        let device_info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&device_names)
            .push_next(&mut private)
            .push_next(&mut maintenance);
        // SAFETY: see the top of the file.
        unsafe {
            let entry = ash::Entry::load().unwrap();
            let instance =
                entry.create_instance(&info.enabled_extension_names(&names), None).unwrap();
            let physical = instance.enumerate_physical_devices().unwrap()[0];
            let device = instance.create_device(physical, &device_info, None).unwrap();
            Self {
                queue: device.get_device_queue(0, 0),
                surfaces: khr::surface::Instance::new(&entry, &instance),
                swapchains: khr::swapchain::Device::new(&instance, &device),
                entry,
                instance,
                physical,
                device,
            }
        }
    }

    pub fn surface(
        &self,
        window: &Window,
        allocator: Option<&vk::AllocationCallbacks>,
    ) -> ash::prelude::VkResult<vk::SurfaceKHR> {
        let wayland = khr::wayland_surface::Instance::new(&self.entry, &self.instance);
        // SAFETY: see the top of the file.
        unsafe { wayland.create_wayland_surface(&window.surface_info(), allocator) }
    }

    pub fn acquire(&self, swapchain: vk::SwapchainKHR) -> u32 {
        // SAFETY: see the top of the file.
        self.wait(|fence| unsafe {
            let no_semaphore = vk::Semaphore::null();
            self.swapchains.acquire_next_image(swapchain, u64::MAX, no_semaphore, fence).unwrap().0
        })
    }

    /// Fills `image` with one colour, and leaves it ready to present.
    pub fn clear(&self, image: vk::Image, float32: [f32; 4]) {
        use vk::ImageLayout as Layout;
        let color = vk::ImageSubresourceRange::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        let whole = color.level_count(1).layer_count(1);
        let device = &self.device;
        // SAFETY: see the top of the file.
        unsafe {
            let pool = device.create_command_pool(&Default::default(), None).unwrap();
            let one = vk::CommandBufferAllocateInfo::default().command_pool(pool);
            let buffers = device.allocate_command_buffers(&one.command_buffer_count(1)).unwrap();
            let transition = |from, to| {
                let change = vk::ImageMemoryBarrier::default()
                    .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
                    .dst_access_mask(vk::AccessFlags::MEMORY_WRITE)
                    .old_layout(from)
                    .new_layout(to)
                    .image(image)
                    .subresource_range(whole);
                let (all, flags) = (vk::PipelineStageFlags::ALL_COMMANDS, Default::default());
                device.cmd_pipeline_barrier(buffers[0], all, all, flags, &[], &[], &[change]);
            };
            device.begin_command_buffer(buffers[0], &Default::default()).unwrap();
            transition(Layout::UNDEFINED, Layout::GENERAL);
            let colour = vk::ClearColorValue { float32 };
            device.cmd_clear_color_image(buffers[0], image, Layout::GENERAL, &colour, &[whole]);
            transition(Layout::GENERAL, Layout::PRESENT_SRC_KHR);
            device.end_command_buffer(buffers[0]).unwrap();
            let batch = [vk::SubmitInfo::default().command_buffers(&buffers)];
            self.wait(|fence| device.queue_submit(self.queue, &batch, fence).unwrap());
            device.destroy_command_pool(pool, None);
        }
    }

    /// Presents, and waits for the present's fence.
    pub fn present(&self, swapchain: vk::SwapchainKHR, image: u32) -> ash::prelude::VkResult<bool> {
        self.wait(|fence| {
            let (swapchains, images, fences) = ([swapchain], [image], [fence]);
            let mut fences = vk::SwapchainPresentFenceInfoEXT::default().fences(&fences);
            let info = vk::PresentInfoKHR::default().swapchains(&swapchains).image_indices(&images);
            // SAFETY: see the top of the file.
            unsafe { self.swapchains.queue_present(self.queue, &info.push_next(&mut fences)) }
        })
    }

    /// Acquires an image, and fills it with `colour`.
    pub fn draw(&self, swapchain: vk::SwapchainKHR, colour: [f32; 4]) -> u32 {
        // SAFETY: see the top of the file.
        let images = unsafe { self.swapchains.get_swapchain_images(swapchain) }.unwrap();
        let index = self.acquire(swapchain);
        self.clear(images[index as usize], colour);
        index
    }

    /// Gives `start` a fence, which has to be signalled in the end.
    fn wait<T>(&self, start: impl FnOnce(vk::Fence) -> T) -> T {
        const MINUTE_NS: u64 = 60_000_000_000;
        // SAFETY: see the top of the file.
        unsafe {
            let fence = self.device.create_fence(&Default::default(), None).unwrap();
            let value = start(fence);
            self.device.wait_for_fences(&[fence], true, MINUTE_NS).unwrap();
            self.device.destroy_fence(fence, None);
            value
        }
    }
}

pub fn swapchain_info(surface: vk::SurfaceKHR) -> vk::SwapchainCreateInfoKHR<'static> {
    vk::SwapchainCreateInfoKHR::default()
        .surface(surface)
        .min_image_count(3)
        .image_format(FORMAT)
        .image_extent(EXTENT)
        .image_array_layers(1)
        .image_usage(vk::ImageUsageFlags::TRANSFER_DST)
        .pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
        .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
        .present_mode(vk::PresentModeKHR::FIFO)
}
