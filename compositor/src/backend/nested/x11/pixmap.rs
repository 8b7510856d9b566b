//! The pixmap that pictures are uploaded to, and presented from at the host's next refresh.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rustix::fs::{MemfdFlags, memfd_create};
use smithay::utils::{Physical, Rectangle, Size};
use x11rb::NONE;
use x11rb::connection::{Connection, RequestConnection};
use x11rb::protocol::present::{self, ConnectionExt as _};
use x11rb::protocol::shm::{ConnectionExt as _, Seg};
use x11rb::protocol::xproto::{
    ConnectionExt as _, CreateGCAux, Gcontext, ImageFormat, Pixmap, Window,
};
use x11rb::rust_connection::RustConnection;

use super::{DEPTH, Outcome, settings};
use crate::backend::nested::host::{Area, BYTES_PER_PIXEL, Image};

/// More than the fixed part of a PutImage request.
const HEADER_BYTES: usize = 64;

pub struct BackPixmap {
    context: Gcontext,
    pixmap: Pixmap,
    size: Size<i32, Physical>,
    /// `None` for a server on another machine.
    shared: Option<(Seg, File)>,
}

fn share_memory(connection: &RustConnection, bytes: usize) -> Outcome<(Seg, File)> {
    if !settings::passes_descriptors(connection) {
        return Err("descriptors cannot be passed".into());
    }
    let version = connection.shm_query_version()?.reply()?;
    if (version.major_version, version.minor_version) < (1, 2) {
        return Err("MIT-SHM takes no descriptors".into());
    }
    let file = File::from(memfd_create("wsitrace-window", MemfdFlags::CLOEXEC)?);
    file.set_len(bytes as u64)?;
    let segment = connection.generate_id()?;
    connection.shm_attach_fd(segment, file.try_clone()?, true)?.check()?;
    Ok((segment, file))
}

impl BackPixmap {
    pub fn new(connection: &RustConnection, window: Window) -> Outcome<Self> {
        let context = connection.generate_id()?;
        connection.create_gc(context, window, &CreateGCAux::new().graphics_exposures(0))?;
        Ok(Self { context, pixmap: NONE, size: Size::default(), shared: None })
    }

    fn resize(
        &mut self,
        connection: &RustConnection,
        window: Window,
        size: Size<i32, Physical>,
    ) -> Outcome {
        if self.pixmap != NONE {
            connection.free_pixmap(self.pixmap)?;
        }
        if let Some((segment, _)) = self.shared.take() {
            connection.shm_detach(segment)?;
        }
        (self.pixmap, self.size) = (connection.generate_id()?, size);
        connection.create_pixmap(DEPTH, self.pixmap, window, size.w as u16, size.h as u16)?;
        self.shared = share_memory(connection, (size.w * size.h) as usize * BYTES_PER_PIXEL).ok();
        Ok(())
    }

    /// The last picture must have been presented, which leaves the pixmap and the memory free.
    pub fn show(
        &mut self,
        connection: &RustConnection,
        window: Window,
        mut image: Image<'_>,
    ) -> Outcome {
        let mut area = image.damage;
        if image.size != self.size {
            self.resize(connection, window, image.size)?;
            area = Rectangle::from_size(image.size);
        }
        let mut uploaded = Ok(());
        image.read(area, |pixels| uploaded = self.upload(connection, area, pixels))?;
        uploaded?;
        let (pixmap, copy) = (self.pixmap, present::Option::COPY.into());
        connection.present_pixmap(
            window,
            pixmap,
            0,
            NONE,
            NONE,
            0,
            0,
            NONE,
            NONE,
            NONE,
            copy,
            0,
            0,
            0,
            &[],
        )?;
        Ok(())
    }

    fn upload(&self, connection: &RustConnection, area: Area, pixels: &[u8]) -> Outcome {
        let Self { pixmap, context, .. } = *self;
        let (x, y, w, h) =
            (area.loc.x as i16, area.loc.y as i16, area.size.w as u16, area.size.h as u16);
        let format = ImageFormat::Z_PIXMAP;
        if let Some((segment, file)) = &self.shared {
            file.write_all_at(pixels, 0)?;
            let format = format.into();
            connection.shm_put_image(
                pixmap, context, w, h, 0, 0, w, h, x, y, DEPTH, format, false, *segment, 0,
            )?;
            return Ok(());
        }
        let stride = usize::from(w) * BYTES_PER_PIXEL;
        let rows = ((connection.maximum_request_bytes() - HEADER_BYTES) / stride).max(1);
        for (index, strip) in pixels.chunks(rows * stride).enumerate() {
            let (y, h) = (y + (index * rows) as i16, (strip.len() / stride) as u16);
            connection.put_image(format, pixmap, context, w, h, x, y, 0, DEPTH, strip)?;
        }
        Ok(())
    }
}
