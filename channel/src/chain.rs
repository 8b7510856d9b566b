//! Who stands between the application and the driver, and may change what the driver is asked.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::is_default;
use crate::vulkan::{Extent, PresentMode};

/// Replaces the present mode of each swapchain, inside Mesa's drivers.
pub const MESA_PRESENT_MODE: &str = "MESA_VK_WSI_PRESENT_MODE";

/// The variables that change how a driver or a common layer presents.
pub const OVERRIDES: &[&str] = &[
    MESA_PRESENT_MODE,
    "MESA_VK_WSI_DEBUG",
    "MESA_VK_WSI_HEADLESS_SWAPCHAIN",
    "vk_wsi_disable_unordered_submits",
    "vk_wsi_force_bgra8_unorm_first",
    "vk_wsi_force_swapchain_to_current_extent",
    "vk_x11_ensure_min_image_count",
    "vk_x11_ignore_suboptimal",
    "vk_x11_override_min_image_count",
    "vk_x11_strict_image_count",
    "vk_xwayland_wait_ready",
    "vblank_mode",
    "__GL_SYNC_TO_VBLANK",
    "__NV_DISABLE_EXPLICIT_SYNC",
    "MANGOHUD_CONFIG",
];

/// What an instance was made with. Libraries go by the names of their files.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Chain {
    /// The library that called Vulkan.
    #[serde(skip_serializing_if = "is_default")]
    pub caller: Option<String>,
    /// The layers between the application and ours, from the top.
    pub above: Vec<String>,
    /// Those between ours and the driver.
    pub below: Vec<String>,
    /// Those of [`OVERRIDES`] that are set.
    #[serde(skip_serializing_if = "is_default")]
    pub overrides: BTreeMap<String, String>,
}

/// A swapchain as the driver was asked for it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Asked {
    pub present_mode: PresentMode,
    pub extent: Extent,
}

impl Chain {
    /// The mode that Mesa is told to use, whatever it is asked.
    pub fn mesa_present_mode(&self) -> Option<PresentMode> {
        match self.overrides.get(MESA_PRESENT_MODE)?.as_str() {
            "fifo" => Some(PresentMode::FIFO),
            "relaxed" => Some(PresentMode::FIFO_RELAXED),
            "mailbox" => Some(PresentMode::MAILBOX),
            "immediate" => Some(PresentMode::IMMEDIATE),
            _ => None,
        }
    }
}
