//! A toplevel window. Each has an event queue of its own, so each can live on its own thread.

use std::ffi::{CStr, c_void};
use std::io::ErrorKind;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ash::prelude::VkResult;
use ash::{khr, vk};
use rustix::event::{PollFd, PollFlags, Timespec};
use wayland_client::backend::WaylandError;
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{EventQueue, Proxy};
use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::fifo::v1::client::wp_fifo_v1::WpFifoV1;
use wayland_protocols::wp::viewporter::client::wp_viewport::WpViewport;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::shell::client::xdg_surface::XdgSurface;
use wayland_protocols::xdg::shell::client::xdg_toplevel::XdgToplevel;
use wayland_protocols::xdg::shell::client::xdg_wm_base::XdgWmBase;

use super::Display;
use super::events::Events;
use crate::Extent;
use crate::vulkan::{Instance, NativeWindow};

/// How long the compositor may take to send what it owes.
const PATIENCE: Duration = Duration::from_secs(30);
const LOST: &str = "the connection to the compositor was lost";

pub struct Window {
    pub surface: WlSurface,
    pub xdg_surface: XdgSurface,
    pub toplevel: XdgToplevel,
    base: XdgWmBase,
    viewport: Option<WpViewport>,
    preferred: Extent,
    size: Extent,
    size_is_binding: bool,
    callbacks_asked: u32,
    events: Events,
    queue: EventQueue<Events>,
    pub display: Display,
}

impl Window {
    /// Opens a window and acks its first configure, so that it is ready for a buffer.
    pub fn open(display: &Display, preferred: Extent) -> Result<Self> {
        let queue = display.connection.new_event_queue();
        let handle = queue.handle();
        let compositor: WlCompositor = display.bind(&handle, 4..=4)?;
        let base: XdgWmBase = display.bind(&handle, 1..=2)?;
        let surface = compositor.create_surface(&handle, ());
        let xdg_surface = base.get_xdg_surface(&surface, &handle, ());
        let toplevel = xdg_surface.get_toplevel(&handle, ());
        let mut window = Self {
            surface,
            xdg_surface,
            toplevel,
            base,
            viewport: None,
            preferred,
            size: preferred,
            size_is_binding: false,
            callbacks_asked: 0,
            events: Events::default(),
            queue,
            display: display.clone(),
        };
        window.initial_commit();
        window.await_configure()?;
        window.ack_configure();
        Ok(window)
    }

    /// Takes an unmapped window through its initial commit and configure, if the compositor sends
    /// one within `patience` of reading that commit.
    pub fn remap(&mut self, patience: Duration) -> Result<bool> {
        self.initial_commit();
        self.roundtrip()?;
        let came = self.wait(patience, |events| events.configure.is_some())?;
        self.ack_configure();
        Ok(came)
    }

    fn initial_commit(&self) {
        self.toplevel.set_title("wsitrace".into());
        self.toplevel.set_app_id("wsitrace".into());
        self.surface.commit();
    }

    /// Waits until there is a configure to ack, and returns the size that it asks for.
    pub fn await_configure(&mut self) -> Result<Extent> {
        let came = self.wait(PATIENCE, |events| events.configure.is_some())?;
        ensure!(came, "the compositor sent no configure in {} s", PATIENCE.as_secs());
        Ok(self.next_size())
    }

    /// Acks the latest configure, if there is a new one, and takes its size.
    pub fn ack_configure(&mut self) {
        self.size = self.next_size();
        if let Some(configure) = self.events.configure.take() {
            self.size_is_binding = configure.binding;
            self.xdg_surface.ack_configure(configure.serial);
        }
    }

    fn next_size(&self) -> Extent {
        let Some(configure) = self.events.configure else { return self.size };
        [0, 1].map(|axis| match configure.size[axis] {
            0 => self.preferred[axis],
            side => side,
        })
    }

    /// The size that the last acked configure asks for.
    pub fn size(&self) -> Extent {
        self.size
    }

    /// Whether the compositor insists on that size.
    pub fn size_is_binding(&self) -> bool {
        self.size_is_binding
    }

    /// Takes the window off the screen. It needs [`Window::remap`] before its next buffer.
    pub fn unmap(&mut self) -> Result<()> {
        self.surface.attach(None, 0, 0);
        self.surface.commit();
        self.roundtrip()?;
        self.events.configure = None;
        Ok(())
    }

    pub fn closed(&self) -> bool {
        self.events.closed
    }

    pub fn viewport(&mut self) -> Result<&WpViewport> {
        let viewport = match self.viewport.take() {
            Some(viewport) => viewport,
            None => {
                let handle = self.queue.handle();
                let viewporter: WpViewporter = self.display.bind(&handle, 1..=1)?;
                let viewport = viewporter.get_viewport(&self.surface, &handle, ());
                viewporter.destroy();
                viewport
            }
        };
        Ok(self.viewport.insert(viewport))
    }

