//! The other layers in the chain, and what they pass on to the driver.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::mem::{transmute, zeroed};
use std::sync::OnceLock;

use ash::vk;
use wsitrace_channel::chain::{Asked, Chain, OVERRIDES};
use wsitrace_channel::vulkan::PresentMode;
use wsitrace_vulkan_loader::call_down;
use wsitrace_vulkan_loader::loader::{self, Link};

use crate::instance::text;
use crate::query::extent;

/// It is a layer to the loader, and a driver to us.
const REFERENCE: &str = "libwsitrace_reference.so";
const MAX_VALUE: usize = 500;

/// The name of the file that holds this code.
fn library_at(address: *const c_void) -> Option<String> {
    // SAFETY: zeroes are a valid `Dl_info`, and the name lives as long as the library.
    let path = unsafe {
        let mut info: libc::Dl_info = zeroed();
        libc::dladdr(address, &mut info);
        text(CStr::from_ptr(info.dli_fname.as_ref()?))
    };
    // The program goes by its first argument, which may be anything.
    let is_program = std::env::args_os().next().is_some_and(|first| *first == *path);
    let program = || std::env::current_exe().ok().map(|it| it.to_string_lossy().into_owned());
    let path = is_program.then(program).flatten().unwrap_or(path);
    path.rsplit('/').next().map(String::from)
}

/// The libraries on the stack above ours, nearest first.
fn callers() -> Vec<String> {
    let mut frames = [std::ptr::null_mut(); 32];
    // SAFETY: there is room for that many.
    let count = unsafe { libc::backtrace(frames.as_mut_ptr(), frames.len() as i32) };
    let all = frames.iter().take(count as usize).filter_map(|frame| library_at(*frame));
    let mut libraries = Vec::from_iter(all.filter(|name| !name.starts_with("libwsitrace_layer")));
    libraries.dedup();
    libraries
}

/// The loader, and the layers that lie between it and us.
static ABOVE: OnceLock<Vec<String>> = OnceLock::new();

/// The library that has made this call.
pub fn caller() -> Option<String> {
    callers().into_iter().find(|name| ABOVE.get().is_some_and(|above| !above.contains(name)))
}

/// # Safety
/// `info` is what the loader has passed, and has not gone down the chain yet.
pub unsafe fn describe(info: &vk::InstanceCreateInfo) -> Chain {
    // SAFETY: the caller's promise.
    let links =
        unsafe { loader::links(info.p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO) };
    let mut below =
        Vec::from_iter(links.filter_map(|link| library_at(link.get_instance_proc_addr as _)));
    // The last link leads back into the loader, which has also called the first layer.
    let loader = below.pop();
    below.retain(|name| name != REFERENCE);
    let mut above = callers();
    above.truncate(above.iter().position(|name| Some(name) == loader.as_ref()).unwrap_or(0));
    above.reverse();
    ABOVE.get_or_init(|| above.iter().cloned().chain(loader).collect());
    let overrides = OVERRIDES.iter().filter_map(|&name| {
        let value = std::env::var_os(name)?;
        Some((name.into(), value.to_string_lossy().chars().take(MAX_VALUE).collect()))
    });
    Chain { caller: caller(), above, below, overrides: overrides.collect() }
}

/// What the lowest layer calls to find the driver's functions. It is the same for each device.
static DRIVER: OnceLock<vk::PFN_vkGetDeviceProcAddr> = OnceLock::new();
/// The same goes for this, which is the loader's or the reference WSI's.
static CREATE_SWAPCHAIN: OnceLock<usize> = OnceLock::new();

thread_local! {
    static ASKED: Cell<Option<Asked>> = const { Cell::new(None) };
    /// We cannot ask for it ourselves: a layer may have wrapped the device.
    static PRESENT: Cell<vk::PFN_vkVoidFunction> = const { Cell::new(None) };
}

/// Steps in once more, between the lowest layer and the driver.
///
/// # Safety
/// `info` is what the loader has passed, and has not gone down the chain yet.
pub unsafe fn watch_driver(info: &vk::DeviceCreateInfo) -> Option<()> {
    // SAFETY: the caller's promise.
    let links = unsafe { loader::links(info.p_next, vk::StructureType::LOADER_DEVICE_CREATE_INFO) };
    let is_last = |link: &&mut Link| {
        link.next.is_null()
            || library_at(link.get_instance_proc_addr as _).is_some_and(|name| name == REFERENCE)
    };
    let function = { links }.find(is_last)?.get_device_proc_addr.as_mut()?;
    if std::ptr::fn_addr_eq(*DRIVER.get_or_init(|| *function), *function) {
        *function = get_driver_proc_addr;
    }
    Some(())
}

/// The library that presents for the device that this thread has just made.
pub fn driver() -> Option<String> {
    library_at(PRESENT.take()? as _)
}

/// What the driver was asked by this thread's last `vkCreateSwapchainKHR`, if that differs.
pub fn changes_to(given: &vk::SwapchainCreateInfoKHR) -> Option<Asked> {
    ASKED.take().filter(|reached| *reached != asked(given))
}

fn asked(info: &vk::SwapchainCreateInfoKHR) -> Asked {
    Asked {
        present_mode: PresentMode(info.present_mode.as_raw()),
        extent: extent(info.image_extent),
    }
}

unsafe extern "system" fn get_driver_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: a layer's arguments go on unchanged, and ours has the type that the name stands for.
    unsafe {
        let (found, name) = (DRIVER.get()?(device, name)?, CStr::from_ptr(name));
        if name == c"vkQueuePresentKHR" {
            PRESENT.set(Some(found));
        }
        let ours = transmute::<*const (), unsafe extern "system" fn()>(create_swapchain as _);
        let is_wrapped = name == c"vkCreateSwapchainKHR"
            && *CREATE_SWAPCHAIN.get_or_init(|| found as usize) == found as usize;
        Some(if is_wrapped { ours } else { found })
    }
}

unsafe extern "system-unwind" fn create_swapchain(
    device: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: this was handed out in the place of that function, and gets its arguments.
    unsafe {
        ASKED.set(Some(asked(&*info)));
        let create = transmute::<usize, vk::PFN_vkCreateSwapchainKHR>(*CREATE_SWAPCHAIN.wait());
        call_down!(create, device, info, allocator, handle)
    }
}
