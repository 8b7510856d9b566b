//! What a driver under `--drm-shim` says of its device, for the compositor to offer.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SimulatedDevice {
    pub name: String,
    /// Of its render node, which is `/dev/dri/renderD<minor>`.
    pub major: u32,
    pub minor: u32,
    pub layouts: Vec<Layout>,
}

/// A format and a modifier that the device can sample from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    pub fourcc: u32,
    pub modifier: u64,
    pub planes: u32,
}
