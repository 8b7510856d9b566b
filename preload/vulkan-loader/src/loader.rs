//! Version 2 of the interface between the Vulkan loader and a layer.

use std::ffi::{CStr, c_void};
use std::mem::transmute;

use ash::vk;

use crate::{call_down, chain};

const INTERFACE_VERSION: u32 = 2;
const LINK_INFO: i32 = 0;
const LOADER_DATA_CALLBACK: i32 = 1;

/// `VkNegotiateLayerInterface`
#[repr(C)]
pub struct Negotiation {
    s_type: i32,
    p_next: *mut c_void,
    version: u32,
    get_instance_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
    get_physical_device_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
}

impl Negotiation {
    /// Gives the loader a layer's two ways in.
    pub fn accept(
        &mut self,
        instance: vk::PFN_vkGetInstanceProcAddr,
        device: vk::PFN_vkGetDeviceProcAddr,
    ) -> vk::Result {
        if self.version < INTERFACE_VERSION {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        }
        self.version = INTERFACE_VERSION;
        self.get_instance_proc_addr = Some(instance);
        self.get_device_proc_addr = Some(device);
        // The loader then routes the physical-device functions that it doesn't know around us.
        self.get_physical_device_proc_addr = None;
        vk::Result::SUCCESS
    }
}

/// The common start of `VkLayerInstanceCreateInfo` and `VkLayerDeviceCreateInfo`.
#[repr(C)]
struct LoaderInfo {
    s_type: vk::StructureType,
    p_next: *const c_void,
    function: i32,
    value: *mut c_void,
}

/// `VkLayerInstanceLink` and `VkLayerDeviceLink`; only the second has a device function.
#[repr(C)]
pub struct Link {
    pub next: *mut Link,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
}

unsafe fn loader_info(
    next: *const c_void,
    s_type: vk::StructureType,
    function: i32,
) -> Result<*mut LoaderInfo, vk::Result> {
    // SAFETY: the callers pass a valid chain, and `function` is read only once the type matches.
    unsafe {
        chain::walk(next)
            .map(|link| link.cast::<LoaderInfo>())
            .find(|&info| (*info).s_type == s_type && (*info).function == function)
            .ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)
    }
}

/// Takes this layer's link, and leaves the following one for the next layer.
unsafe fn take_link(next: *const c_void, s_type: vk::StructureType) -> Result<Link, vk::Result> {
    // SAFETY: the loader made the structure, and expects each layer to advance it.
    unsafe {
        let info = loader_info(next, s_type, LINK_INFO)?;
        let link = (*info).value.cast::<Link>().read();
        (*info).value = link.next.cast();
        Ok(link)
    }
}

/// The links to each layer below, and last to the loader's end of the chain.
///
/// # Safety
/// `next` is the chain that the loader passed to this call, whose link has not been taken.
pub unsafe fn links<'a>(
    next: *const c_void,
    s_type: vk::StructureType,
) -> impl Iterator<Item = &'a mut Link> {
    // SAFETY: the loader has made the list for this call, and ends it with a null.
    unsafe {
        let mut rest = loader_info(next, s_type, LINK_INFO)
            .map_or(std::ptr::null_mut(), |it| (*it).value.cast::<Link>());
        std::iter::from_fn(move || rest.as_mut().inspect(|link| rest = link.next))
    }
}

fn address(function: vk::PFN_vkVoidFunction) -> *const c_void {
    function.map_or(std::ptr::null(), |function| function as *const c_void)
}

/// An instance as the next layer, or the driver, offers it.
#[derive(Clone, Copy)]
pub struct NextInstance {
    pub handle: vk::Instance,
    get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
}

impl NextInstance {
    /// Calls `vkCreateInstance` down the chain.
    ///
    /// # Safety
    /// The arguments are those that the loader passed.
    pub unsafe fn create(
        info: &vk::InstanceCreateInfo,
        allocator: *const vk::AllocationCallbacks,
        instance: *mut vk::Instance,
    ) -> Result<Self, vk::Result> {
        // SAFETY: the caller's promise; the function is cast to the type of its name.
        unsafe {
            let link = take_link(info.p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO)?;
            let get_proc_addr = link.get_instance_proc_addr;
            let create = get_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr());
            let create: Option<vk::PFN_vkCreateInstance> = transmute(create);
            let create = create.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
            call_down!(create, info, allocator, instance).result()?;
            Ok(Self { handle: *instance, get_proc_addr })
        }
    }

    pub fn function(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: this value is dropped with the instance.
        unsafe { (self.get_proc_addr)(self.handle, name.as_ptr()) }
    }

    /// For the `load` of ash's tables.
    pub fn lookup(&self) -> impl Fn(&CStr) -> *const c_void + Copy {
        |name| address(self.function(name))
    }
}

type SetLoaderData = unsafe extern "system" fn(vk::Device, *mut c_void) -> vk::Result;

/// A device as the next layer, or the driver, offers it.
#[derive(Clone, Copy)]
pub struct NextDevice {
    pub handle: vk::Device,
    get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    set_loader_data: SetLoaderData,
}

impl NextDevice {
    /// Calls `vkCreateDevice` down the chain.
    ///
    /// # Safety
    /// The arguments are valid, and `info` has the chain that the loader passed.
    pub unsafe fn create(
        instance: &NextInstance,
        physical_device: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo,
        allocator: *const vk::AllocationCallbacks,
        device: *mut vk::Device,
    ) -> Result<Self, vk::Result> {
        const S_TYPE: vk::StructureType = vk::StructureType::LOADER_DEVICE_CREATE_INFO;
        const BROKEN: vk::Result = vk::Result::ERROR_INITIALIZATION_FAILED;
        // SAFETY: the caller's promise; each function is cast to the type of its name or tag.
        unsafe {
            let callback = (*loader_info(info.p_next, S_TYPE, LOADER_DATA_CALLBACK)?).value;
            let set_loader_data: Option<SetLoaderData> = transmute(callback);
            let set_loader_data = set_loader_data.ok_or(BROKEN)?;
            let link = take_link(info.p_next, S_TYPE)?;
            let get_proc_addr = link.get_device_proc_addr.ok_or(BROKEN)?;
            let create = (link.get_instance_proc_addr)(instance.handle, c"vkCreateDevice".as_ptr());
            let create: Option<vk::PFN_vkCreateDevice> = transmute(create);
            let create = create.ok_or(BROKEN)?;
            call_down!(create, physical_device, info, allocator, device).result()?;
            Ok(Self { handle: *device, get_proc_addr, set_loader_data })
        }
    }

    pub fn function(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: this value is dropped with the device.
        unsafe { (self.get_proc_addr)(self.handle, name.as_ptr()) }
    }

    /// For the `load` of ash's tables.
    pub fn lookup(&self) -> impl Fn(&CStr) -> *const c_void + Copy {
        |name| address(self.function(name))
    }

    /// Makes a queue or command buffer that the layer got for itself usable by the layers below.
    ///
    /// # Safety
    /// `object` is a live dispatchable child of this device.
    pub unsafe fn adopt(&self, object: impl vk::Handle) -> Result<(), vk::Result> {
        // SAFETY: the caller's promise.
        unsafe { (self.set_loader_data)(self.handle, object.as_raw() as *mut c_void).result() }
    }
}
