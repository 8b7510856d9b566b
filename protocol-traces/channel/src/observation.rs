//! Facts that are not on the Wayland socket, written into the trace by whoever can see them.

use serde::{Deserialize, Serialize};

/// A fact, never a verdict: rules draw the conclusions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Observation {
    /// The application sends surface requests only from the thread that makes its Vulkan calls,
    /// and never during one.
    SoleSender,
}
