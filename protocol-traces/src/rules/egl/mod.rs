//! EGL and wayland-egl.

mod late_resize;
mod swap_commits;
mod swap_returns;
mod teardown;
#[cfg(test)]
mod testing;

use super::{Context, Rule};
use crate::model::{Surface, Swap};
use crate::record::ReturnRecord;

pub static RULES: &[&Rule] =
    &[&swap_commits::RULE, &swap_returns::RULE, &late_resize::RULE, &teardown::RULE];

/// The swap that has just succeeded, if all that it sent is in the trace.
fn finished_swap<'a>(cx: &Context<'a>, end: &ReturnRecord) -> Option<(&'a Surface, &'a Swap)> {
    let window = end.start.call.function.egl()?.swapped()?;
    let window =
        cx.model.egl_window(end.start.process, window).filter(|it| it.destroyed.is_none())?;
    let surface = cx.model.surface(window.window)?;
    let swap = surface.swap.as_deref().filter(|swap| swap.call.seq == end.start.seq)?;
    let is_whole = end.marked && end.start.seq > cx.model.whole_from;
    (is_whole && end.end.result.succeeded()).then_some((surface, swap))
}
