//! X11, through Xlib and XCB.

mod connection;
mod create_info;
mod extent;
mod init_threads;
mod server_grab;
mod swapchain_extent;
#[cfg(test)]
mod testing;

use std::collections::VecDeque;

use super::{Context, Rule};
use crate::note::Note;
use crate::record::Body;

pub static RULES: &[&Rule] = &[
    &extent::RULE,
    &create_info::RULE,
    &swapchain_extent::RULE,
    &init_threads::RULE,
    &connection::RULE,
    &server_grab::RULE,
];

const PLATFORMS: &str =
    "Vulkan specification, Window System Integration, \"XCB Platform\" and \"Xlib Platform\"";
/// Past this, the X server has long stopped answering us, and calls go unjudged.
const MAX_DEFERRED: usize = 1 << 18;

/// Calls that wait until all is known that the X server did before they ended.
struct Deferred<T>(VecDeque<(u64, T)>);

impl<T> Default for Deferred<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Deferred<T> {
    fn push(&mut self, ended_ns: u64, call: T) {
        if self.0.len() < MAX_DEFERRED {
            self.0.push_back((ended_ns, call));
        }
    }

    /// Takes one that can be judged at the record of `cx`.
    fn pop(&mut self, cx: &Context) -> Option<T> {
        let known_until_ns = match &cx.record.body {
            Body::Note(Note::X11(sighting)) => sighting.after_ns,
            _ => cx.model.x11.known_until_ns,
        };
        self.0.front().filter(|(ended_ns, _)| *ended_ns <= known_until_ns)?;
        self.0.pop_front().map(|(_, call)| call)
    }
}
