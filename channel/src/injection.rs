//! Results that the layer returns in place of the driver's.

use serde::{Deserialize, Serialize};

/// An order to the layer, carried out once. Its result then lasts as a driver's would.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Injection {
    pub call: InjectedCall,
    pub result: InjectedResult,
    /// How many presents of this process must have returned first.
    pub after_presents: u64,
}

/// A call whose result can be replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum InjectedCall {
    /// Also `vkAcquireNextImage2KHR`.
    #[serde(rename = "vkAcquireNextImageKHR")]
    Acquire,
    #[serde(rename = "vkQueuePresentKHR")]
    Present,
    #[serde(rename = "vkCreateSwapchainKHR")]
    CreateSwapchain,
    /// Also `vkGetPhysicalDeviceSurfaceCapabilities2KHR`.
    #[serde(rename = "vkGetPhysicalDeviceSurfaceCapabilitiesKHR")]
    SurfaceCapabilities,
}

/// What the call returns in its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum InjectedResult {
    OutOfDate,
    Suboptimal,
    SurfaceLost,
    /// Success, with all three extents at (0, 0), as for a minimized X11 window.
    ZeroExtent,
}

impl InjectedCall {
    /// Whether the specification lets this call give `result`.
    pub fn can_return(self, result: InjectedResult) -> bool {
        match result {
            InjectedResult::SurfaceLost => true,
            InjectedResult::ZeroExtent => self == Self::SurfaceCapabilities,
            InjectedResult::OutOfDate | InjectedResult::Suboptimal => {
                matches!(self, Self::Acquire | Self::Present)
            }
        }
    }
}
