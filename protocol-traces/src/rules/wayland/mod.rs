//! What any client owes Wayland. These need no Vulkan calls, so they judge logs too.

pub mod ack_serial;
pub mod buffer_before_configure;
pub mod buffer_scale;
pub mod configure_size;
pub mod duplicate_extension;
pub mod protocol_error;
pub mod role_order;
pub mod sync_points;
mod unresponsive;
pub mod viewport_source;

use super::{Blame, Context, Rule};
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
    &unresponsive::RULE,
    &protocol_error::RULE,
];

/// Who made an object that either side might have made. A log has no calls to tell by.
fn maker(cx: &Context, object: Object) -> Blame {
    match cx.connection().and_then(|connection| connection.origin(object)) {
        Some(_) => Blame::Driver,
        None if cx.model.setup.is_some() => Blame::App,
        None => Blame::Unknown,
    }
}

/// Whether the driver has sent its image after the present, and so under state that the
/// application may have meant for the next frame.
fn is_late(surface: &Surface, commit: &Commit) -> bool {
    commit.attached().is_some_and(|content| content.of_swapchain)
        && (commit.frame().is_none() || surface.presents.is_empty())
}

/// Whose fault it is that the last commit's buffer does not fit the surface's state. It is the
/// application's only if the driver sent the size that it asked for, at the time that it asked.
fn blame_for_misfit(cx: &Context, surface: &Surface) -> Blame {
    let commit = &surface.committed;
    let is_resized = || {
        let buffer = cx.connection()?.buffer(commit.content?.buffer)?;
        Some(buffer.size? != buffer.swapchain.as_ref()?.info()?.extent.map(i64::from))
    };
    if is_late(surface, commit) || is_resized() == Some(true) { Blame::Unknown } else { Blame::App }
}
