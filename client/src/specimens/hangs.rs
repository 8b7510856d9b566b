//! Programs that hang or crash, for what the report says about where and why. None does when
//! `corrected`.

use std::hint::black_box;
use std::sync::Mutex;
use std::{ptr, thread};

use anyhow::Result;
use wayland_sys::client::{wayland_client_handle as libwayland, wl_display};
use wsitrace_traces::action::{Action, WindowSelector};

use super::mistakes::Mistake;
use crate::fixture::Fixture;

pub const ALL: &[(&str, Mistake)] = &[
    ("no-role", no_role),
    ("starved-window", starved_window),
    ("absent-reader", absent_reader),
    ("drained-dispatch", drained_dispatch),
    ("deadlock", deadlock),
    ("null-write", null_write),
    ("endless-recursion", endless_recursion),
];

/// More than any swapchain can queue.
const FRAMES: usize = 12;

/// Presents to a surface that is no window.
fn no_role(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    if !corrected {
        target.window.toplevel.destroy();
        target.window.xdg_surface.destroy();
    }
    fixture.show(&mut target.swapchain()?, FRAMES)
}

/// Draws two windows in turn on one thread, also once one of them is hidden.
fn starved_window(fixture: &Fixture, corrected: bool) -> Result<()> {
    let first = fixture.target()?;
    let mut second = first.sibling()?;
    let mut swapchains = [first.swapchain()?, second.swapchain()?];
    fixture.show(&mut swapchains[1], 1)?;
    fixture.act(&mut second.window, Action::Hide.on(WindowSelector::Number(2)))?;
    let drawn = if corrected { 1 } else { 2 };
    (0..FRAMES).try_for_each(|turn| fixture.show(&mut swapchains[turn % drawn], 1))
}

/// Prepares to read the socket, and goes off to do something else.
fn absent_reader(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    let display = target.window.display.as_ptr() as usize;
    // SAFETY: the display is connected until the thread has been joined.
    let prepare = move || unsafe {
        (libwayland().wl_display_prepare_read)(display as *mut wl_display);
        if corrected {
            (libwayland().wl_display_cancel_read)(display as *mut wl_display);
        }
    };
    let _ = thread::spawn(prepare).join();
    fixture.show(&mut swapchain, FRAMES)
}

/// Sees that the socket is readable and dispatches, but the render thread's driver has read it in
/// between.
fn drained_dispatch(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut target = fixture.target()?;
    let mut swapchain = target.swapchain()?;
    let drawn = thread::scope(|scope| scope.spawn(|| fixture.show(&mut swapchain, FRAMES)).join());
    drawn.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    target.window.roundtrip()?;
    // SAFETY: the display is connected.
    unsafe {
        let display = target.window.display.as_ptr().cast();
        if corrected {
            (libwayland().wl_display_dispatch_pending)(display);
        } else {
            while (libwayland().wl_display_dispatch)(display) >= 0 {}
        }
    }
    Ok(())
}

/// Takes a lock twice, outside any call, while the compositor waits for an answer.
fn deadlock(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut window = fixture.window()?;
    let lock = Mutex::new(());
    let _held = (!corrected).then(|| lock.lock());
    fixture.act(&mut window, Action::Show)?;
    drop(lock.lock());
    window.roundtrip()
}

fn null_write(fixture: &Fixture, corrected: bool) -> Result<()> {
    let _window = fixture.window()?;
    let mut number = 0;
    // Not 0 itself, which a debug build would notice.
    let place = if corrected { &raw mut number } else { ptr::without_provenance_mut(16) };
    // SAFETY: none when not corrected, which is the point.
    unsafe { black_box(place).write_volatile(1u32) };
    Ok(())
}

/// Rust reports this only if it has found SIGSEGV with its default action at the start.
fn endless_recursion(_: &Fixture, corrected: bool) -> Result<()> {
    fn descend(depth: u64) -> u64 {
        if depth == 0 { 0 } else { black_box(descend(black_box(depth - 1))) + 1 }
    }
    descend(if corrected { 10 } else { u64::MAX });
    Ok(())
}
