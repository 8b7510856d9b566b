//! The layer leaves a program as it would be without it.

use std::ffi::{CStr, c_char, c_void};
use std::mem::transmute;
use std::ptr::{null, null_mut};

use ash::vk;

use super::bare::swapchain_info;
use super::marks::Part;
use super::{Run, play};

const THROWN: &CStr = c"no such folder";

type Allocate = extern "system-unwind" fn(*mut c_void, usize, usize, i32) -> *mut c_void;
type CreateSwapchain = unsafe extern "system-unwind" fn(
    vk::Device,
    *const vk::SwapchainCreateInfoKHR,
    *const vk::AllocationCallbacks,
    *mut vk::SwapchainKHR,
) -> vk::Result;

/// Creates a swapchain with an allocator, which the driver calls from below the layer.
fn create_swapchain_with(allocate: Allocate) {
    let Part { swapchain, window } = Part::alone();
    let (device, surface) = (swapchain.device.clone(), swapchain.surface.clone());
    drop(swapchain);
    let info = swapchain_info(surface.raw);
    // SAFETY: the handles are alive, and the casts change only whether a function may unwind.
    unsafe {
        let allocator = vk::AllocationCallbacks::default()
            .pfn_allocation(transmute::<Allocate, vk::PFN_vkAllocationFunction>(allocate));
        let functions = ash::khr::swapchain::Device::new(&surface.instance.raw, &device.raw);
        let create = functions.fp().create_swapchain_khr;
        let create = transmute::<vk::PFN_vkCreateSwapchainKHR, CreateSwapchain>(create);
        let _ = create(device.raw.handle(), &info, &allocator, &mut vk::SwapchainKHR::null());
    }
    drop(window);
}

extern "system-unwind" fn throw(_: *mut c_void, _: usize, _: usize, _: i32) -> *mut c_void {
    // SAFETY: it is `std::__throw_runtime_error(const char*)`.
    unsafe {
        let library = libc::dlopen(c"libstdc++.so.6".as_ptr(), libc::RTLD_NOW);
        let throw = libc::dlsym(library, c"_ZSt21__throw_runtime_errorPKc".as_ptr());
        transmute::<*mut c_void, extern "C-unwind" fn(*const c_char) -> !>(throw)(THROWN.as_ptr())
    }
}

#[test]
fn a_cpp_exception_that_nobody_catches_keeps_its_text() {
    extern "C-unwind" fn thread(_: *mut c_void) -> *mut c_void {
        create_swapchain_with(throw);
        null_mut()
    }
    // SAFETY: on a bare thread, as in a C++ program, nothing stands ready to catch the exception.
    play(|| unsafe {
        type Start = extern "C" fn(*mut c_void) -> *mut c_void;
        let (mut id, start) = (0, transmute::<*const (), Start>(thread as *const ()));
        libc::pthread_create(&mut id, null(), start, null_mut());
        libc::pthread_join(id, null_mut());
    });
    let stderr = Run::new(&[]).attempt_this_test().output.exits(1).stderr;
    assert!(stderr.contains("what():  no such folder"), "{stderr}");
}

#[test]
fn an_exception_reaches_the_program_and_ends_the_call() {
    // To the layer, which has a runtime of its own, our panic is as foreign as one of C++.
    extern "system-unwind" fn panic(_: *mut c_void, _: usize, _: usize, _: i32) -> *mut c_void {
        std::panic::resume_unwind(Box::new(THROWN))
    }
    play(|| {
        let caught = std::panic::catch_unwind(|| create_swapchain_with(panic)).unwrap_err();
        assert_eq!(caught.downcast_ref(), Some(&THROWN));
    });
    let returns = Run::new(&[]).this_test().records("return", "vkCreateSwapchainKHR");
    assert_eq!(returns[1]["args"]["unwound"], true);
}

#[test]
fn the_loader_filters_extensions_as_it_always_does() {
    Run::new(&[]).program(&["sh", "-c", r#"test -z "$VK_LOADER_DISABLE_INST_EXT_FILTER""#]);
}

#[test]
fn a_program_that_asks_for_mir_is_told_what_to_use() {
    play(|| {
        let names = [c"VK_KHR_mir_surface".as_ptr()];
        let info = vk::InstanceCreateInfo::default().enabled_extension_names(&names);
        // SAFETY: the structure is valid, and nothing is made.
        let refusal = unsafe { ash::Entry::load().unwrap().create_instance(&info, None) }.err();
        assert_eq!(refusal, Some(vk::Result::ERROR_EXTENSION_NOT_PRESENT));
    });
    let stderr = Run::new(&[]).this_test().output.stderr;
    assert!(stderr.contains("use VK_KHR_wayland_surface"), "{stderr}");
}
