//! The compositor's behaviour, seen by real clients.

mod actions;
mod client;
mod color;
mod commits;
mod constraints;
mod errors;
mod fuzz;
mod gpu;
mod handover;
mod hostile;
mod input;
mod layers;
mod pixels;
mod rig;
mod subsurfaces;
mod timing;
mod windows;

/// What every test file needs.
mod prelude {
    pub use wayland_client::protocol::*;
    pub use wayland_client::{Proxy, WEnum};
    pub use wayland_protocols::xdg::shell::client::*;
    pub use wsitrace_traces::action::Action;
    pub use wsitrace_traces::note::{Clock, Note};

    pub use super::client::{Client, Window};
    pub use super::rig::{BLACK, BLUE, GREEN, RED, Rig};
    pub use crate::DesktopConfig;
    pub use wsitrace_tap::host::Moment;
}
