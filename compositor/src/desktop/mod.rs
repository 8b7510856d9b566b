//! Our Smithay compositor.

mod config;

pub use config::{BackendKind, DesktopConfig};
