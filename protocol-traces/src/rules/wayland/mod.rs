//! What any client owes Wayland. These need no Vulkan calls, so they judge logs too.

pub mod ack_serial;
pub mod buffer_before_configure;
pub mod buffer_scale;
pub mod color_description;
pub mod configure_size;
pub mod dmabuf_import;
pub mod duplicate_extension;
mod frame_callback;
pub mod interface_version;
pub mod layer_surface;
pub mod lock_surface;
pub mod popup_order;
pub mod protocol_error;
pub mod role_order;
mod suspects;
pub mod sync_points;
mod unread_lines;
mod unresponsive;
pub mod viewport_source;

use super::{Blame, Context, Party, Rule};
use crate::model::{Commit, Surface};
use crate::record::Object;

pub static RULES: &[&Rule] = &[
    &buffer_before_configure::RULE,
    &ack_serial::RULE,
    &buffer_scale::RULE,
    &viewport_source::RULE,
    &configure_size::RULE,
    &role_order::RULE,
    &duplicate_extension::RULE,
    &sync_points::RULE,
    &dmabuf_import::RULE,
    &layer_surface::RULE,
    &lock_surface::RULE,
    &popup_order::RULE,
    &color_description::RULE,
    &interface_version::RULE,
    &unresponsive::RULE,
    &frame_callback::RULE,
    &unread_lines::RULE,
    // Last, since it looks at what the others have made of an error.
    &protocol_error::RULE,
];

/// Who sends this request to `object`. A log may show only that no driver has a use for it.
fn requester(cx: &Context, object: Object) -> Party {
    const NO_DRIVERS: [&str; 8] = [
        "xdg_",
        "zxdg_",
        "zwlr_",
        "ext_session",
        "wl_seat",
        "wl_data",
        "wl_pointer",
        "wl_keyboard",
    ];
    let is_applications = NO_DRIVERS.iter().any(|start| object.interface.name.starts_with(start));
    // Both sides send to a Vulkan window's surface.
    let surface = cx.connection().and_then(|connection| connection.surface(object));
    cx.sender().unwrap_or_else(|| match cx.maker(object) {
        maker if maker.blame == Blame::Unknown && is_applications => Blame::App.into(),
        _ if surface.is_some_and(|it| it.vulkan_process.is_some()) => Blame::Unknown.into(),
        maker => maker,
    })
}

/// Whether the driver has sent its image after the present, and so under state that the
/// application may have meant for the next frame.
fn is_late(surface: &Surface, commit: &Commit) -> bool {
    commit.attached().is_some_and(|content| content.of_swapchain)
        && (commit.frame().is_none() || surface.presents.is_empty())
}

/// Whose fault it is that the last commit's buffer does not fit the surface's state. It is the
/// application's only if the driver sent the size that it asked for, at the time that it asked.
fn blame_for_misfit(cx: &Context, surface: &Surface) -> Party {
    let (commit, mapping) = (&surface.committed, &surface.committed.mapping);
    let set_by = [
        mapping.scale.seq,
        mapping.transform.seq,
        mapping.source.seq,
        mapping.destination.seq,
        commit.geometry.seq,
    ];
    let stray = cx.sender().filter(|it| it.blame == Blame::Layer && commit.present.is_none());
    if let Some(layer) = cx.connection().and_then(|it| it.layer_among(&set_by)).or(stray) {
        return layer;
    }
    let is_resized = || {
        let buffer = cx.connection()?.buffer(commit.content?.buffer)?;
        Some(buffer.size? != buffer.swapchain.as_ref()?.info()?.extent.map(i64::from))
    };
    if is_late(surface, commit) || is_resized() == Some(true) { Blame::Unknown } else { Blame::App }
        .into()
}
