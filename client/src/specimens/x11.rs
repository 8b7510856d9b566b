//! What applications get wrong on X11. Each does it right when `corrected`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{process, ptr, thread};

use anyhow::{Context, Result};
use ash::{khr, vk};
use wsitrace_channel::injection::{InjectedCall, InjectedResult};

use super::mistakes::Mistake;
use crate::fixture::{Fixture, SIZE, Target};
use crate::vulkan::{Features, Instance, Surface};
use crate::x11::{Manager, X11Window, XcbWindow, XlibWindow};

pub const ALL: &[(&str, Mistake)] = &[
    ("xcb-null-connection", |_, corrected| {
        xcb_info(corrected, |it| it.connection = ptr::null_mut())
    }),
    ("xcb-no-such-window", |_, corrected| xcb_info(corrected, |it| it.window = 0x1fe0_0001)),
    ("xlib-xcb-connection", xcb_as_display),
    ("xlib-no-threads", no_threads),
    ("xcb-own-extent", own_extent),
    ("xcb-zero-extent", zero_extent),
    ("xlib-connection-first", connection_first::<XlibWindow>),
    ("xcb-connection-first", connection_first::<XcbWindow>),
    ("xcb-grab", grab),
    ("xcb-resize-race", |fixture, _| resize_race(fixture)),
];

fn xcb_info(corrected: bool, spoil: fn(&mut vk::XcbSurfaceCreateInfoKHR)) -> Result<()> {
    let (window, instance) = (XcbWindow::open()?, Instance::new::<XcbWindow>(Features::Core)?);
    let mut info = window.surface_info();
    if !corrected {
        spoil(&mut info);
    }
    let functions = khr::xcb_surface::Instance::new(&instance.entry, &instance.raw);
    // SAFETY: none when spoilt, which is the point. This process is there to be lost.
    drop(Surface { raw: unsafe { functions.create_xcb_surface(&info, None) }?, instance });
    Ok(())
}

/// Mixes up the two libraries' connections.
fn xcb_as_display(_: &Fixture, corrected: bool) -> Result<()> {
    let (window, other) = (XlibWindow::open()?, XcbWindow::open()?);
    let instance = Instance::new::<XlibWindow>(Features::Core)?;
    let mut info = window.surface_info();
    if !corrected {
        info.dpy = other.surface_info().connection.cast();
    }
    let functions = khr::xlib_surface::Instance::new(&instance.entry, &instance.raw);
    // SAFETY: as above.
    drop(Surface { raw: unsafe { functions.create_xlib_surface(&info, None) }?, instance });
    Ok(())
}

/// Leaves out `XInitThreads`. libX11 1.8 calls that itself, so its effect is undone first.
fn no_threads(fixture: &Fixture, corrected: bool) -> Result<()> {
    if corrected {
        return fixture.target_for(XlibWindow::open()?).map(drop);
    }
    let library = XlibWindow::load()?;
    // SAFETY: the symbol is the function pointer through which a new display gets its locks, and
    // null until `XInitThreads`. There is no other thread.
    let window = unsafe {
        let loaded = libloading::Library::new("libX11.so.6")?;
        loaded.get::<*mut usize>(b"_XInitDisplayLock_fn")?.write(0);
        XlibWindow::open_with(library)?
    };
    fixture.target_for(window).map(drop)
}

/// Keeps to the size that it asked for, though the window was given another.
fn own_extent(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (target, manager) = (fixture.target_for(XcbWindow::open()?)?, Manager::connect()?);
    manager.resize(&target.window, [160, 100])?;
    manager.await_watcher()?;
    let current = target.current_extent()?;
    target.swapchain_with(target.config(if corrected { current } else { SIZE })).map(drop)
}

/// Does not wait while its window is minimized.
fn zero_extent(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target_for(XcbWindow::open()?)?;
    fixture.inject(InjectedCall::SurfaceCapabilities, InjectedResult::ZeroExtent)?;
    let mut extent = target.current_extent()?;
    while corrected && extent == [0, 0] {
        extent = target.current_extent()?;
    }
    target.swapchain_with(target.config(extent)).map(drop)
}

/// Disconnects before the renderer is shut down.
fn connection_first<W: X11Window>(fixture: &Fixture, corrected: bool) -> Result<()> {
    let target = fixture.target_for(W::open()?)?;
    let mut swapchain = target.fitting_swapchain()?;
    fixture.show(&mut swapchain, 2)?;
    if corrected {
        return Ok(());
    }
    let Target { window, .. } = target;
    drop(window);
    drop(swapchain);
    process::exit(0)
}

/// Presents under its own grab, on one thread, and so for ever.
fn grab(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (target, manager) = (fixture.target_for(XcbWindow::open()?)?, Manager::connect()?);
    let mut swapchain = target.fitting_swapchain()?;
    manager.grab_in_sight()?;
    manager.set_grab(!corrected)?;
    fixture.show(&mut swapchain, 100)
}

/// Legal: the window is resized without pause while swapchains follow it.
fn resize_race(fixture: &Fixture) -> Result<()> {
    let (target, manager) = (fixture.target_for(XcbWindow::open()?)?, Manager::connect()?);
    let finished = AtomicBool::new(false);
    let follow = || {
        let mut swapchain = target.fitting_swapchain()?;
        for _ in 0..100 {
            match swapchain.show(fixture.next_frame()) {
                Ok(_) | Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => {}
                Err(error) => return Err(error).context("cannot present"),
            }
            swapchain = swapchain.fitting_successor()?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut steps = (0..).take_while(|_| !finished.load(Ordering::Relaxed));
            steps.try_for_each(|step| {
                manager.resize(&target.window, [50 + step % 199, 50 + step % 97])
            })
        });
        let followed = follow();
        finished.store(true, Ordering::Relaxed);
        followed
    })
}
