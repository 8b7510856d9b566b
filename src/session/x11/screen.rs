//! Screenshots of an X server.

use anyhow::{Result, ensure};
use wsitrace_tap::host::Picture;
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    ConnectionExt as _, CreateWindowAux, ImageFormat, ImageOrder, WindowClass,
};
use x11rb::rust_connection::RustConnection;

/// Covers the screen with a window that has no background, so that nothing paints over what other
/// windows leave behind.
pub fn keep_pictures(server: &RustConnection) -> Result<()> {
    let (screen, window) = (&server.setup().roots[0], server.generate_id()?);
    let (class, plain) = (WindowClass::INPUT_OUTPUT, CreateWindowAux::new().override_redirect(1));
    let side = i16::MAX as u16;
    server.create_window(0, window, screen.root, 0, 0, side, side, 0, class, 0, &plain)?;
    Ok(server.map_window(window)?.check()?)
}

pub fn screenshot(server: &RustConnection) -> Result<Picture> {
    let root = server.setup().roots[0].root;
    let screen = server.get_geometry(root)?.reply()?;
    let image =
        server.get_image(ImageFormat::Z_PIXMAP, root, 0, 0, screen.width, screen.height, !0)?;
    let (bytes, width, height) = (image.reply()?.data, screen.width.into(), screen.height.into());
    let whole = screen.depth == 24 && bytes.len() == width as usize * height as usize * 4;
    ensure!(whole, "the X screen does not have 8 bits a channel");
    let rgba = bytes.chunks_exact(4).flat_map(|pixel| match server.setup().image_byte_order {
        ImageOrder::LSB_FIRST => [pixel[2], pixel[1], pixel[0], 0xff],
        _ => [pixel[1], pixel[2], pixel[3], 0xff],
    });
    Ok(Picture { width, height, rgba: rgba.collect() })
}
