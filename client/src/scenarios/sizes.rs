//! The swapchain's extent becomes the window's size.

use anyhow::{Context, Result};
use ash::vk;
use wsitrace_traces::action::Action;

use super::Scenario;
use crate::fixture::{Fixture, PATIENCE, Sizing};

const SIZE: &[&str] = &["window-size", "present-commits"];

pub fn scenarios() -> Vec<Scenario> {
    [
        Scenario::new("wayland/*/resize", resize, SIZE).own_compositor("to resize the window"),
        Scenario::new("wayland/*/old-swapchain", old_swapchain, SIZE),
        Scenario::new("wayland/*/small-extents", small_extents, SIZE),
        Scenario::new("wayland/*/large-extent", large_extent, SIZE),
        Scenario::new("wayland/*/scale", scale, SIZE),
        Scenario::new("wayland/*/viewport", viewport, SIZE),
    ]
    .into_iter()
    .flat_map(Scenario::in_each_mode)
    .collect()
}

/// The compositor suggests a size. The window takes it with the first present of a new swapchain.
fn resize(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    let window = &mut target.window;
    fixture.show_and_look(window, &mut swapchain)?;
    for size in [[160, 100], [64, 120]] {
        fixture.act(window, Action::Resize { size })?;
        window.roundtrip()?;
        window.ack_configure();
        swapchain = swapchain.successor(window.size())?;
        fixture.show_and_look(window, &mut swapchain)?;
    }
    Ok(())
}

/// An image that was acquired before its swapchain was retired may still be presented, though the
/// driver may call it out of date. Destroying that swapchain does not disturb its successor.
fn old_swapchain(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs_free_size()?;
    let mut old = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut old)?;
    let image = fixture.draw(&mut old)?;
    let mut new = old.successor([128, 48])?;
    match old.present(image) {
        Ok(_) | Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => {}
        Err(error) => return Err(error).context("cannot present to the retired swapchain"),
    }
    fixture.show_and_look(&mut target.window, &mut new)?;
    drop(old);
    fixture.show_and_look(&mut target.window, &mut new)
}

/// One pixel is a valid image, and so is one whose rows need padding.
fn small_extents(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs_free_size()?;
    let least = target.surface.capabilities(&target.device)?.min_image_extent;
    for [width, height] in [[1, 1], [1, 37], [67, 5]] {
        let extent = [least.width.max(width), least.height.max(height)];
        let mut swapchain = target.swapchain_with(target.config(extent))?;
        fixture.show_and_look(&mut target.window, &mut swapchain)?;
    }
    Ok(())
}

/// An image may be far larger than the output.
fn large_extent(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs_free_size()?;
    let most = target.surface.capabilities(&target.device)?.max_image_extent;
    let extent = [most.width.min(4096), most.height.min(2160)];
    let mut swapchain = target.swapchain_with(target.config(extent))?;
    target.window.request_frame();
    fixture.show(&mut swapchain, 1)?;
    target.window.await_frame(PATIENCE).map(drop)
}

/// The buffer scale is the application's. It stays in force, and the driver's damage covers it.
fn scale(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let size = target.window.size();
    let mut swapchain = target.swapchain_with(target.config(size.map(|side| side * 2)))?;
    target.window.surface.set_buffer_scale(2);
    for _ in 0..2 {
        target.window.request_frame();
        fixture.show(&mut swapchain, 1)?;
        fixture.look(&mut target.window, &swapchain, Sizing::Window(size))?;
    }
    Ok(())
}

/// So is the viewport, which here makes the window larger than its images.
fn viewport(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let size = target.window.size();
    let mut swapchain = target.swapchain_with(target.config([64, 36]))?;
    target.window.viewport()?.set_destination(size[0] as i32, size[1] as i32);
    for _ in 0..2 {
        target.window.request_frame();
        fixture.show(&mut swapchain, 1)?;
        fixture.look(&mut target.window, &swapchain, Sizing::Window(size))?;
    }
    Ok(())
}
