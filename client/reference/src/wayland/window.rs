//! The application's `wl_surface`, as one `VkSurfaceKHR` sees it.

use std::ptr::null_mut;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::thread::JoinHandle;

use ash::prelude::VkResult;
use ash::vk;
use wayland_backend::client::ObjectId;
use wayland_client::Proxy;
use wayland_client::protocol::wl_surface::{self, WlSurface};
use wayland_sys::client::{wayland_client_handle, wl_proxy};
use wsitrace_vulkan_loader::probe::Display;

use super::commit::History;
use super::globals::Globals;
use super::link::Link;
use super::surface_objects::{ColorSurface, SurfaceObjects};
use crate::fault::{self, Fault};

pub struct Window {
    /// A wrapper, so that we never touch the application's proxy, which it may have freed.
    pub surface: WlSurface,
    /// The address of that proxy.
    pub(super) address: usize,
    pub(super) objects: Mutex<Weak<SurfaceObjects>>,
    pub(super) history: Mutex<History>,
    /// For [`Fault::KeepColorSurface`].
    pub(super) kept: OnceLock<ColorSurface>,
    /// For [`Fault::LateCommit`].
    pub(super) late: Mutex<Option<JoinHandle<()>>>,
    globals: OnceLock<VkResult<Globals>>,
    wants_dmabuf: bool,
    pub link: Arc<Link>,
}

impl Window {
    /// # Safety
    /// `display` is connected, and `proxy` is one of its `wl_surface`s.
    pub unsafe fn new(
        display: Display,
        proxy: *mut wl_proxy,
        wants_dmabuf: bool,
    ) -> VkResult<Self> {
        const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_HOST_MEMORY;
        let library = wayland_client_handle();
        // SAFETY: the caller's promise.
        let (link, id) = unsafe {
            let wrapper = (library.wl_proxy_create_wrapper)(proxy);
            if wrapper.is_null() {
                return Err(NO_MEMORY);
            }
            // The application may destroy its own queue. A wrapper gets no events, and its children
            // are made through another one on our queue, so any lasting queue will do.
            (library.wl_proxy_set_queue)(wrapper, null_mut());
            (Link::new(display), ObjectId::from_ptr(WlSurface::interface(), wrapper))
        };
        let surface = id.and_then(|id| WlSurface::from_id(link.connection(), id));
        Ok(Self {
            surface: surface.map_err(|_| NO_MEMORY)?,
            address: proxy as usize,
            objects: Mutex::default(),
            history: Mutex::default(),
            kept: OnceLock::new(),
            late: Mutex::default(),
            globals: OnceLock::new(),
            wants_dmabuf,
            link: Arc::new(link),
        })
    }

    /// Binds them on first use. It fails once the connection has.
    pub fn globals(&self) -> VkResult<&Globals> {
        self.link.check()?;
        let globals = self.globals.get_or_init(|| Globals::bind(&self.link, self.wants_dmabuf));
        globals.as_ref().map_err(|&error| error)
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        if !self.link.display.is_connected() {
            return;
        }
        let (library, wrapper) = (wayland_client_handle(), self.surface.id().as_ptr());
        // SAFETY: the display is connected, the wrapper is ours, and `destroy` takes no arguments.
        unsafe {
            if fault::is_on(Fault::DestroySurface) {
                let destroy = wl_surface::REQ_DESTROY_OPCODE.into();
                (library.wl_proxy_marshal_array)(wrapper, destroy, null_mut());
            }
            (library.wl_proxy_wrapper_destroy)(wrapper);
        }
    }
}
