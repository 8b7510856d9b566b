//! Test a Wayland or Vulkan program against a real compositor, from `cargo test`.
//!
//! Start a [`Compositor`], run a program in it, drive it with [`Action`]s, and assert order on the
//! [`Trace`]. Each compositor has its own socket and thread, and none touches the environment of
//! the test process, so tests run in parallel.
//!
//! ```
//! use std::process::Command;
//! use wsitrace::{Action, Compositor, Match};
//!
//! let compositor = Compositor::start()?;
//! compositor.spawn(&mut Command::new("vkcube-wayland"))?;
//! compositor.wait_for("wl_surface.attach")?;
//! let resize = compositor.act(Action::Resize { size: [320, 240] })?;
//! let swapchain = compositor.wait_for(Match::new("vkCreateSwapchainKHR").after(&resize))?;
//! compositor.wait_for(Match::new("wl_surface.commit").after(&swapchain))?;
//!
//! let trace = compositor.finish()?;
//! trace.assert_before("xdg_surface.ack_configure", "wl_surface.attach");
//! trace.assert_inside("wl_surface.attach", "vkQueuePresentKHR");
//! trace.assert_never("wl_display.error");
//! trace.assert_passes("present-commits");
//! # Ok::<(), wsitrace::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
/// The `wsitrace` command. It is no part of the library's API.
#[doc(hidden)]
pub mod cli;
mod golden;
mod junit;
mod overwrite;
mod session;
mod suite;

/// Runs the manual's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust-api.md")]
struct Manual;

pub use api::{
    Builder, Compositor, Error, ErrorKind, Finding, Golden, Match, Process, Record, Result, Sender,
    Trace,
};
/// What [`Record::arg`] gives.
pub use serde_json::Value;
pub use wsitrace_channel::injection::{InjectedCall, InjectedResult};
pub use wsitrace_traces::action::{Action, Button, WindowSelector};
pub use wsitrace_traces::note::Clock;
pub use wsitrace_traces::report::Verdict;
pub use wsitrace_traces::rules::{Blame, Spec};
