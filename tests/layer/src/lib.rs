//! A Vulkan layer that misbehaves on demand, for a program with one instance, device and window.

use std::ffi::{CStr, c_char};
use std::mem::transmute_copy;
use std::sync::{Barrier, OnceLock};
use std::thread;

use ash::vk;
use wayland_sys::client::{wayland_client_handle, wl_proxy};
use wayland_sys::common::wl_argument;
use wsitrace_vulkan_loader::find_hook;
use wsitrace_vulkan_loader::loader::{Negotiation, NextDevice, NextInstance};

/// Holds `destroy-surface`, `commit`, `buffer-scale`, `no-scale`, `race` or `mailbox`.
pub const FAULT_VAR: &str = "TEST_LAYER_FAULT";
pub const RACING_THREADS: usize = 4;
pub const RACING_REQUESTS: usize = 500;

const DESTROY: u32 = 0;
const DAMAGE: u32 = 2;
const COMMIT: u32 = 6;
const SET_BUFFER_SCALE: u32 = 8;

static INSTANCE: OnceLock<NextInstance> = OnceLock::new();
static DEVICE: OnceLock<NextDevice> = OnceLock::new();
static CREATE_SURFACE: OnceLock<vk::PFN_vkVoidFunction> = OnceLock::new();
static DISPLAY: OnceLock<usize> = OnceLock::new();
static SURFACE: OnceLock<usize> = OnceLock::new();

fn has(fault: &str) -> bool {
    std::env::var(FAULT_VAR).is_ok_and(|chosen| chosen == fault)
}

/// Sends a request on the application's `wl_surface`, if that is the chosen fault.
fn misbehave(fault: &str, opcode: u32, arguments: &[i32]) {
    if has(fault) {
        let mut arguments = Vec::from_iter(arguments.iter().map(|&i| wl_argument { i }));
        let (surface, marshal) =
            (*SURFACE.wait() as *mut wl_proxy, &wayland_client_handle().wl_proxy_marshal_array);
        // SAFETY: the surface outlives its swapchains, and these requests take only numbers.
        unsafe { marshal(surface, opcode, arguments.as_mut_ptr()) };
    }
}

/// Several threads send the same request, each with its own id as the first argument.
fn race() {
    let start = Barrier::new(RACING_THREADS);
    let run = || {
        let own = std::fs::read_link("/proc/thread-self").unwrap();
        let id = own.file_name().unwrap().to_str().unwrap().parse().unwrap();
        start.wait();
        for _ in 0..RACING_REQUESTS {
            misbehave("race", DAMAGE, &[id, 0, 1, 1]);
            thread::yield_now();
        }
    };
    thread::scope(|scope| (0..RACING_THREADS).for_each(|_| drop(scope.spawn(run))));
}

#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
extern "system" fn negotiate(negotiation: &mut Negotiation) -> vk::Result {
    negotiation.accept(get_instance_proc_addr, get_device_proc_addr)
}

fn hook(name: &CStr) -> vk::PFN_vkVoidFunction {
    find_hook!(name, {
        "vkGetInstanceProcAddr" => get_instance_proc_addr as vk::PFN_vkGetInstanceProcAddr,
        "vkGetDeviceProcAddr" => get_device_proc_addr as vk::PFN_vkGetDeviceProcAddr,
        "vkCreateInstance" => create_instance as vk::PFN_vkCreateInstance,
        "vkCreateDevice" => create_device as vk::PFN_vkCreateDevice,
        "vkCreateWaylandSurfaceKHR" => create_surface as vk::PFN_vkCreateWaylandSurfaceKHR,
        "vkCreateSwapchainKHR" => create_swapchain as vk::PFN_vkCreateSwapchainKHR,
        "vkDestroySwapchainKHR" => destroy_swapchain as vk::PFN_vkDestroySwapchainKHR,
    })
}

unsafe extern "system" fn get_instance_proc_addr(
    _: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a C string.
    let name = unsafe { CStr::from_ptr(name) };
    hook(name).or_else(|| INSTANCE.get()?.function(name))
}

unsafe extern "system" fn get_device_proc_addr(
    _: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a C string.
    let name = unsafe { CStr::from_ptr(name) };
    hook(name).or_else(|| DEVICE.get()?.function(name))
}

unsafe extern "system" fn create_instance(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    instance: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments.
    let made = unsafe { NextInstance::create(&*info, allocator, instance) };
    // Later, the loader would answer with the top of the chain.
    let _ = made.map(|next| CREATE_SURFACE.set(next.function(c"vkCreateWaylandSurfaceKHR")));
    made.map(|next| INSTANCE.set(next)).err().unwrap_or(vk::Result::SUCCESS)
}

unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    device: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader passes valid arguments.
    let made = unsafe { NextDevice::create(INSTANCE.wait(), physical, &*info, allocator, device) };
    made.map(|next| DEVICE.set(next)).err().unwrap_or(vk::Result::SUCCESS)
}

unsafe extern "system" fn create_surface(
    instance: vk::Instance,
    info: *const vk::WaylandSurfaceCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    surface: *mut vk::SurfaceKHR,
) -> vk::Result {
    // SAFETY: the application's arguments go to the function of the same name.
    unsafe {
        DISPLAY.get_or_init(|| (*info).display as usize);
        SURFACE.get_or_init(|| (*info).surface as usize);
        let next: vk::PFN_vkCreateWaylandSurfaceKHR = transmute_copy(CREATE_SURFACE.wait());
        next(instance, info, allocator, surface)
    }
}

unsafe extern "system" fn create_swapchain(
    device: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    swapchain: *mut vk::SwapchainKHR,
) -> vk::Result {
    // After a protocol error, vkcube would make swapchains for ever.
    // SAFETY: the display outlives its swapchains.
    if unsafe { (wayland_client_handle().wl_display_get_error)(*DISPLAY.wait() as _) } != 0 {
        std::process::exit(1);
    }
    misbehave("commit", COMMIT, &[]);
    misbehave("buffer-scale", SET_BUFFER_SCALE, &[7]);
    misbehave("no-scale", SET_BUFFER_SCALE, &[0]);
    has("race").then(race);
    // SAFETY: as above.
    unsafe {
        let next: vk::PFN_vkCreateSwapchainKHR =
            transmute_copy(&DEVICE.wait().function(c"vkCreateSwapchainKHR"));
        let mode = if has("mailbox") { vk::PresentModeKHR::MAILBOX } else { (*info).present_mode };
        next(device, &(*info).present_mode(mode), allocator, swapchain)
    }
}

unsafe extern "system" fn destroy_swapchain(
    device: vk::Device,
    swapchain: vk::SwapchainKHR,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: as above.
    unsafe {
        let next: vk::PFN_vkDestroySwapchainKHR =
            transmute_copy(&DEVICE.wait().function(c"vkDestroySwapchainKHR"));
        next(device, swapchain, allocator);
    }
    misbehave("destroy-surface", DESTROY, &[]);
    // SAFETY: the display outlives its swapchains.
    unsafe { (wayland_client_handle().wl_display_flush)(*DISPLAY.wait() as _) };
}
