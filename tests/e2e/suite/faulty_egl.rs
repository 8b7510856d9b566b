//! A preloaded library that gives the machine's EGL two faults. A test builds it with `rustc`.

use std::ffi::{c_char, c_void};
use std::sync::atomic::{AtomicBool, Ordering};

const RTLD_NEXT: isize = -1;
const TRUE: u32 = 1;

unsafe extern "C" {
    fn dlsym(handle: isize, name: *const c_char) -> *const c_void;
}

/// Leaves the interval at 1.
#[cfg_attr(not(test), unsafe(export_name = "eglSwapInterval"))]
pub extern "C" fn swap_interval(_display: usize, _interval: i32) -> u32 {
    TRUE
}

/// Drops the first frame, and says that it was swapped.
#[cfg_attr(not(test), unsafe(export_name = "eglSwapBuffers"))]
pub extern "C" fn swap_buffers(display: usize, surface: usize) -> u32 {
    static HAS_DROPPED: AtomicBool = AtomicBool::new(false);
    if !HAS_DROPPED.swap(true, Ordering::Relaxed) {
        return TRUE;
    }
    type Swap = extern "C" fn(usize, usize) -> u32;
    // SAFETY: that is its type, and a program that swaps has loaded it.
    let real: Swap = unsafe { std::mem::transmute(dlsym(RTLD_NEXT, c"eglSwapBuffers".as_ptr())) };
    real(display, surface)
}
