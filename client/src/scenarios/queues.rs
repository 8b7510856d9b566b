//! The driver's objects live on an event queue of its own, from the moment that they are made.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use ash::vk;
use wsitrace_channel::Observation;
use wsitrace_traces::action::Action;

use super::waiting::exhaust;
use super::{Scenario, joined};
use crate::fixture::{Fixture, Target};
use crate::unable::skip_unless;
use crate::vulkan::Swapchain;
use crate::wayland::{DefaultQueue, Window};

const OWN_QUEUE: &[&str] = &["own-event-queue"];
/// What [`DefaultQueue::adopt`] needs hidden.
const OUTPUTS: &[&str] = &["wl_output"];

pub fn scenarios() -> Vec<Scenario> {
    let mut scenarios: Vec<_> = [
        Scenario::new("wayland/*/listeners", listeners, OWN_QUEUE),
        Scenario::new("wayland/*/never-dispatches", never_dispatches, OWN_QUEUE),
        Scenario::new("wayland/*/always-dispatches", always_dispatches, &["proxy-wrappers"]),
    ]
    .into_iter()
    .flat_map(|scenario| scenario.hiding(OUTPUTS).in_each_mode())
    .collect();
    scenarios.push(
        Scenario::new("wayland/surface/independent", independent, OWN_QUEUE)
            .own_compositor("to hold buffers")
            .threaded()
            .slow(),
    );
    scenarios
}

/// The driver never dispatches the application's queue, so an event that waits there is still
/// waiting after every kind of call.
fn listeners(fixture: &Fixture) -> Result<()> {
    let mut window = fixture.window()?;
    let queue = DefaultQueue::adopt(&window)?;
    let mut listener = queue.leave_event(&mut window)?;
    let mut note = |window: &mut Window, doing: &str| {
        let ran = listener.ran();
        fixture.observe(Observation::PendingListener { doing: doing.into(), ran })?;
        listener = queue.leave_event(window)?;
        anyhow::Ok(())
    };

    let mut target = fixture.target_for(window)?;
    note(&mut target.window, "creating and querying a surface")?;
    let mut swapchain = target.swapchain()?;
    note(&mut target.window, "creating a swapchain")?;
    for _ in 0..=swapchain.images() {
        target.window.request_frame();
        let image = fixture.draw(&mut swapchain)?;
        note(&mut target.window, "acquiring an image")?;
        swapchain.present(image).context("cannot present")?;
        note(&mut target.window, "presenting")?;
        target.window.await_frame(crate::fixture::PATIENCE)?;
    }
    drop(swapchain);
    note(&mut target.window, "destroying a swapchain")?;
    let Target { surface, mut window, .. } = target;
    drop(surface);
    note(&mut window, "destroying a surface")
}

/// The driver reads and dispatches its own events, so presenting needs no help from the
/// application, and leaves nothing on its queue.
fn never_dispatches(fixture: &Fixture) -> Result<()> {
    let window = fixture.window()?;
    let queue = DefaultQueue::adopt(&window)?;
    fixture.observe(Observation::NeverDispatches)?;
    let mut target = fixture.target_for(window)?;
    let mut swapchain = target.swapchain()?;
    let three_laps = 3 * swapchain.images();
    fixture.show(&mut swapchain, three_laps)?;
    target.window.roundtrip()?;
    let found = queue.has_event(Duration::ZERO);
    fixture.observe(Observation::ForeignEvent { dispatching: false, found })
}

/// An object that is moved to the driver's queue after it was made can get an event before the
/// move. With proxy wrappers there is no such moment, however often another thread reads.
fn always_dispatches(fixture: &Fixture) -> Result<()> {
    let window = fixture.window()?;
    let queue = DefaultQueue::adopt(&window)?;
    let mut target = fixture.target_for(window)?;
    let finished = AtomicBool::new(false);
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let mut found = false;
            while !found && !finished.load(Ordering::SeqCst) {
                found = queue.has_event(Duration::from_millis(2));
            }
            // A driver that has lost an event may never return, so this cannot wait for it.
            let found = found || queue.has_event(Duration::ZERO);
            fixture.observe(Observation::ForeignEvent { dispatching: true, found })
        });
        let created = (0..24).try_for_each(|_| {
            let surface = target.new_surface(&target.window)?;
            let config = target.config(target.window.size());
            let mut swapchain = Swapchain::new(&target.device, &surface, config)?;
            fixture.show(&mut swapchain, 1)?;
            target.window.roundtrip()
        });
        finished.store(true, Ordering::SeqCst);
        joined(reader).and(created)
    })
}

/// Each surface has its own queue, so a thread that waits on one does not hold up another. The
/// first waits for a buffer that is released only once the second has presented.
fn independent(fixture: &Fixture) -> Result<()> {
    const TIMEOUT: Duration = Duration::from_secs(4);
    /// Nothing tells when a thread is inside the driver. Too short a start only misses a fault.
    const HEAD_START: Duration = Duration::from_millis(300);

    let mut first = fixture.target()?;
    let mut second = first.sibling()?;
    // On one device, the second's work would queue up behind work that waits for a buffer.
    second.device = fixture.device(&second.surface, &second.window)?;
    let (mut starved, mut fresh) = (first.swapchain()?, second.swapchain()?);
    fixture.act(&mut first.window, Action::HoldBuffers)?;
    let waits = exhaust(fixture, &mut starved, Duration::from_millis(50))?;
    if !waits {
        // Or the device would never be idle, and the swapchain could not be destroyed.
        fixture.act(&mut first.window, Action::ReleaseBuffers)?;
    }
    skip_unless(waits, "no acquire of this driver waits for a buffer")?;

    let starved = &mut starved;
    let waited = thread::scope(|scope| {
        let (starting, started) = mpsc::channel();
        let waiter = scope.spawn(move || {
            let _ = starting.send(());
            starved.acquire_within(TIMEOUT).map(|image| (starved, image))
        });
        started.recv()?;
        thread::sleep(HEAD_START);
        fixture.show(&mut fresh, 1)?;
        fixture.act(&mut first.window, Action::ReleaseBuffers)?;
        match joined(waiter) {
            Ok((starved, image)) => {
                Ok(starved.paint(image, fixture.next_frame()).map(|_| false)?)
            }
            Err(vk::Result::TIMEOUT) => Ok(true),
            Err(error) => Err(error).context("cannot acquire an image"),
        }
    })?;
    fixture.observe(Observation::SecondThread { timeout_ns: TIMEOUT.as_nanos() as u64, waited })
}
