//! The application's side of Wayland: a connection and its windows.

mod display;
mod events;
mod window;

pub use display::Display;
pub use window::{Window, create_surface};
