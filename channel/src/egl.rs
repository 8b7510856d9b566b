//! The calls of EGL and wayland-egl that are reported: those on Wayland windows.
//!
//! Each names its `wl_egl_window` by a number that counts from 1 in each process. A window has at
//! most one `EGLSurface` at a time, so that number stands for the surface too.

use serde::{Deserialize, Serialize};

use crate::vulkan::VkResult;

/// The result of a call that gave `EGL_FALSE` or no object. Its error is not known, because
/// `eglGetError` would take that away from the application.
pub const FAILED: VkResult = VkResult::ERROR_UNKNOWN;

/// A function with its arguments. One variant stands for a function and its `KHR` and `EXT` forms.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Function {
    /// `surface` is the `wl_surface`'s protocol id.
    CreateWindow {
        window: u32,
        surface: u32,
        size: [i32; 2],
    },
    ResizeWindow {
        window: u32,
        size: [i32; 2],
        offset: [i32; 2],
    },
    DestroyWindow {
        window: u32,
    },
    CreateSurface {
        window: u32,
    },
    CreatePlatformSurface {
        window: u32,
    },
    DestroySurface {
        window: u32,
    },
    /// For the surface that is current on the thread.
    SwapInterval {
        window: u32,
        interval: i32,
    },
    Swap {
        window: u32,
    },
    SwapWithDamage {
        window: u32,
        rectangles: i32,
    },
    /// It destroys the surfaces of these windows.
    Terminate {
        windows: Vec<u32>,
    },
}

impl Function {
    /// All that [`name`](Self::name) can give.
    pub const NAMES: &[&str] = &[
        "wl_egl_window_create",
        "wl_egl_window_resize",
        "wl_egl_window_destroy",
        "eglCreateWindowSurface",
        "eglCreatePlatformWindowSurface",
        "eglDestroySurface",
        "eglSwapInterval",
        "eglSwapBuffers",
        "eglSwapBuffersWithDamageKHR",
        "eglTerminate",
    ];

    pub fn name(&self) -> &'static str {
        Self::NAMES[match self {
            Self::CreateWindow { .. } => 0,
            Self::ResizeWindow { .. } => 1,
            Self::DestroyWindow { .. } => 2,
            Self::CreateSurface { .. } => 3,
            Self::CreatePlatformSurface { .. } => 4,
            Self::DestroySurface { .. } => 5,
            Self::SwapInterval { .. } => 6,
            Self::Swap { .. } => 7,
            Self::SwapWithDamage { .. } => 8,
            Self::Terminate { .. } => 9,
        }]
    }

    /// The windows that a call is on.
    pub fn windows(&self) -> &[u32] {
        match self {
            Self::CreateWindow { window, .. }
            | Self::ResizeWindow { window, .. }
            | Self::DestroyWindow { window }
            | Self::CreateSurface { window }
            | Self::CreatePlatformSurface { window }
            | Self::DestroySurface { window }
            | Self::SwapInterval { window, .. }
            | Self::Swap { window }
            | Self::SwapWithDamage { window, .. } => std::slice::from_ref(window),
            Self::Terminate { windows } => windows,
        }
    }

    /// The window of a swap.
    pub fn swapped(&self) -> Option<u32> {
        match *self {
            Self::Swap { window } | Self::SwapWithDamage { window, .. } => Some(window),
            _ => None,
        }
    }

    /// Whether it is wayland-egl's. Those only keep a few numbers for the driver to read.
    pub fn is_wayland_egl(&self) -> bool {
        matches!(
            self,
            Self::CreateWindow { .. } | Self::ResizeWindow { .. } | Self::DestroyWindow { .. }
        )
    }
}
