//! What the application owes Vulkan.

mod create_info;
mod foreign_commit;
mod image_extent;
mod late_window_change;
mod stale_swapchain;
mod surface_outlives_swapchain;

use super::{Blame, Party, Rule};
use crate::model::VulkanSurface;
pub(super) use create_info::header_faults;
pub(super) use image_extent::is_within;

pub static RULES: &[&Rule] = &[
    &create_info::RULE,
    &surface_outlives_swapchain::RULE,
    &image_extent::RULE,
    &foreign_commit::RULE,
    &late_window_change::RULE,
    &stale_swapchain::RULE,
];

/// Who answers for a `fault` in the Vulkan calls on `surface`, and the finding's text.
pub(super) fn by_caller(surface: Option<&VulkanSurface>, fault: String) -> (Party, String) {
    match surface.and_then(VulkanSurface::gl_driver) {
        Some(driver) => {
            let library = surface.and_then(|surface| surface.caller.clone());
            let party = Party { library, ..Blame::Driver.into() };
            (party, format!("{fault}; the swapchain is {driver}'s, not the program's"))
        }
        None => (Blame::App.into(), fault),
    }
}
