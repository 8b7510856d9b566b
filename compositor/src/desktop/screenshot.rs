//! Reading pixels back: the last committed picture, and a buffer's checksum.

use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::pixman::PixmanRenderer;
use smithay::backend::renderer::{ExportMem, ImportAll, Texture};
use smithay::utils::Rectangle;
use wayland_server::protocol::wl_buffer::WlBuffer;

use super::Desktop;
use super::backend::Canvas;
use super::render::Layer;
use super::scene::Placed;
use super::surface::SurfaceId;
use crate::host::Picture;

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

/// A hash of the pixels of a buffer in shared memory.
pub(super) fn checksum(buffer: &WlBuffer) -> Option<u32> {
    let mut renderer = PixmanRenderer::new().ok()?;
    let texture = renderer.import_buffer(buffer, None, &[])?.ok()?;
    let copy = renderer
        .copy_texture(&texture, Rectangle::from_size(texture.size()), Fourcc::Argb8888)
        .ok()?;
    Some(crc32fast::hash(renderer.map_texture(&copy).ok()?))
}
