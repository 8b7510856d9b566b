//! The tap, the Smithay compositor behind it, its backends, and scripts.

mod against;
pub mod desktop;
pub mod host;
pub mod journal;
mod recorder;
pub mod script;
pub mod server;
mod tap;
