//! Instances, and what they know of physical devices.

use std::ffi::CStr;
use std::ptr::null;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::{ext, khr, vk};
use wsitrace_vulkan_loader::loader::NextInstance;
use wsitrace_vulkan_loader::{Registry, array, contain};

use crate::fallible;
use crate::host::{Allocator, Handles};
use crate::surface::Surface;
use crate::syncobj::RenderNode;

/// What Vulkan 1.0 needs before a device can export memory.
const FOR_EXPORT: [&CStr; 2] =
    [khr::get_physical_device_properties2::NAME, khr::external_memory_capabilities::NAME];

pub static INSTANCES: Registry<Arc<Instance>> = Registry::new();

pub struct Instance {
    pub next: NextInstance,
    pub raw: ash::Instance,
    pub api_version: u32,
    pub allocator: Allocator,
    /// Without Wayland surfaces there is nothing for this layer to do.
    pub uses_wayland: bool,
    pub has_color_spaces: bool,
    /// Where explicit sync gets its timelines, if this machine has any.
    pub render_node: Option<Arc<RenderNode>>,
    pub surfaces: Handles<vk::SurfaceKHR, Surface>,
    pub features2: vk::PFN_vkGetPhysicalDeviceFeatures2,
    pub surface: khr::surface::InstanceFn,
    pub surface2: khr::get_surface_capabilities2::InstanceFn,
    pub counters: ext::display_surface_counter::InstanceFn,
    pub swapchain: khr::swapchain::InstanceFn,
}

impl Instance {
    /// The device extensions of the driver, and of the layers below.
    pub fn driver_extensions(
        &self,
        device: vk::PhysicalDevice,
    ) -> VkResult<Vec<vk::ExtensionProperties>> {
        let enumerate = self.raw.fp_v1_0().enumerate_device_extension_properties;
        // SAFETY: the device is this instance's, and `fetch` passes valid pointers.
        array::fetch(|count, out| unsafe { enumerate(device, null(), count, out) })
    }

    pub fn properties(&self, device: vk::PhysicalDevice) -> vk::PhysicalDeviceProperties {
        // SAFETY: the device is this instance's.
        unsafe { self.raw.get_physical_device_properties(device) }
    }

    /// What an optimally tiled image of `format` can do.
    pub fn features(
        &self,
        device: vk::PhysicalDevice,
        format: vk::Format,
    ) -> vk::FormatFeatureFlags {
        // SAFETY: the device is this instance's.
        let properties = unsafe { self.raw.get_physical_device_format_properties(device, format) };
        properties.optimal_tiling_features
    }

    /// Whether a buffer that is copied into can become a dmabuf, without a dedicated allocation.
    pub fn exports_dmabuf(&self, device: vk::PhysicalDevice) -> bool {
        use vk::ExternalMemoryFeatureFlags as Feature;
        const QUERY: &CStr = c"vkGetPhysicalDeviceExternalBufferPropertiesKHR";
        if self.render_node.is_none() || self.next.function(QUERY).is_none() {
            return false;
        }
        let functions = khr::external_memory_capabilities::InstanceFn::load(self.next.lookup());
        let info = vk::PhysicalDeviceExternalBufferInfo::default()
            .usage(vk::BufferUsageFlags::TRANSFER_DST)
            .handle_type(vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT);
        let mut found = vk::ExternalBufferProperties::default();
        // SAFETY: the extension is on wherever there is a render node.
        unsafe {
            (functions.get_physical_device_external_buffer_properties_khr)(
                device, &info, &mut found,
            )
        };
        let features = found.external_memory_properties.external_memory_features;
        features.contains(Feature::EXPORTABLE) && !features.contains(Feature::DEDICATED_ONLY)
    }
}

pub unsafe extern "system" fn create(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments, and drops the extensions that a driver lacks.
    fallible(|| unsafe {
        let info = &*info;
        let mut extensions =
            array::names(info.pp_enabled_extension_names, info.enabled_extension_count);
        let uses_wayland = extensions.contains(&khr::wayland_surface::NAME);
        let render_node = uses_wayland.then(RenderNode::open).flatten().map(Arc::new);
        if render_node.is_some() {
            extensions.retain(|name| !FOR_EXPORT.contains(name));
            extensions.extend(FOR_EXPORT);
        }
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let next = NextInstance::create(&info.enabled_extension_names(&names), allocator, handle)?;

        let lookup = next.lookup();
        let raw = ash::Instance::load_with(lookup, next.handle);
        let api_version = info.p_application_info.as_ref().map_or(0, |about| about.api_version);
        let features2 = if api_version >= vk::API_VERSION_1_1 {
            raw.fp_v1_1().get_physical_device_features2
        } else {
            khr::get_physical_device_properties2::InstanceFn::load(lookup)
                .get_physical_device_features2_khr
        };
        let instance = Instance {
            next,
            raw,
            api_version,
            allocator: Allocator::new(allocator),
            uses_wayland,
            has_color_spaces: extensions.contains(&ext::swapchain_colorspace::NAME),
            render_node,
            surfaces: Handles::new(),
            features2,
            surface: khr::surface::InstanceFn::load(lookup),
            surface2: khr::get_surface_capabilities2::InstanceFn::load(lookup),
            counters: ext::display_surface_counter::InstanceFn::load(lookup),
            swapchain: khr::swapchain::InstanceFn::load(lookup),
        };
        INSTANCES.insert(next.handle, Arc::new(instance));
        Ok(vk::Result::SUCCESS)
    })
}

pub unsafe extern "system" fn destroy(
    handle: vk::Instance,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the instance.
    contain((), || unsafe {
        if let Some(instance) = INSTANCES.remove(handle) {
            instance.raw.destroy_instance(allocator.as_ref());
        }
    })
}
