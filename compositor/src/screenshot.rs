//! Reading pixels back: the last committed picture, and a buffer's checksum.

use smithay::wayland::shm::{BufferData, with_buffer_contents};
use wayland_server::protocol::wl_buffer::WlBuffer;

use super::Desktop;
use super::backend::Canvas;
use super::render::Layer;
use super::scene::Placed;
use super::surface::SurfaceId;
use wsitrace_tap::host::Picture;

/// The picture from just before a window went, until any window commits another buffer.
#[derive(Default)]
pub(super) struct LastPicture(Option<Canvas>);

impl LastPicture {
    pub fn outdate(&mut self) {
        self.0 = None;
    }
}

impl Desktop {
    /// Call it before `id` is unmapped.
    pub(super) fn keep_picture_of(&mut self, id: &SurfaceId) {
        let is_part = |placed: &Placed| placed.id == *id && !placed.follows_pointer;
        if self.config.keep_last_picture
            && self.last_picture.0.is_none()
            && self.scene.placed.iter().any(is_part)
        {
            self.last_picture.0 = self.draw_last_committed().ok();
        }
    }

    pub(super) fn last_committed_picture(&mut self) -> Result<Picture, String> {
        self.arrange();
        match &mut self.last_picture.0 {
            Some(canvas) => canvas.picture(&self.screen.output),
            None => self.draw_last_committed()?.picture(&self.screen.output),
        }
    }

    fn draw_last_committed(&self) -> Result<Canvas, String> {
        let layer = |placed: &Placed| {
            let surface = self.surfaces.get(&placed.id)?;
            let (buffer, view) = surface.last_committed()?;
            Some(Layer::detached(placed, &surface.resource, buffer, view))
        };
        let windows = self.scene.placed.iter().rev().filter(|placed| placed.is_exposed_window());
        let mut canvas = Canvas::default();
        canvas.draw(&self.screen.output, &windows.filter_map(layer).collect::<Vec<_>>())?;
        Ok(canvas)
    }
}

/// A hash of a shared-memory buffer's pixels.
pub(super) fn checksum(buffer: &WlBuffer) -> Option<u32> {
    let mut hasher = crc32fast::Hasher::new();
    read_shm_rows(buffer, |row| hasher.update(row))?;
    Some(hasher.finalize())
}

/// Hands `take` a copy of each row of a shared-memory buffer, without its padding.
pub(super) fn read_shm_rows(buffer: &WlBuffer, mut take: impl FnMut(&[u8])) -> Option<BufferData> {
    let read = |pool: *const u8, length: usize, layout: BufferData| {
        // Every format that we offer has four bytes a pixel.
        let mut row = vec![0; layout.width as usize * 4];
        for y in 0..layout.height as usize {
            let start = layout.offset as usize + y * layout.stride as usize;
            (start + row.len() <= length).then_some(())?;
            // SAFETY: the row lies inside the pool, which Smithay keeps mapped, and guards against
            // SIGBUS, during this closure. The client may write to it, so no reference is made.
            unsafe { pool.add(start).copy_to_nonoverlapping(row.as_mut_ptr(), row.len()) };
            take(&row);
        }
        Some(layout)
    };
    with_buffer_contents(buffer, read).ok()?
}
