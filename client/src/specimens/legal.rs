//! What looks odd in a trace, and is allowed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ash::vk;
use wsitrace_traces::action::Action;

use crate::fixture::{Fixture, Target};
use crate::vulkan::{Present, Swapchain, SwapchainConfig};

type Legal = fn(&Fixture) -> Result<()>;

pub const ALL: &[(&str, Legal)] = &[
    ("changes-around-present", changes_around_present),
    ("own-commits", own_commits),
    ("requests-during-present", requests_during_present),
    ("several-swapchains", several_swapchains),
    ("failed-present", failed_present),
    ("retired-with-queued-images", retired_with_queued_images),
    ("closed-with-queued-images", closed_with_queued_images),
    ("exit-without-destroying", exit_without_destroying),
    ("exit-without-flushing", exit_without_flushing),
];

/// Sets the scale just before a present and the title just after, and flushes neither.
fn changes_around_present(fixture: &Fixture) -> Result<()> {
    let target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    let image = fixture.draw(&mut swapchain)?;
    target.window.surface.set_buffer_scale(2);
    swapchain.present(image).context("cannot present")?;
    target.window.toplevel.set_title("after".into());
    Ok(())
}

fn own_commits(fixture: &Fixture) -> Result<()> {
    let target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    for _ in 0..6 {
        fixture.show(&mut swapchain, 1)?;
        target.window.surface.set_input_region(None);
        target.window.surface.commit();
    }
    Ok(())
}

/// A second thread changes the title, and commits another window, while presents wait their turn.
fn requests_during_present(fixture: &Fixture) -> Result<()> {
    let target = fixture.target()?;
    let mut other = target.sibling()?;
    let mut swapchain = target.swapchain()?;
    let finished = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !finished.load(Ordering::Relaxed) && other.window.roundtrip().is_ok() {
                target.window.toplevel.set_title("busy".into());
                other.window.surface.commit();
                thread::sleep(Duration::from_millis(1));
            }
        });
        let shown = fixture.show(&mut swapchain, 20);
        finished.store(true, Ordering::Relaxed);
        shown
    })
}

fn several_swapchains(fixture: &Fixture) -> Result<()> {
    let first = fixture.target()?;
    let others = [first.sibling()?, first.sibling()?];
    let mut swapchains = [first.swapchain()?, others[0].swapchain()?, others[1].swapchain()?];
    for _ in 0..4 {
        let images: Result<Vec<_>> = swapchains.iter_mut().map(|it| fixture.draw(it)).collect();
        Present::of(images?).submit(&first.device).context("cannot present")?;
    }
    Ok(())
}

/// Presents to a swapchain that is retired and has no successor, which the reference WSI refuses.
fn failed_present(fixture: &Fixture) -> Result<()> {
    let target = fixture.target()?;
    let mut old = target.swapchain()?;
    let image = fixture.draw(&mut old)?;
    drop(old.successor(old.extent())?);
    let shown = old.present(image);
    ensure!(shown == Err(vk::Result::ERROR_OUT_OF_DATE_KHR), "the present gave {shown:?}");
    fixture.show(&mut target.swapchain()?, 2)
}

/// The output is slow, so the last images of each swapchain are still queued when it is retired.
fn retired_with_queued_images(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.act(&mut target.window, Action::RefreshRate { hz: 10.0 })?;
    for _ in 0..3 {
        fixture.show(&mut swapchain, 3)?;
        swapchain = swapchain.successor(swapchain.extent())?;
    }
    fixture.show_and_look(&mut target.window, &mut swapchain)
}

fn closed_with_queued_images(fixture: &Fixture) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    // These two give the rule something to judge, however few of the rest are shown.
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    fixture.show_and_look(&mut target.window, &mut swapchain)?;
    fixture.act(&mut target.window, Action::RefreshRate { hz: 5.0 })?;
    fixture.show(&mut swapchain, 3)
}

fn exit_without_destroying(fixture: &Fixture) -> Result<()> {
    let target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 4)?;
    std::mem::forget((swapchain, target));
    Ok(())
}

fn exit_without_flushing(fixture: &Fixture) -> Result<()> {
    let Target { surface, device, window, .. } = fixture.target()?;
    let config = SwapchainConfig::new(window.size(), fixture.mode);
    fixture.show(&mut Swapchain::new(&device, &surface, config)?, 4)?;
    drop((surface, device));
    window.toplevel.destroy();
    window.xdg_surface.destroy();
    window.surface.destroy();
    std::mem::forget(window);
    Ok(())
}
