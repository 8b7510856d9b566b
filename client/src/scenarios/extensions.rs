//! The same promises, through the optional ways to present.

use std::time::Duration;

use anyhow::{Context, Result};
use ash::{ext, khr, vk};
use wsitrace_traces::action::Action;

use super::Scenario;
use crate::fixture::{Fixture, PATIENCE, Sizing};
use crate::unable::skip_unless;
use crate::vulkan::{Present, Swapchain, SwapchainConfig};

const COMMITS: &[&str] = &["present-commits"];

pub fn scenarios() -> Vec<Scenario> {
    vec![
        Scenario::new("wayland/extension/incremental-present", incremental_present, COMMITS),
        Scenario::new("wayland/extension/present-wait", present_wait, &["call-returns"])
            .own_compositor("to hide the window"),
        Scenario::new("wayland/extension/switch-mode", switch_mode, COMMITS),
        Scenario::new("wayland/extension/release-images", release_images, COMMITS),
        Scenario::new("wayland/dmabuf/explicit-sync", explicit_sync, &["sync-points"]),
    ]
}

/// Only the band changes from frame to frame, so presenting its two halves shows the whole frame.
fn incremental_present(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs(khr::incremental_present::NAME)?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    let [width, height] = swapchain.extent();
    let (top, rows, half) = (height / 3, height / 3 + 1, width / 2);
    for _ in 0..2 {
        let regions = vec![([0, top], [half, rows]), ([half, top], [width - half, rows])];
        let present = Present { regions, ..Present::of([fixture.draw(&mut swapchain)?]) };
        target.window.request_frame();
        present.submit(&target.device).context("cannot present")?;
        fixture.look(&mut target.window, &swapchain, Sizing::Window([width, height]))?;
    }
    Ok(())
}

/// Waiting for a present ends when it is shown, or with the timeout if it never is.
fn present_wait(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs(khr::present_wait::NAME)?;
    let mut swapchain = target.swapchain()?;
    for id in 1..=4 {
        let hidden = id == 4;
        if hidden {
            fixture.act(&mut target.window, Action::Hide)?;
        }
        let present = Present { id: Some(id), ..Present::of([fixture.draw(&mut swapchain)?]) };
        present.submit(&target.device).context("cannot present")?;
        let timeout = if hidden { Duration::from_millis(50) } else { PATIENCE };
        match swapchain.wait_for_present(id, timeout) {
            Err(vk::Result::TIMEOUT) if hidden => {}
            other => other.with_context(|| format!("cannot wait for present {id}"))?,
        }
    }
    fixture.act(&mut target.window, Action::Show)
}

/// A swapchain can switch to each compatible mode, and back.
fn switch_mode(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs(ext::swapchain_maintenance1::NAME)?;
    let size = target.window.size();
    let switches = target.surface.compatible_modes(&target.device, fixture.mode)?;
    skip_unless(switches.len() > 1, "the driver cannot switch from FIFO to another mode")?;
    let config = SwapchainConfig { switches: switches.clone(), ..target.config(size) };
    let mut swapchain = target.swapchain_with(config)?;
    for mode in switches.into_iter().chain([fixture.mode]) {
        let present =
            Present { switch_to: Some(mode), ..Present::of([fixture.draw(&mut swapchain)?]) };
        target.window.request_frame();
        present.submit(&target.device).context("cannot present")?;
        fixture.look(&mut target.window, &swapchain, Sizing::Window(size))?;
    }
    Ok(())
}

/// An image that is given back is never shown, and can be acquired again.
fn release_images(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs(ext::swapchain_maintenance1::NAME)?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    // With a timeout, a driver that loses the images gives an error and no hang.
    let draw = |swapchain: &mut Swapchain| {
        swapchain.draw_within(fixture.next_frame(), PATIENCE).context("cannot acquire an image")
    };
    for _ in 0..2 * swapchain.images() {
        let image = draw(&mut swapchain)?;
        swapchain.release(image).context("cannot release an image")?;
    }
    let image = draw(&mut swapchain)?;
    target.window.request_frame();
    swapchain.present(image).context("cannot present")?;
    fixture.look(&mut target.window, &swapchain, Sizing::Window(swapchain.extent()))
}

/// With explicit sync, each commit of a buffer has an acquire point and a release point.
fn explicit_sync(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let offered = target.window.display.offers("wp_linux_drm_syncobj_manager_v1");
    skip_unless(offered, "the compositor has no dmabuf with explicit sync")?;
    let mut swapchain = target.swapchain()?;
    let two_laps = 2 * swapchain.images();
    fixture.show(&mut swapchain, two_laps)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}
