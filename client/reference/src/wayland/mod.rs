//! Our side of the application's Wayland connection.

mod color;
mod commit;
mod dmabuf;
mod globals;
mod link;
mod surface_objects;
mod window;

use wayland_client::protocol::wl_shm;

pub use commit::{Attachment, Commit, Points};
pub use dmabuf::RemoteTimeline;
pub use link::{Owned, listen};
pub use surface_objects::{Presenter, SurfaceObjects};
pub use window::Window;

/// How a buffer's pixels lie in its memory.
#[derive(Clone, Copy)]
pub struct Layout {
    pub format: wl_shm::Format,
    pub size: [i32; 2],
    pub stride: u32,
    pub row_pixels: u32,
    /// In bytes; it fits an `i32`.
    pub length: usize,
}
