//! Facts that are not on the Wayland socket, written into the trace by whoever can see them.

use serde::{Deserialize, Serialize};

use crate::vulkan::Extent;

/// A fact, never a verdict: rules draw the conclusions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Observation {
    /// The application sends surface requests only from the thread that makes its Vulkan calls,
    /// and never during one.
    SoleSender,
    /// From here on the application neither reads nor dispatches events, and its window is visible.
    NeverDispatches,
    /// An event of the application's waited on the default queue while it was `doing` something
    /// with Vulkan. It did not dispatch that queue, so if the listener `ran`, the driver did.
    PendingListener {
        doing: String,
        ran: bool,
    },
    /// The application has nothing on the default queue, and `found` an event there or did not.
    /// With `dispatching`, one of its threads was reading that queue all along.
    ForeignEvent {
        dispatching: bool,
        found: bool,
    },
    /// While one thread waited in an acquire for `timeout_ns`, another showed a frame on a second
    /// surface. It `waited` if that took until the acquire had timed out.
    SecondThread {
        timeout_ns: u64,
        waited: bool,
    },
    /// The application has told the driver its window's size, under Mir's sizing model.
    WindowSize(Extent),
    Pixels(Pixels),
}

/// The output, looked at once the last presented frame should have been on it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Pixels {
    /// The number that was drawn into the image.
    pub frame: u32,
    pub image: Extent,
    /// The size that the application gave its window, after scale and viewport.
    pub window: Extent,
    /// Scaling the image to the window was left to the driver.
    pub driver_scales: bool,
    /// The size of what is on the output, which is zero for nothing.
    pub seen: Extent,
    /// The number that it shows, if one can be read.
    pub seen_frame: Option<u32>,
    /// How many of its pixels were compared with the image, stretched to `seen`.
    pub compared: u32,
    pub wrong: u32,
}

/// Why nothing looks at pixels under `--drm-shim`.
pub const NO_PIXELS: &str = "the kernel driver is simulated, so no pixel is drawn";
