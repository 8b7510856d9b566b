//! A Vulkan client built on ash, and the conformance scenarios that are made of its parts.
//!
//! Vulkan and libwayland are loaded at run time, so a machine without them can still read traces.

mod demo;
mod egl;
mod fixture;
pub mod inspect;
pub mod pattern;
pub mod scenarios;
pub mod specimens;
mod unable;
pub mod vulkan;
pub mod wayland;
pub mod x11;

pub use demo::{DemoOptions, demo};
pub use unable::Unable;
pub use wsitrace_channel::vulkan::{Extent, PresentMode};
