//! The integration module that wlcs loads. Each of its tests gets a compositor of its own.

mod compositor;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::CStr;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use wayland_sys::client::{wayland_client_handle, wl_display, wl_proxy};
use wayland_sys::common::{wl_fixed_t, wl_fixed_to_double};
use wlcs::ffi_display_server_api::{
    WlcsExtensionDescriptor, WlcsIntegrationDescriptor, WlcsServerIntegration,
};

use compositor::{Compositor, Remote};

#[unsafe(export_name = "wlcs_server_integration")]
static INTEGRATION: WlcsServerIntegration = wlcs::ffi_wrappers::wlcs_server::<Server>();

const fn offer(name: &'static CStr, version: u32) -> WlcsExtensionDescriptor {
    WlcsExtensionDescriptor { name: name.as_ptr(), version }
}

/// Those of our globals that wlcs knows. It skips the tests that need any other.
const OFFERED: &[WlcsExtensionDescriptor] = &[
    offer(c"wl_compositor", 6),
    offer(c"wl_subcompositor", 1),
    offer(c"wl_shm", 2),
    offer(c"wl_seat", 9),
    offer(c"wl_output", 4),
    offer(c"wl_data_device_manager", 3),
    offer(c"xdg_wm_base", 6),
    offer(c"zwlr_layer_shell_v1", 5),
    offer(c"zxdg_output_manager_v1", 3),
    offer(c"zxdg_decoration_manager_v1", 1),
    offer(c"zwp_pointer_constraints_v1", 1),
    offer(c"zwp_relative_pointer_manager_v1", 1),
    offer(c"wp_viewporter", 1),
    offer(c"wp_fractional_scale_manager_v1", 1),
];

struct Server {
    compositor: Option<Compositor>,
    /// Each client's number, by the descriptor of its own end.
    clients: RefCell<HashMap<RawFd, u32>>,
    descriptor: WlcsIntegrationDescriptor,
}

impl Server {
    fn remote(&self) -> &Remote {
        self.compositor.as_ref().expect("wlcs starts the server first").remote()
    }
}

impl wlcs::Wlcs for Server {
    type Pointer = Pointer;
    type Touch = NoTouch;

    fn new() -> Self {
        let descriptor = WlcsIntegrationDescriptor {
            version: 1,
            num_extensions: OFFERED.len(),
            supported_extensions: OFFERED.as_ptr(),
        };
        Self { compositor: None, clients: RefCell::default(), descriptor }
    }

    fn start(&mut self) {
        self.compositor = Some(Compositor::start());
    }

    fn stop(&mut self) {
        self.compositor = None;
    }

    fn create_client_socket(&self) -> io::Result<OwnedFd> {
        let (ours, theirs) = UnixStream::pair()?;
        let number = self.remote().connect(ours);
        self.clients.borrow_mut().insert(theirs.as_raw_fd(), number);
        Ok(theirs.into())
    }

    fn position_window_absolute(
        &self,
        display: *mut wl_display,
        surface: *mut wl_proxy,
        x: i32,
        y: i32,
    ) {
        let library = wayland_client_handle();
        // SAFETY: wlcs passes a live display and one of its surfaces, on the thread that owns them.
        let (socket, surface) =
            unsafe { ((library.wl_display_get_fd)(display), (library.wl_proxy_get_id)(surface)) };
        let client = self.clients.borrow()[&socket];
        self.remote().run(move |desktop| desktop.place_window(client, surface, (x, y).into()));
    }

    fn create_pointer(&mut self) -> Option<Pointer> {
        Some(Pointer(self.remote().clone()))
    }

    fn create_touch(&mut self) -> Option<NoTouch> {
        None
    }

    fn get_descriptor(&self) -> &WlcsIntegrationDescriptor {
        &self.descriptor
    }
}

struct Pointer(Remote);

impl wlcs::Pointer for Pointer {
    fn move_absolute(&mut self, x: wl_fixed_t, y: wl_fixed_t) {
        let point = (wl_fixed_to_double(x), wl_fixed_to_double(y)).into();
        self.0.run(move |desktop| desktop.pointer_to(point));
    }

    fn move_relative(&mut self, dx: wl_fixed_t, dy: wl_fixed_t) {
        let delta = (wl_fixed_to_double(dx), wl_fixed_to_double(dy)).into();
        self.0.run(move |desktop| desktop.pointer_by(delta, delta));
    }

    fn button_down(&mut self, button: i32) {
        self.0.run(move |desktop| desktop.pointer_button(button as u32, true));
    }

    fn button_up(&mut self, button: i32) {
        self.0.run(move |desktop| desktop.pointer_button(button as u32, false));
    }
}

/// Our seat has no touch device.
enum NoTouch {}

impl wlcs::Touch for NoTouch {
    fn touch_down(&mut self, _: wl_fixed_t, _: wl_fixed_t) {}

    fn touch_move(&mut self, _: wl_fixed_t, _: wl_fixed_t) {}

    fn touch_up(&mut self) {}
}
