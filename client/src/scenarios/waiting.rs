//! Calls return, even when the compositor stops giving what they wait for.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use ash::vk;
use wsitrace_traces::action::Action;

use super::{REQUIRED_MODES, Scenario, joined};
use crate::fixture::Fixture;
use crate::vulkan::{Acquired, Swapchain};

pub fn scenarios() -> Vec<Scenario> {
    let hidden = Scenario::new("wayland/*/hidden", hidden, &["call-returns"])
        .own_compositor("to hide the window")
        .slow();
    [
        hidden.clone().in_each_mode(),
        hidden.on_old_compositor().in_modes(REQUIRED_MODES),
        Scenario::new("wayland/*/held-buffers", held_buffers, &["call-returns", "buffer-held"])
            .own_compositor("to hold buffers")
            .slow()
            .in_each_mode(),
        Scenario::new("wayland/*/lost-connection", lost_connection, &["call-returns"])
            .slow()
            .in_each_mode(),
    ]
    .concat()
}

/// A hidden window gets no frame callbacks. Acquire and present return all the same, and frames
/// appear again once it is shown.
fn hidden(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    fixture.act(&mut target.window, Action::Hide)?;
    let one_lap = swapchain.images() + 1;
    fixture.show(&mut swapchain, one_lap)?;
    fixture.act(&mut target.window, Action::Show)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

/// While the compositor holds every buffer, none may be written to, and an acquire ends when its
/// timeout says. Once they are released, presenting goes on.
fn held_buffers(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.act(&mut target.window, Action::HoldBuffers)?;
    exhaust(fixture, &mut swapchain, Duration::from_millis(50))?;
    exhaust(fixture, &mut swapchain, Duration::ZERO)?;
    fixture.act(&mut target.window, Action::ReleaseBuffers)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

/// Presents until an acquire times out, and says whether one did. A driver's acquire need never
/// wait: it may leave that to the GPU, or to the present.
pub(super) fn exhaust(
    fixture: &Fixture,
    swapchain: &mut Swapchain,
    timeout: Duration,
) -> Result<bool> {
    for _ in 0..2 * swapchain.images() + 1 {
        match swapchain.acquire_within(timeout) {
            Ok(image) => show_or_release(fixture, swapchain, image)?,
            Err(vk::Result::TIMEOUT | vk::Result::NOT_READY) => return Ok(true),
            Err(error) => return Err(error).context("cannot acquire an image"),
        };
    }
    Ok(false)
}

/// No real compositor holds buffers for ever, so a frame that waits for one gets it in the end.
fn show_or_release(fixture: &Fixture, swapchain: &mut Swapchain, image: Acquired) -> Result<()> {
    let (returned, returning) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let releaser = scope.spawn(move || match returning.recv_timeout(Duration::from_secs(2)) {
            Err(RecvTimeoutError::Timeout) => fixture.act_now(Action::ReleaseBuffers),
            _ => Ok(()),
        });
        let painted = swapchain.paint(image, fixture.next_frame());
        let presented = painted.and_then(|it| swapchain.present(it)).context("cannot present");
        drop(returned);
        presented.and(joined(releaser))
    })
}

/// When the compositor has gone, calls may fail, but they return, and everything can be destroyed.
fn lost_connection(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    fixture.act(&mut target.window, Action::Disconnect)?;
    for _ in 0..2 * swapchain.images() {
        if swapchain.show(fixture.next_frame()).is_err() {
            break;
        }
    }
    Ok(())
}
