//! Mir's sizing model: the window has a size of its own, and images are scaled to it.

use std::ffi::c_void;
use std::sync::atomic::{AtomicU64, Ordering};

/// The window's size in pixels, which the application may change at any time.
#[derive(Debug)]
#[repr(transparent)]
pub struct WindowSize(AtomicU64);

impl WindowSize {
    pub fn new(size: [u32; 2]) -> Self {
        Self(AtomicU64::new(pack(size)))
    }

    pub fn set(&self, size: [u32; 2]) {
        self.0.store(pack(size), Ordering::Relaxed);
    }

    pub fn get(&self) -> [u32; 2] {
        let packed = self.0.load(Ordering::Relaxed);
        [packed as u32, (packed >> 32) as u32]
    }
}

fn pack([width, height]: [u32; 2]) -> u64 {
    u64::from(width) | u64::from(height) << 32
}

/// Asks for the model, from the `pNext` of `VkWaylandSurfaceCreateInfoKHR`.
#[derive(Debug)]
#[repr(C)]
pub struct MirSizingInfo<'a> {
    pub s_type: i32,
    pub p_next: *const c_void,
    /// Must outlive the `VkSurfaceKHR`.
    pub size: &'a WindowSize,
}

impl<'a> MirSizingInfo<'a> {
    /// The first value of the block that `VK_KHR_mir_surface` left behind and never used.
    pub const STRUCTURE_TYPE: i32 = 1_000_007_001;

    pub fn new(size: &'a WindowSize) -> Self {
        Self { s_type: Self::STRUCTURE_TYPE, p_next: std::ptr::null(), size }
    }
}
