//! What the Vulkan layer and the scenarios say to the tap, and what it says back.
//!
//! The side channel is a Unix stream socket that carries one JSON value a line: [`Up`] towards the
//! tap and [`Down`] from it. A layer's calls come through a [`ring`] in shared memory instead.
//! The same types are stored in traces, so a released field or variant never changes, and a new
//! field needs `#[serde(default)]`.

pub mod chain;
mod crash;
pub mod dmabuf;
pub mod egl;
pub mod injection;
mod link;
pub mod marks;
pub mod observation;
mod packing;
pub mod ring;
pub mod senders;
pub mod vulkan;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use crash::Crash;
pub use link::Link;
pub use observation::Observation;
pub use packing::{Packer, Recent, Stampable, Stamped, Unpacked};

/// The variable that holds the path of the side channel's socket.
pub const CHANNEL_VAR: &str = "WSITRACE_CHANNEL";
/// The variable that holds the path of the tap's Wayland socket, as `getpeername` reports it.
pub const TAP_VAR: &str = "WSITRACE_TAP";

/// A message to the tap.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Up {
    /// A layer's first message, answered by [`Down::Welcome`]. `token` is random, and is repeated
    /// in the `hello` of each marked connection. A scenario's own link sends none.
    Hello { token: u32 },
    /// The same from the library that reports EGL's calls, which needs no answer.
    EglHello { token: u32 },
    /// Sent before the call's opening mark is queued.
    Call(vulkan::Call),
    /// Sent before the call's closing mark is queued.
    Return(vulkan::Return),
    /// Goes into the trace after all that the process has flushed. Answered by [`Down::Done`].
    Observe(Observation),
    /// Carries a script's action. Answered by [`Down::Done`] once its events are sent, or by
    /// [`Down::Refused`].
    Act(serde_json::Value),
    /// Saves the output as it was last shown, as a PNG. Answered like `Act`.
    Screenshot(PathBuf),
    /// Answered by [`Down::Done`] once the process's stacks have been taken.
    Crash(Crash),
}

/// A message from the tap.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Down {
    Welcome { injections: Vec<injection::Injection> },
    Inject(injection::Injection),
    Done,
    Refused(String),
}

/// The reason in a [`Down::Refused`] when the compositor is someone else's.
pub const NOT_OURS: &str = "this needs wsitrace's own compositor, and --against uses another";

/// `CLOCK_MONOTONIC`, the clock of every time on the channel.
pub fn monotonic_ns() -> u64 {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
