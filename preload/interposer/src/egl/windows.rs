//! The process's `wl_egl_window`s and their `EGLSurface`s, and the reports of calls on them.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use wsitrace_channel::Up;
use wsitrace_channel::egl::{FAILED, Function};
use wsitrace_channel::vulkan::{self, Output, VkResult};
use wsitrace_reporter::{Marks, Reporter, Started};
use wsitrace_vulkan_loader::probe::{self, Display};

/// An `EGLDisplay`, an `EGLSurface` or a `wl_egl_window`. 0 is none.
pub type Handle = usize;

#[derive(Clone, Copy)]
pub struct Window {
    number: u32,
    marks: Marks,
}

pub struct Windows {
    /// From the first `wl_egl_window` on.
    reporter: Option<Reporter>,
    created: u32,
    windows: BTreeMap<Handle, Window>,
    /// By their `EGLDisplay` too. One can outlive its window.
    surfaces: BTreeMap<(Handle, Handle), Window>,
    /// The `EGLDisplay`s that have had a surface since they were initialized.
    displays: BTreeMap<Handle, Marks>,
}

static WINDOWS: Mutex<Windows> = Mutex::new(Windows {
    reporter: None,
    created: 0,
    windows: BTreeMap::new(),
    surfaces: BTreeMap::new(),
    displays: BTreeMap::new(),
});

/// The process was forked from one that had windows. It cannot use EGL, or its parent's link.
static FORKED: AtomicBool = AtomicBool::new(false);

/// Never call the driver in `body`.
pub fn with_windows<T>(body: impl FnOnce(&mut Windows) -> Option<T>) -> Option<T> {
    if FORKED.load(Relaxed) {
        return None;
    }
    wsitrace_vulkan_loader::contain(None, || body(&mut crate::lock(&WINDOWS)))
}

fn connect() -> Reporter {
    extern "C" fn in_child() {
        FORKED.store(true, Relaxed);
    }
    // SAFETY: a preloaded library is never unloaded, so the handler stays valid.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    Reporter::connect(|token| Up::EglHello { token })
}

impl Windows {
    /// Nothing unless `surface` is a `wl_surface` on a connection to the tap.
    pub fn enter_create(&mut self, surface: *mut c_void, size: [i32; 2]) -> Option<(Window, Call)> {
        let (id, display) = (probe::proxy_id(surface, c"wl_surface", None)?, Display::of(surface)?);
        let marks = self.reporter.get_or_insert_with(connect).marks(display)?;
        self.created += 1;
        let window = Window { number: self.created, marks };
        let call =
            self.enter(window, |window| Function::CreateWindow { window, surface: id, size })?;
        Some((window, call))
    }

    /// Gives the window that had this address before, if its destruction went unseen.
    pub fn add(&mut self, native: Handle, window: Window) -> Option<Window> {
        (native != 0).then(|| self.windows.insert(native, window))?
    }

    pub fn window(&self, native: Handle) -> Option<Window> {
        self.windows.get(&native).copied()
    }

    pub fn remove(&mut self, native: Handle) -> Option<Window> {
        self.windows.remove(&native)
    }

    pub fn add_surface(&mut self, display: Handle, surface: Handle, native: Handle) -> Option<()> {
        let window = self.window(native).filter(|_| surface != 0)?;
        self.surfaces.insert((display, surface), window);
        self.displays.insert(display, window.marks);
        Some(())
    }

    pub fn surface(&self, display: Handle, surface: Handle) -> Option<Window> {
        self.surfaces.get(&(display, surface)).copied()
    }

    pub fn remove_surface(&mut self, display: Handle, surface: Handle) -> Option<Window> {
        self.surfaces.remove(&(display, surface))
    }

    pub fn enter_terminate(&mut self, display: Handle) -> Option<Call> {
        let marks = self.displays.remove(&display)?;
        let own = self.surfaces.iter().filter(|((on, _), _)| *on == display);
        let mut windows = Vec::from_iter(own.map(|(_, window)| window.number));
        windows.sort_unstable();
        self.surfaces.retain(|(on, _), _| *on != display);
        self.report(marks, Function::Terminate { windows })
    }

    pub fn enter(
        &mut self,
        window: Window,
        function: impl FnOnce(u32) -> Function,
    ) -> Option<Call> {
        self.report(window.marks, function(window.number))
    }

    fn report(&mut self, marks: Marks, function: Function) -> Option<Call> {
        let started = self.reporter.as_mut()?.report_call(
            Some(marks),
            vulkan::Function::Egl(function),
            |_| {},
        );
        started.mark_enter();
        Some(Call { started, result: FAILED })
    }
}

/// Dropping it ends the call, also when an exception passes through.
pub struct Call {
    started: Started,
    result: VkResult,
}

impl Call {
    pub fn leave(mut self, succeeded: bool) {
        self.result = if succeeded { VkResult::SUCCESS } else { FAILED };
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let end = self.started.end(self.result, Output::None);
        with_windows(|all| {
            all.reporter.as_mut()?.report_return(&self.started, end);
            self.started.mark_leave();
            Some(())
        });
    }
}
