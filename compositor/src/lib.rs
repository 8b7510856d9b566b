//! Our Smithay compositor.
//!
//! Smithay provides the seat, the clipboard, shared memory, outputs and rendering. The life of a
//! commit (`surface`) and xdg-shell (`shell`) are ours: the trace needs the fate of every single
//! commit, and a user must be able to switch protocol errors off.
//!
//! Each part owns its state. It may read the parts before it in this list, and knows none after it:
//! `backend`, `output`, `pacer`, `surface`, `shell`, `scene`, `input`. [`Desktop`] joins them.

#[macro_use]
mod dispatch;

mod backend;
mod canvas;
mod clients;
mod config;
mod desktop;
mod frame;
pub mod gpu;
mod handover;
pub mod input;
mod memory;
mod output;
mod pacer;
mod render;
mod report;
mod scene;
mod shell;
mod source;
mod surface;
#[cfg(test)]
mod tests;
mod view;

pub use config::{BackendKind, DesktopConfig};
pub use desktop::Desktop;
