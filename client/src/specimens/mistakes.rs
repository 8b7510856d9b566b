//! What applications get wrong. Each does it right when `corrected`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{process, ptr, thread};

use anyhow::Result;
use ash::vk;
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};
use wayland_sys::client::wayland_client_handle as libwayland;
use wsitrace_channel::injection::{InjectedCall, InjectedResult};
use wsitrace_traces::action::Action;

use crate::fixture::Fixture;
use crate::vulkan::{Features, Instance, NativeWindow, Surface, SwapchainConfig};
use crate::wayland::{Window, create_surface};
use crate::{Extent, PresentMode};

pub type Mistake = fn(&Fixture, bool) -> Result<()>;

pub const ALL: &[(&str, Mistake)] = &[
    ("surface-flags", |fixture, corrected| {
        create_info(fixture, corrected, |info| {
            info.flags = vk::WaylandSurfaceCreateFlagsKHR::from_raw(1)
        })
    }),
    ("surface-type", |fixture, corrected| {
        create_info(fixture, corrected, |info| info.s_type = vk::StructureType::APPLICATION_INFO)
    }),
    ("null-display", |fixture, corrected| {
        create_info(fixture, corrected, |info| info.display = ptr::null_mut())
    }),
    ("null-surface", |fixture, corrected| {
        create_info(fixture, corrected, |info| info.surface = ptr::null_mut())
    }),
    ("queue-family", queue_family),
    ("window-first", window_first),
    ("display-first", display_first),
    ("undefined-extent", undefined_extent),
    ("zero-extent", zero_extent),
    ("commit-from-thread", commit_from_thread),
    ("late-ack", late_ack),
    ("late-scale", late_scale),
    ("ignore-out-of-date", ignore_out_of_date),
    ("ignore-resize", ignore_resize),
    ("own-fifo", own_fifo),
];

/// Fills in the surface's create info wrongly.
fn create_info(
    fixture: &Fixture,
    corrected: bool,
    spoil: fn(&mut vk::WaylandSurfaceCreateInfoKHR),
) -> Result<()> {
    let window = fixture.window()?;
    let instance = Instance::new::<Window>(Features::Core)?;
    let mut info = window.surface_info();
    if !corrected {
        spoil(&mut info);
    }
    // SAFETY: none when spoilt, which is the point. This process is there to be lost.
    let raw = unsafe { create_surface(&instance, &info) }?;
    drop(Surface { raw, instance });
    Ok(())
}

/// Asks about one queue family more than there are.
fn queue_family(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    let (instance, device) = (&target.surface.instance, target.device.physical);
    // SAFETY: the device is this instance's.
    let families = unsafe { instance.raw.get_physical_device_queue_family_properties(device) };
    target.window.can_present(instance, device, families.len() as u32 - u32::from(corrected));
    Ok(())
}

/// Closes the window before the renderer.
fn window_first(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    if !corrected {
        target.window.destroy();
    }
    drop(swapchain);
    Ok(())
}

/// Disconnects before the renderer is shut down.
fn display_first(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    target.window.roundtrip()?;
    if corrected {
        return Ok(());
    }
    // SAFETY: none, which is the point. The driver may crash, and nothing of ours runs after it.
    unsafe { (libwayland().wl_display_disconnect)(target.window.display.as_ptr().cast()) };
    drop(swapchain);
    process::exit(0)
}

/// Takes `currentExtent` for the window's size, as works on other platforms.
fn undefined_extent(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    let current = target.surface.capabilities(&target.device)?.current_extent;
    let extent = if corrected { target.window.size() } else { [current.width, current.height] };
    fixture.show(&mut target.swapchain_with(target.config(extent))?, 1)
}

/// Takes a configure's "choose for yourself" for a size.
fn zero_extent(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    let extent = if corrected { target.window.size() } else { [0, 0] };
    fixture.show(&mut target.swapchain_with(target.config(extent))?, 1)
}

/// Commits from a second thread, as a toolkit does for its decorations, with no lock around the
/// present. It goes on until one of those commits has very likely landed inside a frame.
fn commit_from_thread(fixture: &Fixture, corrected: bool) -> Result<()> {
    // On one processor, a thread that wakes interrupts the other at any point, however busy the
    // machine is.
    let mut one = CpuSet::new();
    one.set(sched_getcpu());
    sched_setaffinity(None, &one)?;

    let mut target = fixture.target()?;
    let mut swapchain =
        target.swapchain_with(SwapchainConfig::new([1, 1], PresentMode::MAILBOX))?;
    let surface = target.window.surface.clone();
    let lock = Mutex::new(());
    let finished = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !finished.load(Ordering::Relaxed) {
                thread::sleep(Duration::from_micros(1));
                let _held = corrected.then(|| lock.lock());
                surface.commit();
            }
        });
        let shown = (0..if corrected { 100 } else { 2500 }).try_for_each(|_| {
            let _held = corrected.then(|| lock.lock());
            fixture.show(&mut swapchain, 1)?;
            target.window.poll()
        });
        finished.store(true, Ordering::Relaxed);
        shown
    })
}

/// Has the compositor suggest a new size, and returns it without acking.
fn suggest_size(fixture: &Fixture, window: &mut Window) -> Result<Extent> {
    fixture.act(window, Action::Resize { size: [160, 120] })?;
    window.roundtrip()?;
    window.await_configure()
}

/// Presents at the new size, and only then acks the configure that asked for it.
fn late_ack(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    swapchain = swapchain.successor(suggest_size(fixture, &mut target.window)?)?;
    if corrected {
        target.window.ack_configure();
    }
    fixture.show(&mut swapchain, 1)?;
    target.window.ack_configure();
    fixture.show(&mut swapchain, 2)
}

/// Doubles the swapchain for a dense output, and sets the buffer scale a frame later.
fn late_scale(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    swapchain = swapchain.successor(swapchain.extent().map(|side| side * 2))?;
    fixture.show(&mut swapchain, usize::from(!corrected))?;
    target.window.surface.set_buffer_scale(2);
    fixture.show(&mut swapchain, 2)
}

/// Never looks at what a present returns.
fn ignore_out_of_date(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    let (call, result) = (InjectedCall::Present, InjectedResult::OutOfDate);
    fixture.act(&mut target.window, Action::Inject { call, result })?;
    for _ in 0..12 {
        if swapchain.show(fixture.next_frame()).is_err() && corrected {
            swapchain = swapchain.successor(swapchain.extent())?;
        }
    }
    Ok(())
}

/// Acks a new size, and waits for an OUT_OF_DATE that on Wayland never comes.
fn ignore_resize(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    let size = suggest_size(fixture, &mut target.window)?;
    target.window.ack_configure();
    if corrected {
        swapchain = swapchain.successor(size)?;
    }
    fixture.show(&mut swapchain, 70)
}

/// Paces its window by the fifo protocol, which is the driver's while there is a swapchain.
fn own_fifo(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    fixture.show(&mut swapchain, 3)?;
    let _kept = (!corrected).then_some(swapchain);
    target.window.fifo()?;
    target.window.roundtrip()
}
