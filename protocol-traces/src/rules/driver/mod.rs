//! What the driver promises on Wayland.

mod app_objects;
mod buffer_held;
mod call_returns;
mod color_surface;
mod commit_outside_present;
mod current_extent;
mod extent_range;
mod fifo_order;
mod leaks;
mod mailbox_no_wait;
mod own_event_queue;
mod pixels;
mod present_commits;
mod present_modes;
mod proxy_wrappers;
mod scaled_to_surface;
mod window_in_use;
mod window_size;

use wsitrace_channel::vulkan::{Capabilities, Output, PresentMode};

use super::{Context, Rule, Spec};
use crate::model::VulkanSurface;
use crate::record::ReturnRecord;
pub(super) use app_objects::destroyer;

pub static RULES: &[&Rule] = &[
    &present_commits::RULE,
    &commit_outside_present::RULE,
    &current_extent::RULE,
    &extent_range::RULE,
    &present_modes::RULE,
    &window_size::RULE,
    &own_event_queue::RULE,
    &proxy_wrappers::RULE,
    &call_returns::RULE,
    &fifo_order::RULE,
    &mailbox_no_wait::RULE,
    &buffer_held::RULE,
    &window_in_use::RULE,
    &color_surface::RULE,
    &app_objects::RULE,
    &leaks::RULE,
];

pub static MIR_RULES: &[&Rule] = &[&scaled_to_surface::RULE];

/// `VK_COLOR_SPACE_PASS_THROUGH_EXT`
pub const PASS_THROUGH: i32 = 1_000_104_013;

const WAYLAND_PLATFORM: &str =
    "Vulkan specification, Window System Integration, \"Wayland Platform\"";

/// Whether this revision ties a swapchain's surface requests to its presents.
fn binds_to_present(spec: Spec, mode: PresentMode) -> bool {
    match spec {
        Spec::Current => true,
        Spec::Of2019 => mode == PresentMode::MAILBOX || mode == PresentMode::IMMEDIATE,
        Spec::Of2016 => false,
    }
}

/// The Wayland surface that a call was about.
fn wayland_surface<'a>(cx: &Context<'a>, end: &ReturnRecord) -> Option<&'a VulkanSurface> {
    let surface = cx.model.process(end.start.process)?.surface_of(&end.start.call.function);
    surface.filter(|surface| surface.is_wayland())
}

/// What the driver reported for a surface that has Wayland's sizing model.
fn capabilities<'a>(cx: &Context, end: &'a ReturnRecord) -> Option<&'a Capabilities> {
    let Output::Capabilities(reported) = &end.end.output else { return None };
    (!end.end.injected && !wayland_surface(cx, end)?.info.mir_sizing).then_some(reported)
}
