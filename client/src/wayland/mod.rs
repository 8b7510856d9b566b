//! The application's side of Wayland: a connection and its windows.

mod default_queue;
mod display;
mod events;
mod window;

pub(crate) use default_queue::DefaultQueue;
pub use display::Display;
pub use window::Window;
pub(crate) use window::create_surface;
