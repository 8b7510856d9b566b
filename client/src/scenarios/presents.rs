//! A present is a commit: made during the call, with the image that was presented.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use wsitrace_traces::action::Action;

use super::{REQUIRED_MODES, Scenario, joined};
use crate::PresentMode;
use crate::fixture::{Fixture, PATIENCE, SIZE, Sizing};
use crate::vulkan::{Present, Swapchain};
use crate::wayland::Window;

const COMMITS: &[&str] = &["present-commits", "commit-outside-present", "window-size"];

pub fn scenarios() -> Vec<Scenario> {
    let frames = Scenario::new("wayland/*/frames", frames, COMMITS);
    let order = Scenario::new("wayland/*/order", order, &["fifo-order"])
        .own_compositor("to know what each refresh showed");
    [
        frames.clone().in_each_mode(),
        frames.on_old_compositor().in_modes(REQUIRED_MODES),
        Scenario::new("wayland/*/window-changes", window_changes, COMMITS).in_each_mode(),
        Scenario::new("wayland/*/two-surfaces", two_surfaces, COMMITS).in_each_mode(),
        Scenario::new("wayland/*/two-threads", two_threads, COMMITS).threaded().in_each_mode(),
        order.clone().on_old_compositor().in_modes(&[PresentMode::FIFO]),
        order.in_modes(&[PresentMode::FIFO]),
        Scenario::new("wayland/*/no-wait", no_wait, &["mailbox-no-wait"])
            .own_compositor("to know when the output refreshed")
            .in_modes(&[PresentMode::MAILBOX]),
    ]
    .concat()
}

/// Each present attaches, damages and commits, and the window then shows that image. There are
/// enough frames for every image to be used again.
fn frames(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    for _ in 0..2 * swapchain.images() {
        target.window.request_frame();
        fixture.show(&mut swapchain, 1)?;
        target.window.await_frame(PATIENCE)?;
    }
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

/// A change that is sent before a present belongs to that frame. One that is sent after the present
/// has returned belongs to the next, though nothing was flushed in between.
fn window_changes(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    target.needs_free_size()?;
    let mut swapchain = target.swapchain_with(target.config(SIZE))?;
    let window = &mut target.window;
    for (before, after) in [(2, 1), (1, 2)] {
        window.request_frame();
        window.surface.set_buffer_scale(before);
        fixture.show(&mut swapchain, 1)?;
        window.surface.set_buffer_scale(after);
        fixture.look(window, &swapchain, Sizing::Window(SIZE.map(|side| side / before as u32)))?;
    }
    Ok(())
}

/// One present for two swapchains commits both of their surfaces.
fn two_surfaces(fixture: &Fixture) -> Result<()> {
    let mut left = fixture.target()?;
    let mut right = left.sibling()?;
    let mut swapchains = [left.swapchain()?, right.swapchain()?];
    for _ in 0..6 {
        let images = [fixture.draw(&mut swapchains[0])?, fixture.draw(&mut swapchains[1])?];
        left.window.request_frame();
        right.window.request_frame();
        Present::of(images).submit(&left.device).context("cannot present")?;
        keep_up(&mut left.window, &mut swapchains[0])?;
        keep_up(&mut right.window, &mut swapchains[1])?;
    }
    Ok(())
}

/// Two threads present on one connection. Each has its own device, so that their calls overlap.
fn two_threads(fixture: &Fixture) -> Result<()> {
    let left = fixture.target()?;
    let mut right = left.sibling()?;
    right.device = fixture.device(&right.surface, &right.window)?;
    thread::scope(|scope| {
        let threads = [left, right].map(|mut target| {
            scope.spawn(move || {
                let mut swapchain = target.swapchain()?;
                (0..8).try_for_each(|_| {
                    target.window.request_frame();
                    fixture.show(&mut swapchain, 1)?;
                    keep_up(&mut target.window, &mut swapchain)
                })
            })
        });
        threads.into_iter().try_for_each(joined)
    })
}

/// Ends a frame of one of two windows. It may be covered by the other, and then Mir sends no frame
/// callback; or it may have to make room.
fn keep_up(window: &mut Window, swapchain: &mut Swapchain) -> Result<()> {
    window.await_frame(Duration::from_secs(1))?;
    window.ack_configure();
    if window.size() != swapchain.extent() {
        *swapchain = swapchain.successor(window.size())?;
    }
    Ok(())
}

/// FIFO shows every image, in order, however fast they are presented. The output is slow, so that
/// even a busy machine presents faster than it refreshes.
fn order(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.act(&mut target.window, Action::RefreshRate { hz: 20.0 })?;
    fixture.show(&mut swapchain, 14)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

/// MAILBOX replaces the waiting image, so presents outrun a slow output, and the last one is shown.
fn no_wait(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.act(&mut target.window, Action::RefreshRate { hz: 20.0 })?;
    fixture.show(&mut swapchain, 40)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}
