//! The shared memory in which pictures go to the host.

use sctk::shm::slot::{Buffer, SlotPool};
use sctk::shm::{CreatePoolError, Shm};
use smithay::utils::{Physical, Rectangle, Size};
use smithay_client_toolkit as sctk;
use wayland_client::protocol::{wl_shm::Format, wl_surface::WlSurface};

use crate::backend::nested::host::{Area, BYTES_PER_PIXEL, Image};

pub struct Buffers {
    pool: SlotPool,
    size: Size<i32, Physical>,
    /// Each with the bounds of what has changed since it was last filled.
    all: Vec<(Buffer, Option<Area>)>,
}

impl Buffers {
    pub fn new(shm: &Shm) -> Result<Self, CreatePoolError> {
        Ok(Self { pool: SlotPool::new(1, shm)?, size: Size::default(), all: Vec::new() })
    }

    /// Brings a buffer that the host does not hold up to date, and attaches it.
    pub fn attach(&mut self, surface: &WlSurface, mut image: Image<'_>) -> Result<(), String> {
        let Image { size, damage, .. } = image;
        if std::mem::replace(&mut self.size, size) != size {
            self.all.clear();
        }
        for (_, stale) in &mut self.all {
            *stale = Some(stale.map_or(damage, |stale| stale.merge(damage)));
        }
        let stride = size.w as usize * BYTES_PER_PIXEL;
        let free = self.all.iter().position(|(buffer, _)| !buffer.slot().has_active_buffers());
        if free.is_none() {
            let made = self.pool.create_buffer(size.w, size.h, stride as i32, Format::Xrgb8888);
            let (buffer, _) = made.map_err(|error| error.to_string())?;
            self.all.push((buffer, Some(Rectangle::from_size(size))));
        }
        let index = free.unwrap_or(self.all.len() - 1);
        let (buffer, stale) = &mut self.all[index];
        if let Some((area, target)) = stale.take().zip(buffer.canvas(&mut self.pool)) {
            let left = area.loc.x as usize * BYTES_PER_PIXEL;
            let width = area.size.w as usize * BYTES_PER_PIXEL;
            image.read(area, |pixels| {
                let rows = target.chunks_exact_mut(stride).skip(area.loc.y as usize);
                for (row, source) in rows.zip(pixels.chunks_exact(width)) {
                    row[left..left + width].copy_from_slice(source);
                }
            })?;
        }
        buffer.attach_to(surface).map_err(|error| error.to_string())
    }
}