    /// A new fifo object for the surface, which may have only one.
    pub fn fifo(&self) -> Result<WpFifoV1> {
        let handle = self.queue.handle();
        let manager: WpFifoManagerV1 = self.display.bind(&handle, 1..=1)?;
        Ok(manager.get_fifo(&self.surface, &handle, ()))
    }

    /// Asks to be told when the next commit, whoever sends it, has been shown.
    pub fn request_frame(&mut self) {
        self.surface.frame(&self.queue.handle(), ());
        self.callbacks_asked += 1;
    }

    /// Waits for every requested frame, and says whether they came in time.
    pub fn await_frame(&mut self, patience: Duration) -> Result<bool> {
        let asked = self.callbacks_asked;
        self.wait(patience, |events| events.callbacks_done >= asked)
    }

    /// Returns once the compositor has handled every request so far, the driver's too.
    pub fn roundtrip(&mut self) -> Result<()> {
        self.queue.roundtrip(&mut self.events).map(drop).context(LOST)
    }

    /// Flushes, and handles the events that have arrived.
    pub fn poll(&mut self) -> Result<()> {
        self.wait(Duration::ZERO, |_| false).map(drop)
    }

    fn wait(&mut self, patience: Duration, done: impl Fn(&Events) -> bool) -> Result<bool> {
        let deadline = Instant::now() + patience;
        loop {
            self.queue.dispatch_pending(&mut self.events).context(LOST)?;
            if done(&self.events) {
                return Ok(true);
            }
            let left = deadline.saturating_duration_since(Instant::now());
            self.read(left).context(LOST)?;
            if left.is_zero() {
                self.queue.dispatch_pending(&mut self.events).context(LOST)?;
                return Ok(done(&self.events));
            }
        }
    }

    fn read(&self, patience: Duration) -> Result<()> {
        unless_busy(self.queue.flush())?;
        let Some(guard) = self.queue.prepare_read() else {
            // The driver has read some of our events for us.
            return Ok(self.display.connection.backend().dispatch_inner_queue().map(drop)?);
        };
        if readable(guard.connection_fd(), patience)? {
            unless_busy(guard.read().map(drop))?;
        }
        Ok(())
    }

    /// The `wl_surface`.
    pub fn as_ptr(&self) -> *mut c_void {
        self.surface.id().as_ptr().cast()
    }

    /// Destroys the window's objects, which dropping it does too.
    pub fn destroy(&mut self) {
        if !self.surface.is_alive() {
            return;
        }
        if let Some(viewport) = self.viewport.take() {
            viewport.destroy();
        }
        self.toplevel.destroy();
        self.xdg_surface.destroy();
        self.surface.destroy();
        self.base.destroy();
        // The compositor may be gone, and then there is nobody to tell.
        let _ = self.roundtrip();
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.destroy();
    }
}

impl NativeWindow for Window {
    const EXTENSION: &'static CStr = khr::wayland_surface::NAME;

    fn create_surface(&self, instance: &Instance) -> VkResult<vk::SurfaceKHR> {
        // SAFETY: both pointers are this live window's.
        unsafe { create_surface(instance, &self.surface_info()) }
    }

    fn can_present(&self, instance: &Instance, device: vk::PhysicalDevice, family: u32) -> bool {
        let functions = khr::wayland_surface::Instance::new(&instance.entry, &instance.raw);
        let query = functions.fp().get_physical_device_wayland_presentation_support_khr;
        // SAFETY: the display is connected, and the device is the instance's.
        unsafe { query(device, family, self.display.as_ptr()) == vk::TRUE }
    }
}

impl Window {
    pub fn surface_info(&self) -> vk::WaylandSurfaceCreateInfoKHR<'static> {
        vk::WaylandSurfaceCreateInfoKHR::default()
            .display(self.display.as_ptr())
            .surface(self.as_ptr())
    }
}

/// `vkCreateWaylandSurfaceKHR`.
///
/// # Safety
///
/// The driver may follow the pointers in `info`.
pub unsafe fn create_surface(
    instance: &Instance,
    info: &vk::WaylandSurfaceCreateInfoKHR,
) -> VkResult<vk::SurfaceKHR> {
    let functions = khr::wayland_surface::Instance::new(&instance.entry, &instance.raw);
    // SAFETY: the caller vouches for `info`.
    unsafe { functions.create_wayland_surface(info, None) }
}

pub(super) fn readable(socket: BorrowedFd, patience: Duration) -> Result<bool> {
    let timeout = Timespec::try_from(patience)?;
    match rustix::event::poll(&mut [PollFd::new(&socket, PollFlags::IN)], Some(&timeout)) {
        Err(rustix::io::Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

/// A socket that would block is no error: the next turn tries again.
fn unless_busy(result: Result<(), WaylandError>) -> Result<()> {
    match result {
        Err(WaylandError::Io(error)) if error.kind() == ErrorKind::WouldBlock => Ok(()),
        other => Ok(other?),
    }
}
