//! Records Vulkan's window-system calls and Wayland messages on one timeline, and checks their order.

/// The `wsitrace` command. It is no part of the library's API.
#[doc(hidden)]
pub mod cli;
mod golden;
// Public only until the test API and the suite use all of it.
#[doc(hidden)]
pub mod session;
mod suite;
