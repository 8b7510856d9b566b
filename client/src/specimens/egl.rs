//! What programs that use EGL get wrong. Each does it right when `corrected`.

use std::process;

use anyhow::Result;
use wayland_sys::client::wayland_client_handle as libwayland;
use wsitrace_traces::action::Action;

use super::mistakes::Mistake;
use crate::egl::EglWindow;
use crate::fixture::Fixture;
use crate::wayland::Window;

pub const ALL: &[(&str, Mistake)] = &[
    ("egl-native-first", native_first),
    ("egl-window-first", window_first),
    ("egl-display-first", display_first),
    ("egl-late-resize", late_resize),
    ("egl-hidden-swap", hidden_swap),
];

fn shown(fixture: &Fixture) -> Result<(Window, EglWindow)> {
    let window = fixture.window()?;
    let egl = EglWindow::new(&window)?;
    egl.show(3)?;
    Ok((window, egl))
}

/// Destroys the `wl_egl_window` before the `EGLSurface`.
fn native_first(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (_window, egl) = shown(fixture)?;
    match corrected {
        true => egl.destroy_surface().and_then(|()| egl.destroy_native()),
        false => egl.destroy_native().and_then(|()| egl.destroy_surface()),
    }
}

/// Closes the window before the renderer.
fn window_first(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (mut window, egl) = shown(fixture)?;
    if !corrected {
        window.destroy();
    }
    egl.destroy_surface()?;
    egl.destroy_native()
}

/// Disconnects before `eglTerminate`.
fn display_first(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (mut window, egl) = shown(fixture)?;
    egl.destroy_surface()?;
    window.roundtrip()?;
    if corrected {
        return egl.terminate();
    }
    // SAFETY: none, which is the point. The driver may crash, and nothing of ours runs after it.
    unsafe { (libwayland().wl_display_disconnect)(window.display.as_ptr().cast()) };
    let _ = egl.terminate();
    process::exit(0)
}

/// Handles a configure in the middle of a frame.
fn late_resize(fixture: &Fixture, corrected: bool) -> Result<()> {
    let (mut window, egl) = shown(fixture)?;
    fixture.act(&mut window, Action::Resize { size: [160, 120] })?;
    if !corrected {
        egl.draw()?;
    }
    egl.resize(window.await_configure()?)?;
    window.ack_configure();
    egl.show(2)?;
    egl.terminate()
}

/// Goes on swapping at the default interval while its window is hidden.
fn hidden_swap(fixture: &Fixture, corrected: bool) -> Result<()> {
    let mut window = fixture.window()?;
    let egl = EglWindow::new(&window)?;
    if corrected {
        egl.set_interval(0)?;
    }
    egl.show(3)?;
    fixture.act(&mut window, Action::Hide)?;
    egl.show(10)?;
    egl.terminate()
}
