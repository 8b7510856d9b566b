//! Draws into a window with EGL and OpenGL ES.

use std::ffi::c_void;

use anyhow::{Context as _, Result};
use khronos_egl as egl;
use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};

use crate::wayland::Window;
use crate::{Extent, Unable};

const PLATFORM_WAYLAND: egl::Enum = 0x31d8;
const COLOR_BUFFER_BIT: u32 = 0x4000;

/// Nothing is destroyed when this is dropped: the order of that is what specimens are about.
pub struct EglWindow {
    egl: egl::DynamicInstance<egl::EGL1_5>,
    wayland_egl: Library,
    display: egl::Display,
    surface: egl::Surface,
    native: *mut c_void,
}

fn open(name: &str) -> Result<Library, Unable> {
    // SAFETY: the system's own libraries.
    unsafe { Library::open(Some(name), RTLD_NOW | RTLD_GLOBAL) }
        .map_err(|error| Unable::Missing(format!("cannot load {name}: {error}")))
}

impl EglWindow {
    /// With a context that is current on this thread.
    pub fn new(window: &Window) -> Result<Self> {
        std::mem::forget(open("libEGL.so.1")?);
        let wayland_egl = open("libwayland-egl.so.1")?;
        let [width, height] = window.size().map(|side| side as i32);
        // SAFETY: the functions have their usual types, and the pointers are this live window's.
        unsafe {
            // As a program that links EGL would find them, behind any preloaded library.
            let egl =
                egl::DynamicInstance::<egl::EGL1_5>::load_required_from(Library::this().into())?;
            let display = egl.get_platform_display(
                PLATFORM_WAYLAND,
                window.display.as_ptr(),
                &[egl::ATTRIB_NONE],
            )?;
            egl.initialize(display).context("cannot initialize EGL")?;
            let wanted = [egl::RENDERABLE_TYPE, egl::OPENGL_ES2_BIT, egl::RED_SIZE, 8, egl::NONE];
            let config =
                egl.choose_first_config(display, &wanted)?.context("EGL has no OpenGL ES")?;
            let context = egl.create_context(
                display,
                config,
                None,
                &[egl::CONTEXT_CLIENT_VERSION, 2, egl::NONE],
            )?;
            type Create = unsafe extern "C" fn(*mut c_void, i32, i32) -> *mut c_void;
            let native =
                wayland_egl.get::<Create>(b"wl_egl_window_create")?(window.as_ptr(), width, height);
            let surface = egl.create_window_surface(display, config, native, None)?;
            egl.make_current(display, Some(surface), Some(surface), Some(context))?;
            Ok(Self { egl, wayland_egl, display, surface, native })
        }
    }

    pub fn draw(&self) -> Result<()> {
        let clear = self.egl.get_proc_address("glClear").context("there is no glClear")?;
        // SAFETY: that is its type, and a context is current.
        unsafe {
            std::mem::transmute::<extern "system" fn(), extern "C" fn(u32)>(clear)(COLOR_BUFFER_BIT)
        };
        Ok(())
    }

    pub fn swap(&self) -> Result<()> {
        Ok(self.egl.swap_buffers(self.display, self.surface)?)
    }

    /// Draws and swaps `count` frames.
    pub fn show(&self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.draw().and_then(|()| self.swap()))
    }

    pub fn set_interval(&self, interval: i32) -> Result<()> {
        Ok(self.egl.swap_interval(self.display, interval)?)
    }

    pub fn resize(&self, [width, height]: Extent) -> Result<()> {
        type Resize = unsafe extern "C" fn(*mut c_void, u32, u32, i32, i32);
        // SAFETY: that is its type, and the window is alive.
        unsafe {
            self.wayland_egl.get::<Resize>(b"wl_egl_window_resize")?(
                self.native,
                width,
                height,
                0,
                0,
            )
        };
        Ok(())
    }

    pub fn destroy_surface(&self) -> Result<()> {
        self.egl.make_current(self.display, None, None, None)?;
        Ok(self.egl.destroy_surface(self.display, self.surface)?)
    }

    /// `wl_egl_window_destroy`, which must come only once, and after every resize.
    pub fn destroy_native(&self) -> Result<()> {
        type Destroy = unsafe extern "C" fn(*mut c_void);
        // SAFETY: that is its type, and the window is alive.
        unsafe { self.wayland_egl.get::<Destroy>(b"wl_egl_window_destroy")?(self.native) };
        Ok(())
    }

    pub fn terminate(&self) -> Result<()> {
        Ok(self.egl.terminate(self.display)?)
    }
}
