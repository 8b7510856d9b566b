//! What a Wayland surface reports about itself, and how many swapchains it takes.

use anyhow::Result;
use ash::vk;

use super::Scenario;
use crate::PresentMode;
use crate::fixture::Fixture;
use crate::vulkan::{Swapchain, SwapchainConfig};

pub fn scenarios() -> Vec<Scenario> {
    vec![
        Scenario::new(
            "wayland/surface/queries",
            queries,
            &["current-extent", "extent-range", "present-modes"],
        ),
        Scenario::new("wayland/surface/offered-modes", offered_modes, &["present-commits"]),
        Scenario::new("wayland/surface/second-swapchain", second_swapchain, &["window-in-use"]),
        Scenario::new("wayland/surface/second-surface", second_surface, &["window-in-use"]),
    ]
}

/// The swapchain decides the window's size, so the surface has none to report, even once the window
/// is on the screen. The smallest image is 1×1, and MAILBOX is always there.
fn queries(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    let _ = target.surface.capabilities(&target.device)?;
    target.surface.present_modes(&target.device)?;
    Ok(())
}

/// Each core mode that is offered can be used, and one can follow another on the same window.
fn offered_modes(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    let core = PresentMode::IMMEDIATE.0..=PresentMode::FIFO_RELAXED.0;
    for mode in target.surface.present_modes(&target.device)? {
        if core.contains(&mode.0) {
            swapchain = swapchain.successor_with(SwapchainConfig::new(swapchain.extent(), mode))?;
            fixture.show_and_look(&mut target.window, &mut swapchain)?;
            fixture.show_and_look(&mut target.window, &mut swapchain)?;
        }
    }
    Ok(())
}

/// A window has one swapchain that is not retired. Asking for another leaves the first working.
fn second_swapchain(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut first = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut first)?;
    if refused(target.swapchain())? {
        fixture.show_and_look(&mut target.window, &mut first)?;
    }
    Ok(())
}

/// It is the window that is in use, so going through a second `VkSurfaceKHR` changes nothing.
fn second_surface(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut first = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut first)?;
    let surface = target.new_surface(&target.window)?;
    if refused(Swapchain::new(&target.device, &surface, target.config(first.extent())))? {
        fixture.show_and_look(&mut target.window, &mut first)?;
    }
    Ok(())
}

/// Whether Vulkan gave an error. Whether it was the right one is for the rule to say.
fn refused(swapchain: Result<Swapchain>) -> Result<bool> {
    match swapchain {
        Err(error) if !error.is::<vk::Result>() => Err(error),
        other => Ok(other.is_err()),
    }
}
