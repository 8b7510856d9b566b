//! A window on libxcb.

use std::ffi::CStr;
use std::sync::Arc;

use anyhow::{Context, Result};
use ash::prelude::VkResult;
use ash::{khr, vk};
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{ConnectionExt as _, CreateWindowAux, WindowClass};
use x11rb::wrapper::ConnectionExt as _;
use x11rb::xcb_ffi::{XCBConnection, load_libxcb};

use super::X11Window;
use crate::Unable;
use crate::fixture::SIZE;
use crate::vulkan::{Instance, NativeWindow};

pub struct XcbWindow {
    connection: Arc<XCBConnection>,
    screen: usize,
    id: u32,
}

/// Makes an unmapped window that no window manager touches.
pub(super) fn create_window(connection: &impl Connection, screen: usize) -> Result<u32> {
    let (id, root) = (connection.generate_id()?, connection.setup().roots[screen].root);
    let [width, height] = SIZE.map(|side| side as u16);
    let (class, plain) = (WindowClass::INPUT_OUTPUT, CreateWindowAux::new().override_redirect(1));
    connection.create_window(0, id, root, 0, 0, width, height, 0, class, 0, &plain)?.check()?;
    Ok(id)
}

impl XcbWindow {
    fn on(connection: Arc<XCBConnection>, screen: usize) -> Result<Self> {
        let id = create_window(&*connection, screen)?;
        connection.map_window(id)?.check()?;
        Ok(Self { connection, screen, id })
    }

    pub fn surface_info(&self) -> vk::XcbSurfaceCreateInfoKHR<'static> {
        let connection = self.connection.get_raw_xcb_connection();
        vk::XcbSurfaceCreateInfoKHR::default().connection(connection).window(self.id)
    }
}

impl X11Window for XcbWindow {
    fn open() -> Result<Self> {
        load_libxcb().map_err(|error| Unable::Unsupported(format!("{error}; install libxcb1")))?;
        let (connection, screen) =
            XCBConnection::connect(None).context("cannot reach the X server")?;
        Self::on(Arc::new(connection), screen)
    }

    fn sibling(&self) -> Result<Self> {
        Self::on(self.connection.clone(), self.screen)
    }

    fn id(&self) -> u32 {
        self.id
    }

    fn sync(&self) -> Result<()> {
        Ok(self.connection.sync()?)
    }
}

impl NativeWindow for XcbWindow {
    const EXTENSION: &'static CStr = khr::xcb_surface::NAME;

    fn create_surface(&self, instance: &Instance) -> VkResult<vk::SurfaceKHR> {
        let functions = khr::xcb_surface::Instance::new(&instance.entry, &instance.raw);
        // SAFETY: the connection and the window are alive.
        unsafe { functions.create_xcb_surface(&self.surface_info(), None) }
    }

    fn can_present(&self, instance: &Instance, device: vk::PhysicalDevice, family: u32) -> bool {
        let functions = khr::xcb_surface::Instance::new(&instance.entry, &instance.raw);
        let query = functions.fp().get_physical_device_xcb_presentation_support_khr;
        let visual = self.connection.setup().roots[self.screen].root_visual;
        // SAFETY: the connection is alive, and the device is the instance's.
        unsafe { query(device, family, self.connection.get_raw_xcb_connection(), visual) != 0 }
    }
}
