//! How the reference WSI is steered: its faults, and Mir's sizing model.

mod fault;
mod mir;

pub use fault::{FAULTS, Fault, FaultKind};
pub use mir::{MirSizingInfo, WindowSize};

/// Set where the reference WSI is on: to the name of a fault, or to [`NO_FAULT`].
pub const REFERENCE_VAR: &str = "WSITRACE_REFERENCE";
pub const NO_FAULT: &str = "none";
/// Set to make the reference WSI do what is legal but unusual: damage before attach, a second,
/// empty commit, and no flush inside present.
pub const ODD_VAR: &str = "WSITRACE_REFERENCE_ODD";
/// Set to [`NVIDIA`] to give the reference WSI that driver's legal habits.
pub const HABITS_VAR: &str = "WSITRACE_REFERENCE_HABITS";
pub const NVIDIA: &str = "nvidia";
/// A name that `vkGetInstanceProcAddr` finds only where the reference WSI is loaded.
pub const PRESENCE: &std::ffi::CStr = c"vkWsitraceReferenceWsi";

/// Whether this process was started on the reference WSI.
pub fn is_active() -> bool {
    std::env::var_os(REFERENCE_VAR).is_some_and(|value| !value.is_empty())
}
