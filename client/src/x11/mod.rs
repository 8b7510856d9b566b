//! X11 windows, through Xlib and through XCB. Either library is loaded only when it is used.

mod manager;
mod xcb;
mod xlib;

use anyhow::Result;

use crate::vulkan::NativeWindow;
pub(crate) use manager::Manager;
pub use xcb::XcbWindow;
pub(crate) use xlib::XlibWindow;

/// A mapped window that no window manager touches.
pub trait X11Window: NativeWindow + Sized + Send + Sync {
    /// One on a new connection.
    fn open() -> Result<Self>;

    /// Another on the same connection.
    fn sibling(&self) -> Result<Self>;

    fn id(&self) -> u32;

    /// Waits until the server has handled all that was sent on its connection.
    fn sync(&self) -> Result<()>;
}
