//! The tap, the Smithay compositor behind it, its backends, and scripts.

pub mod desktop;
pub mod host;
pub mod journal;
