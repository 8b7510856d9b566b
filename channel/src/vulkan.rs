//! The Vulkan calls that the layer reports.
//!
//! Handles are replaced by numbers that count from 1 in each process and are never reused;
//! 0 is a null or unknown handle. Enumerations keep Vulkan's values, so that new ones pass through.

use serde::{Deserialize, Serialize};

use crate::chain::{Asked, Chain};
use crate::{egl, is_default};

pub type Extent = [u32; 2];
/// The `currentExtent` of a surface whose size is decided by its swapchain.
pub const UNDEFINED_EXTENT: Extent = [u32::MAX; 2];

/// The start of a call. A present to several connections is reported once for each.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// Counts up in each process.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: u32,
    /// The kernel's thread id.
    pub thread: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub at_ns: u64,
    /// The connection, as numbered in its `hello`, that this call and its return are marked in.
    #[serde(default, skip_serializing_if = "is_default")]
    pub connection: Option<u32>,
    /// The process has no other thread. Not looked up for acquire and present.
    #[serde(default, skip_serializing_if = "is_default")]
    pub alone: bool,
    /// The application has closed the X11 connection that the call is about.
    #[serde(default, skip_serializing_if = "is_default")]
    pub x11_closed: bool,
    pub function: Function,
}

/// The end of a call.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Return {
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub at_ns: u64,
    /// What the application got; success for a function that returns nothing.
    pub result: VkResult,
    /// The layer made up the result or the output, on a script's order.
    #[serde(default, skip_serializing_if = "is_default")]
    pub injected: bool,
    /// It only follows from an earlier injection on the same surface or swapchain.
    #[serde(default, skip_serializing_if = "is_default")]
    pub repeated: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub output: Output,
}

