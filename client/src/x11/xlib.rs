//! A window on libX11.

use std::ffi::CStr;
use std::sync::Arc;
use std::{mem, ptr};

use anyhow::{Result, ensure};
use ash::prelude::VkResult;
use ash::{khr, vk};
use x11_dl::xlib::{self, Xlib};

use super::X11Window;
use crate::Unable;
use crate::fixture::SIZE;
use crate::vulkan::{Instance, NativeWindow};

struct Display {
    library: Xlib,
    raw: *mut xlib::Display,
}

// SAFETY: after `XInitThreads`, a display locks itself.
unsafe impl Send for Display {}
// SAFETY: as above.
unsafe impl Sync for Display {}

impl Drop for Display {
    fn drop(&mut self) {
        // SAFETY: every window holds the display, so none is left.
        unsafe { (self.library.XCloseDisplay)(self.raw) };
    }
}

pub struct XlibWindow {
    display: Arc<Display>,
    id: xlib::Window,
}

impl XlibWindow {
    pub fn load() -> Result<Xlib> {
        let library = Xlib::open();
        Ok(library.map_err(|error| Unable::Unsupported(format!("{error}; install libx11-6")))?)
    }

    /// # Safety
    /// Unless `XInitThreads` has been called, the window must stay on one thread.
    pub unsafe fn open_with(library: Xlib) -> Result<Self> {
        // SAFETY: a null name stands for `DISPLAY`.
        let raw = unsafe { (library.XOpenDisplay)(ptr::null()) };
        ensure!(!raw.is_null(), "cannot reach the X server");
        Self::on(Arc::new(Display { library, raw }))
    }

    fn on(display: Arc<Display>) -> Result<Self> {
        let (Display { library, raw }, [width, height]) = (&*display, SIZE);
        // SAFETY: the display is open, and zeroes are valid attributes.
        let id = unsafe {
            let root = (library.XDefaultRootWindow)(*raw);
            let id = (library.XCreateSimpleWindow)(*raw, root, 0, 0, width, height, 0, 0, 0);
            let mut plain = xlib::XSetWindowAttributes { override_redirect: 1, ..mem::zeroed() };
            (library.XChangeWindowAttributes)(*raw, id, xlib::CWOverrideRedirect, &mut plain);
            (library.XMapWindow)(*raw, id);
            id
        };
        let window = Self { display, id };
        window.sync().map(|()| window)
    }

    pub fn surface_info(&self) -> vk::XlibSurfaceCreateInfoKHR<'static> {
        vk::XlibSurfaceCreateInfoKHR::default().dpy(self.display.raw.cast()).window(self.id)
    }
}

impl X11Window for XlibWindow {
    fn open() -> Result<Self> {
        let library = Self::load()?;
        // SAFETY: it comes before any other Xlib call, and may be repeated.
        unsafe {
            ensure!((library.XInitThreads)() != 0, "XInitThreads failed");
            Self::open_with(library)
        }
    }

    fn sibling(&self) -> Result<Self> {
        Self::on(self.display.clone())
    }

    fn id(&self) -> u32 {
        self.id as u32
    }

    fn sync(&self) -> Result<()> {
        // SAFETY: the display is open.
        unsafe { (self.display.library.XSync)(self.display.raw, 0) };
        Ok(())
    }
}

impl NativeWindow for XlibWindow {
    const EXTENSION: &'static CStr = khr::xlib_surface::NAME;

    fn create_surface(&self, instance: &Instance) -> VkResult<vk::SurfaceKHR> {
        let functions = khr::xlib_surface::Instance::new(&instance.entry, &instance.raw);
        // SAFETY: the display and the window are alive.
        unsafe { functions.create_xlib_surface(&self.surface_info(), None) }
    }

    fn can_present(&self, instance: &Instance, device: vk::PhysicalDevice, family: u32) -> bool {
        let functions = khr::xlib_surface::Instance::new(&instance.entry, &instance.raw);
        let Display { library, raw } = &*self.display;
        // SAFETY: the display is open, and the device is the instance's.
        unsafe {
            let visual = (library.XDefaultVisual)(*raw, (library.XDefaultScreen)(*raw));
            let visual = (library.XVisualIDFromVisual)(visual) as vk::VisualID;
            functions.get_physical_device_xlib_presentation_support(
                device,
                family,
                raw.cast(),
                visual,
            )
        }
    }
}
