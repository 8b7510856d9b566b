//! What any client owes Wayland. These need no Vulkan calls, so they judge logs too.

mod ack_serial;
mod buffer_before_configure;
mod buffer_scale;
mod configure_size;
mod duplicate_extension;
mod protocol_error;
mod role_order;
mod sync_points;
mod unresponsive;
mod viewport_source;

use super::{Blame, Context, Rule};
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
