//! On X11 the window has a size of its own, and the swapchain follows it.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ash::vk;
use wsitrace_channel::injection::{InjectedCall, InjectedResult};

use super::{Scenario, joined};
use crate::fixture::{Fixture, Target};
use crate::unable::skip_unless;
use crate::vulkan::{Swapchain, SwapchainConfig};
use crate::x11::{Manager, X11Window, XcbWindow, XlibWindow};

/// Well past what `x11-server-grab` takes for a blocked call.
const GRAB: Duration = Duration::from_millis(200);

pub fn scenarios() -> Vec<Scenario> {
    [on::<XlibWindow>("xlib"), on::<XcbWindow>("xcb")].concat()
}

fn on<W: X11Window>(library: &str) -> Vec<Scenario> {
    const EXTENT: &[&str] = &["x11-extent"];
    const RETURNS: &[&str] = &["call-returns"];
    let new = |name, body, exercises| Scenario::new(&format!("{library}/{name}"), body, exercises);
    let grab = new("server-grab", server_grab::<W>, &["x11-server-grab"][..]);
    vec![
        new("extents", extents::<W>, EXTENT),
        new("resize", resize::<W>, EXTENT),
        new("unmapped", unmapped::<W>, &["call-returns", "x11-extent"]),
        new("zero-extent", zero_extent::<W>, &["x11-swapchain-extent"]),
        new("scaling", scaling::<W>, &["x11-swapchain-extent"]),
        new("threads", threads::<W>, RETURNS).threaded(),
        Scenario { provokes: Some("x11-server-grab"), ..grab.threaded() },
    ]
}

/// The three extents are the window's size: when it is new, and after each resize.
fn extents<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let (target, manager) = (fixture.target_for(W::open()?)?, Manager::connect()?);
    fixture.show(&mut target.fitting_swapchain()?, 2)?;
    for size in [[160, 100], [1, 1], [67, 5], [2048, 1200]] {
        manager.resize(&target.window, size)?;
        manager.await_watcher()?;
        target.current_extent()?;
    }
    Ok(())
}

/// After a resize, the swapchain may be called out of date or suboptimal. Its successor works.
fn resize<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let (target, manager) = (fixture.target_for(W::open()?)?, Manager::connect()?);
    let mut swapchain = target.fitting_swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    for size in [[160, 100], [64, 120]] {
        manager.resize(&target.window, size)?;
        manager.await_watcher()?;
        show_until_stale(fixture, &mut swapchain)?;
        swapchain = swapchain.fitting_successor()?;
        fixture.show(&mut swapchain, 2)?;
    }
    Ok(())
}

/// Presents for two laps, or until the driver asks for a new swapchain.
fn show_until_stale(fixture: &Fixture, swapchain: &mut Swapchain) -> Result<()> {
    for _ in 0..2 * swapchain.images() {
        match swapchain.show(fixture.next_frame()) {
            Ok(false) => {}
            Ok(true) | Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => break,
            Err(error) => return Err(error).context("cannot present"),
        }
    }
    Ok(())
}

/// An unmapped window keeps its size. Acquire and present return, and go on once it is back.
fn unmapped<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let (target, manager) = (fixture.target_for(W::open()?)?, Manager::connect()?);
    let mut swapchain = target.fitting_swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    manager.set_mapped(&target.window, false)?;
    show_until_stale(fixture, &mut swapchain)?;
    target.current_extent()?;
    manager.set_mapped(&target.window, true)?;
    fixture.show(&mut swapchain.fitting_successor()?, 2)
}

/// At (0, 0) no swapchain can be made, so the application waits. No X server gives that size, so it
/// is injected.
fn zero_extent<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let target = fixture.target_for(W::open()?)?;
    let mut swapchain = target.fitting_swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    fixture.inject(InjectedCall::SurfaceCapabilities, InjectedResult::ZeroExtent)?;
    ensure!(target.current_extent()? == [0, 0], "the zero extent was not injected");
    drop(swapchain);
    fixture.show(&mut target.fitting_swapchain()?, 2)
}

/// With present scaling, a swapchain need not have the window's size.
fn scaling<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let target = fixture.target_for(W::open()?)?;
    let offered = target.surface.scaling(&target.device, fixture.mode)?.as_raw();
    let [least, most] = target.surface.scaled_range(&target.device, fixture.mode)?;
    skip_unless(offered != 0, "the driver has no present scaling")?;
    let extent = [0, 1].map(|axis| [64, 90][axis].min(most[axis]).max(least[axis]));
    for bit in (0..u32::BITS).map(|shift| 1 << shift).filter(|bit| offered & bit != 0) {
        let scaling = vk::PresentScalingFlagsEXT::from_raw(bit);
        let config = SwapchainConfig { scaling, ..target.config(extent) };
        fixture.show(&mut target.swapchain_with(config)?, 2)?;
    }
    Ok(())
}

/// Two threads present on one connection, while a third uses it too.
fn threads<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let window = W::open()?;
    let targets = [fixture.target_for(window.sibling()?)?, fixture.target_for(window.sibling()?)?];
    let present = |target: &Target<W>| fixture.show(&mut target.fitting_swapchain()?, 10);
    thread::scope(|scope| {
        let presenters = targets.each_ref().map(|target| scope.spawn(move || present(target)));
        while !presenters.iter().all(|presenter| presenter.is_finished()) {
            window.sync()?;
            thread::yield_now();
        }
        presenters.into_iter().try_for_each(joined)
    })
}

/// The application's mistake: it grabs the server on one connection, and presents on another. That
/// must be diagnosed as such, and once the grab ends, the driver must go on.
fn server_grab<W: X11Window>(fixture: &Fixture) -> Result<()> {
    let (target, manager) = (fixture.target_for(W::open()?)?, Manager::connect()?);
    let mut swapchain = target.fitting_swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    manager.grab_in_sight()?;
    thread::scope(|scope| {
        let (progress, news) = mpsc::channel();
        let presenter = scope.spawn(move || {
            progress.send(())?;
            let two_laps = 2 * swapchain.images();
            fixture.show(&mut swapchain, two_laps).map(|()| swapchain)
        });
        news.recv()?;
        let _ = news.recv_timeout(GRAB);
        let watched = manager.await_watcher();
        manager.set_grab(false)?;
        fixture.show(&mut joined(presenter)?, 2).and(watched)
    })
}
