//! Instances.

use std::ffi::{CStr, c_char};

use ash::{khr, vk};
use wsitrace_channel::vulkan::{Function, Output};
use wsitrace_vulkan_loader::loader::NextInstance;
use wsitrace_vulkan_loader::{Registry, array, call_down, transparent};

use crate::call::Call;
use crate::neighbours;
use crate::session::{Object, session};

/// The manifest claims this extension, or the loader would refuse it before any layer could see
/// the request. It is taken out of the list again, and refused, here.
const MIR_SURFACE: &CStr = c"VK_KHR_mir_surface";

pub static INSTANCES: Registry<Instance> = Registry::new();

pub struct Instance {
    pub next: NextInstance,
    pub engine: String,
    pub core: ash::InstanceFnV1_0,
    /// `None` where the application has not enabled it.
    pub properties2: Option<vk::PFN_vkGetPhysicalDeviceProperties2>,
    pub surface: khr::surface::InstanceFn,
    pub surface2: khr::get_surface_capabilities2::InstanceFn,
    pub swapchain: khr::swapchain::InstanceFn,
    pub wayland: khr::wayland_surface::InstanceFn,
    pub xlib: khr::xlib_surface::InstanceFn,
    pub xcb: khr::xcb_surface::InstanceFn,
}

impl Instance {
    fn new(next: NextInstance, engine: String, api_version: u32, extensions: &[&CStr]) -> Self {
        use khr::get_physical_device_properties2 as properties2;
        let lookup = next.lookup();
        let properties2 = if api_version >= vk::API_VERSION_1_1 {
            Some(ash::InstanceFnV1_1::load(lookup).get_physical_device_properties2)
        } else {
            extensions
                .contains(&properties2::NAME)
                .then(|| properties2::InstanceFn::load(lookup).get_physical_device_properties2_khr)
        };
        Self {
            next,
            engine,
            core: ash::InstanceFnV1_0::load(lookup),
            properties2,
            surface: khr::surface::InstanceFn::load(lookup),
            surface2: khr::get_surface_capabilities2::InstanceFn::load(lookup),
            swapchain: khr::swapchain::InstanceFn::load(lookup),
            wayland: khr::wayland_surface::InstanceFn::load(lookup),
            xlib: khr::xlib_surface::InstanceFn::load(lookup),
            xcb: khr::xcb_surface::InstanceFn::load(lookup),
        }
    }

    pub fn known(&self, surface: vk::SurfaceKHR) -> Object {
        session().surfaces.get(self.next.handle, surface)
    }
}

pub fn text(name: &CStr) -> String {
    name.to_string_lossy().into_owned()
}

pub unsafe extern "system-unwind" fn create(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    instance: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments.
    transparent(|| unsafe {
        let info = &*info;
        let application = info.p_application_info.as_ref();
        let name = application.and_then(|application| application.application_name_as_c_str());
        let engine = application.and_then(|application| application.engine_name_as_c_str());
        let engine = engine.map(text).unwrap_or_default();
        let extensions =
            array::names(info.pp_enabled_extension_names, info.enabled_extension_count);
        let function = Function::CreateInstance {
            application: name.map(text).unwrap_or_default(),
            engine: engine.clone(),
            extensions: extensions.iter().copied().map(text).collect(),
        };
        let chain = Box::new(neighbours::describe(info));
        let call = Call::enter(None, function);
        let created = if extensions.contains(&MIR_SURFACE) {
            Err(vk::Result::ERROR_EXTENSION_NOT_PRESENT)
        } else {
            NextInstance::create(info, allocator, instance)
        };
        if let Ok(next) = created {
            let api_version = application.map_or(0, |application| application.api_version);
            INSTANCES.insert(next.handle, Instance::new(next, engine, api_version, &extensions));
        }
        call.leave(created.err().unwrap_or(vk::Result::SUCCESS), || Output::Instance(chain))
    })
}

pub unsafe extern "system-unwind" fn destroy(
    instance: vk::Instance,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: the application is done with the instance.
    transparent(|| unsafe {
        let Some(known) = INSTANCES.remove(instance) else { return };
        let call = Call::enter(None, Function::DestroyInstance {});
        call_down!(known.core.destroy_instance, instance, allocator);
        call.leave_void();
    })
}

/// `VkEnumerateInstanceExtensionPropertiesChain`
#[repr(C)]
struct ExtensionsChain {
    header: [u32; 3],
    next_layer: unsafe extern "system-unwind" fn(
        *const Self,
        *const c_char,
        *mut u32,
        *mut vk::ExtensionProperties,
    ) -> vk::Result,
    next_link: *const Self,
}

#[unsafe(export_name = "wsitrace_enumerate_instance_extensions")]
unsafe extern "system-unwind" fn enumerate_extensions(
    chain: &ExtensionsChain,
    layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the loader passes its own chain and the application's arguments.
    transparent(|| unsafe {
        match array::fetch(|count, out| (chain.next_layer)(chain.next_link, layer, count, out)) {
            Ok(mut extensions) => {
                extensions.retain(|known| known.extension_name_as_c_str() != Ok(MIR_SURFACE));
                array::answer(&extensions, count, out)
            }
            Err(error) => error,
        }
    })
}
