//! The driver cleans up what is its own, and nothing else.

use std::time::Duration;

use anyhow::Result;
use ash::vk;

use super::Scenario;
use crate::fixture::{Fixture, Target};
use crate::unable::skip_unless;
use crate::vulkan::{Swapchain, SwapchainConfig};

pub fn scenarios() -> Vec<Scenario> {
    [
        Scenario::new("wayland/*/teardown", teardown, &["app-objects", "leaks"]).in_each_mode(),
        Scenario::new("wayland/*/remap", remap, &["present-commits"]).in_each_mode(),
        vec![Scenario::new("wayland/surface/color", color, &["color-surface"])],
    ]
    .concat()
}

/// A window outlives its swapchains and Vulkan surfaces, takes new ones, and gathers nothing.
fn teardown(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    for _ in 0..3 {
        let surface = target.new_surface(&target.window)?;
        for _ in 0..2 {
            let config = target.config(target.window.size());
            let mut swapchain = Swapchain::new(&target.device, &surface, config)?;
            fixture.show_and_look(&mut target.window, &mut swapchain)?;
        }
    }
    let Target { surface, device, mut window, .. } = target;
    drop((surface, device));
    window.roundtrip()
}

/// The application may unmap its window, and map it again with the same swapchain.
fn remap(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    target.window.unmap()?;
    let configured = target.window.remap(Duration::from_secs(1))?;
    skip_unless(configured, "the compositor sends an unmapped window no new configure")?;
    if target.window.size() != swapchain.extent() {
        swapchain = swapchain.successor(target.window.size())?;
    }
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

/// A surface can have one colour-management object. While it has no swapchain, or only
/// PASS_THROUGH ones, that is the application's to make.
fn color(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let managed = target.window.display.offers("wp_color_manager_v1");
    skip_unless(managed, "the compositor has no wp_color_manager_v1")?;
    let formats = target.surface.formats(&target.device)?;
    let mut spaces: Vec<_> = formats.iter().map(|format| format.color_space).collect();
    spaces.sort_by_key(|&space| (space == vk::ColorSpaceKHR::PASS_THROUGH_EXT, space));
    spaces.dedup();

    let mut swapchain = target.swapchain()?;
    for color_space in spaces {
        let config = SwapchainConfig { color_space, ..target.config(swapchain.extent()) };
        swapchain = swapchain.successor_with(config)?;
        fixture.show(&mut swapchain, 1)?;
        target.window.roundtrip()?;
    }
    swapchain = swapchain.successor_with(target.config(swapchain.extent()))?;
    fixture.show(&mut swapchain, 1)?;
    drop(swapchain);
    target.window.roundtrip()?;
    target.surface.capabilities(&target.device).map(drop)
}
