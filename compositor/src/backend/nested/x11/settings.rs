//! What an X11 desktop says about its scale, its refresh rate and its GPU.

use rustix::net::{AddressFamily, sockopt::socket_domain};
use x11rb::protocol::dri3::ConnectionExt as _;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xproto::Window;
use x11rb::resource_manager::Database;
use x11rb::rust_connection::RustConnection;

use crate::output::SCALES;

const UNSCALED_DPI: f64 = 96.0;

pub fn scale(resources: &Database) -> f64 {
    let dpi = resources.get_value::<f64>("Xft.dpi", "").ok().flatten();
    dpi.map(|dpi| dpi / UNSCALED_DPI).filter(|scale| SCALES.contains(scale)).unwrap_or(1.0)
}

pub fn main_device(connection: &RustConnection, root: Window) -> Option<u64> {
    passes_descriptors(connection).then_some(())?;
    connection.dri3_query_version(1, 0).ok()?.reply().ok()?;
    let opened = connection.dri3_open(root, x11rb::NONE).ok()?.reply().ok()?;
    Some(rustix::fs::fstat(opened.device_fd).ok()?.st_rdev)
}

/// Not for a server on another machine.
pub fn passes_descriptors(connection: &RustConnection) -> bool {
    socket_domain(connection.stream()) == Ok(AddressFamily::UNIX)
}

/// Of the first display that is switched on.
pub fn refresh_hz(connection: &RustConnection, root: Window) -> Option<f64> {
    connection.randr_query_version(1, 3).ok()?.reply().ok()?;
    let screen = connection.randr_get_screen_resources_current(root).ok()?.reply().ok()?;
    screen.crtcs.iter().find_map(|crtc| {
        let crtc = connection.randr_get_crtc_info(*crtc, screen.config_timestamp);
        let crtc = crtc.ok()?.reply().ok()?;
        let mode = screen.modes.iter().find(|mode| mode.id == crtc.mode)?;
        Some(f64::from(mode.dot_clock) / (f64::from(mode.htotal) * f64::from(mode.vtotal)))
    })
}
