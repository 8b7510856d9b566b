//! The application's side of Wayland: a connection and its windows.

mod default_queue;
mod display;
mod events;
mod window;

pub use default_queue::{DefaultQueue, PendingListener};
pub use display::Display;
pub use window::{Window, create_surface};