/// A function with its arguments. One variant stands for a function and its `2` forms.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Function {
    CreateInstance {
        application: String,
        #[serde(default, skip_serializing_if = "is_default")]
        engine: String,
        extensions: Vec<String>,
    },
    DestroyInstance {},
    CreateDevice {
        device: String,
        driver: String,
        extensions: Vec<String>,
    },
    DestroyDevice {},
    CreateSurface(CreateSurface),
    DestroySurface {
        surface: u32,
    },
    PresentationSupport {
        platform: Platform,
        queue_family: u32,
        queue_families: u32,
    },
    SurfaceSupport {
        surface: u32,
        queue_family: u32,
        queue_families: u32,
    },
    SurfaceCapabilities {
        surface: u32,
    },
    SurfaceFormats {
        surface: u32,
    },
    SurfacePresentModes {
        surface: u32,
    },
    PresentRectangles {
        surface: u32,
    },
    CreateSwapchain(CreateSwapchain),
    DestroySwapchain {
        swapchain: u32,
    },
    SwapchainImages {
        swapchain: u32,
    },
    Acquire {
        swapchain: u32,
        timeout_ns: u64,
    },
    Present {
        images: Vec<PresentedImage>,
        wait_semaphores: u32,
    },
    WaitForPresent {
        swapchain: u32,
        present_id: u64,
        timeout_ns: u64,
    },
    ReleaseImages {
        swapchain: u32,
        images: Vec<u32>,
    },
    Egl(egl::Function),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Platform {
    Wayland,
    Xlib,
    Xcb,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CreateSurface {
    pub platform: Platform,
    pub s_type: i32,
    pub has_next: bool,
    pub flags: u32,
    pub display: Pointer,
    pub window: Pointer,
    /// The `wl_surface`'s protocol id or the X11 window, if `window` is valid.
    pub window_id: u32,
    /// The application asked the reference WSI for Mir's sizing model.
    #[serde(default, skip_serializing_if = "is_default")]
    pub mir_sizing: bool,
    /// What was behind a valid Xlib display or XCB connection.
    #[serde(default, skip_serializing_if = "is_default")]
    pub x11: Option<X11Connection>,
    /// The `pEngineName` of its instance.
    #[serde(default, skip_serializing_if = "is_default")]
    pub engine: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct X11Connection {
    /// The server's number, as in `DISPLAY`, if the socket's address shows it.
    pub display: Option<u16>,
    /// The base of its resource ids, by which the server knows it.
    pub id: u32,
    /// Threads can share it. That is always so with XCB.
    pub locking: bool,
}

/// What the layer found behind a pointer or a window id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pointer {
    Valid,
    Null,
    /// Unreadable, disconnected, of another type, or of another display.
    Invalid,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CreateSwapchain {
    pub surface: u32,
    pub min_image_count: u32,
    pub format: i32,
    pub color_space: i32,
    pub extent: Extent,
    pub pre_transform: u32,
    pub present_mode: PresentMode,
    pub old_swapchain: u32,
    /// `scalingBehavior`, or 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scaling: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PresentedImage {
    pub swapchain: u32,
    pub image: u32,
    /// The mode that this present switches to.
    #[serde(default, skip_serializing_if = "is_default")]
    pub present_mode: Option<PresentMode>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub present_id: u64,
}

/// What a call wrote back.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    #[default]
    None,
    Instance(Box<Chain>),
    /// The name of the library that presents for a new device.
    Driver(String),
    Surface(u32),
    Supported(bool),
    Capabilities(Capabilities),
    /// Only from a call that fills an array.
    PresentModes(Vec<PresentMode>),
    /// The length of any other array, or of one that was only counted.
    Count(u32),
    Swapchain {
        swapchain: u32,
        images: u32,
        /// The library that called Vulkan.
        #[serde(default, skip_serializing_if = "is_default")]
        caller: Option<String>,
        /// What the driver was asked, if a layer below ours has changed it.
        #[serde(default, skip_serializing_if = "is_default")]
        asked: Option<Asked>,
    },
    Image(u32),
    /// Each swapchain's own result, in the call's order, whether or not the application asked.
    Results(Vec<VkResult>),
    /// An exception left the call, so it gave no result. It is always true.
    Unwound(bool),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Capabilities {
    pub min_image_count: u32,
    pub max_image_count: u32,
    pub current_extent: Extent,
    pub min_image_extent: Extent,
    pub max_image_extent: Extent,
    /// The smallest and largest extent of a scaled swapchain, if the application asked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scaled_range: Option<[Extent; 2]>,
    /// The present mode for which that range holds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scaled_mode: Option<PresentMode>,
}

/// Declares a Vulkan enumeration that keeps unknown values and prints known ones by name.
macro_rules! enumeration {
    ($name:ident, $prefix:literal, { $($constant:ident = $value:literal $suffix:literal,)* }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $name(pub i32);

        impl $name {
            $(pub const $constant: Self = Self($value);)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.0 {
                    $($value => f.write_str(concat!($prefix, stringify!($constant), $suffix)),)*
                    other => write!(f, "{other}"),
                }
            }
        }
    };
}

enumeration!(VkResult, "VK_", {
    SUCCESS = 0 "",
    NOT_READY = 1 "",
    TIMEOUT = 2 "",
    INCOMPLETE = 5 "",
    SUBOPTIMAL = 1000001003 "_KHR",
    ERROR_OUT_OF_HOST_MEMORY = -1 "",
    ERROR_OUT_OF_DEVICE_MEMORY = -2 "",
    ERROR_INITIALIZATION_FAILED = -3 "",
    ERROR_DEVICE_LOST = -4 "",
    ERROR_LAYER_NOT_PRESENT = -6 "",
    ERROR_EXTENSION_NOT_PRESENT = -7 "",
    ERROR_FEATURE_NOT_PRESENT = -8 "",
    ERROR_INCOMPATIBLE_DRIVER = -9 "",
    ERROR_UNKNOWN = -13 "",
    ERROR_SURFACE_LOST = -1000000000 "_KHR",
    ERROR_NATIVE_WINDOW_IN_USE = -1000000001 "_KHR",
    ERROR_OUT_OF_DATE = -1000001004 "_KHR",
    ERROR_VALIDATION_FAILED = -1000011001 "_EXT",
});

enumeration!(PresentMode, "", {
    IMMEDIATE = 0 "",
    MAILBOX = 1 "",
    FIFO = 2 "",
    FIFO_RELAXED = 3 "",
    SHARED_DEMAND_REFRESH = 1000111000 "",
    SHARED_CONTINUOUS_REFRESH = 1000111001 "",
    FIFO_LATEST_READY = 1000361000 "",
});

impl VkResult {
    /// Whether an acquire or a present with this result took place.
    pub fn succeeded(self) -> bool {
        self == Self::SUCCESS || self == Self::SUBOPTIMAL
    }
}

impl PresentMode {
    pub fn is_shared(self) -> bool {
        self == Self::SHARED_DEMAND_REFRESH || self == Self::SHARED_CONTINUOUS_REFRESH
    }
}

impl Function {
    /// All of Vulkan's that [`name`](Self::name) can give.
    pub const NAMES: &[&str] = &[
        "vkCreateInstance",
        "vkDestroyInstance",
        "vkCreateDevice",
        "vkDestroyDevice",
        "vkCreateWaylandSurfaceKHR",
        "vkCreateXlibSurfaceKHR",
        "vkCreateXcbSurfaceKHR",
        "vkDestroySurfaceKHR",
        "vkGetPhysicalDeviceWaylandPresentationSupportKHR",
        "vkGetPhysicalDeviceXlibPresentationSupportKHR",
        "vkGetPhysicalDeviceXcbPresentationSupportKHR",
        "vkGetPhysicalDeviceSurfaceSupportKHR",
        "vkGetPhysicalDeviceSurfaceCapabilitiesKHR",
        "vkGetPhysicalDeviceSurfaceFormatsKHR",
        "vkGetPhysicalDeviceSurfacePresentModesKHR",
        "vkGetPhysicalDevicePresentRectanglesKHR",
        "vkCreateSwapchainKHR",
        "vkDestroySwapchainKHR",
        "vkGetSwapchainImagesKHR",
        "vkAcquireNextImageKHR",
        "vkQueuePresentKHR",
        "vkWaitForPresentKHR",
        "vkReleaseSwapchainImagesEXT",
    ];

    pub fn egl(&self) -> Option<&egl::Function> {
        match self {
            Self::Egl(function) => Some(function),
            _ => None,
        }
    }

    /// Whether it is one of the calls that a program makes for every frame.
    pub fn is_per_frame(&self) -> bool {
        matches!(self, Self::Acquire { .. } | Self::Present { .. } | Self::WaitForPresent { .. })
            || self.is_swap()
    }

    /// Whether it is EGL's present.
    pub fn is_swap(&self) -> bool {
        self.egl().is_some_and(|function| function.swapped().is_some())
    }

    /// The timeout of a call that has one, unless it is `UINT64_MAX`.
    pub fn finite_timeout_ns(&self) -> Option<u64> {
        match *self {
            Self::Acquire { timeout_ns, .. } | Self::WaitForPresent { timeout_ns, .. } => {
                Some(timeout_ns).filter(|&timeout| timeout != u64::MAX)
            }
            _ => None,
        }
    }

    /// The swapchains that a call is on. That of a creation is not known until it returns.
    pub fn swapchains(&self) -> impl Iterator<Item = u32> {
        let (one, presented) = match *self {
            Self::DestroySwapchain { swapchain }
            | Self::SwapchainImages { swapchain }
            | Self::Acquire { swapchain, .. }
            | Self::WaitForPresent { swapchain, .. }
            | Self::ReleaseImages { swapchain, .. } => (Some(swapchain), &[][..]),
            Self::Present { ref images, .. } => (None, &images[..]),
            _ => (None, &[][..]),
        };
        one.into_iter().chain(presented.iter().map(|image| image.swapchain))
    }

    /// The surface that a call names.
    pub fn surface(&self) -> Option<u32> {
        match *self {
            Self::DestroySurface { surface }
            | Self::SurfaceSupport { surface, .. }
            | Self::SurfaceCapabilities { surface }
            | Self::SurfaceFormats { surface }
            | Self::SurfacePresentModes { surface }
            | Self::PresentRectangles { surface }
            | Self::CreateSwapchain(CreateSwapchain { surface, .. }) => Some(surface),
            _ => None,
        }
    }

    /// The function's name in the specification.
    pub fn name(&self) -> &'static str {
        match self {
            Self::CreateInstance { .. } => "vkCreateInstance",
            Self::DestroyInstance {} => "vkDestroyInstance",
            Self::CreateDevice { .. } => "vkCreateDevice",
            Self::DestroyDevice {} => "vkDestroyDevice",
            Self::CreateSurface(info) => match info.platform {
                Platform::Wayland => "vkCreateWaylandSurfaceKHR",
                Platform::Xlib => "vkCreateXlibSurfaceKHR",
                Platform::Xcb => "vkCreateXcbSurfaceKHR",
            },
            Self::DestroySurface { .. } => "vkDestroySurfaceKHR",
            Self::PresentationSupport { platform, .. } => match platform {
                Platform::Wayland => "vkGetPhysicalDeviceWaylandPresentationSupportKHR",
                Platform::Xlib => "vkGetPhysicalDeviceXlibPresentationSupportKHR",
                Platform::Xcb => "vkGetPhysicalDeviceXcbPresentationSupportKHR",
            },
            Self::SurfaceSupport { .. } => "vkGetPhysicalDeviceSurfaceSupportKHR",
            Self::SurfaceCapabilities { .. } => "vkGetPhysicalDeviceSurfaceCapabilitiesKHR",
            Self::SurfaceFormats { .. } => "vkGetPhysicalDeviceSurfaceFormatsKHR",
            Self::SurfacePresentModes { .. } => "vkGetPhysicalDeviceSurfacePresentModesKHR",
            Self::PresentRectangles { .. } => "vkGetPhysicalDevicePresentRectanglesKHR",
            Self::CreateSwapchain(_) => "vkCreateSwapchainKHR",
            Self::DestroySwapchain { .. } => "vkDestroySwapchainKHR",
            Self::SwapchainImages { .. } => "vkGetSwapchainImagesKHR",
            Self::Acquire { .. } => "vkAcquireNextImageKHR",
            Self::Present { .. } => "vkQueuePresentKHR",
            Self::WaitForPresent { .. } => "vkWaitForPresentKHR",
            Self::ReleaseImages { .. } => "vkReleaseSwapchainImagesEXT",
            Self::Egl(function) => function.name(),
        }
    }
}
