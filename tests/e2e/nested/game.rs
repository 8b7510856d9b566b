//! A window that locks the pointer, as a game's does.

use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::{
    wl_buffer::WlBuffer, wl_compositor::WlCompositor, wl_pointer::WlPointer, wl_registry,
    wl_seat::WlSeat, wl_shm, wl_shm_pool::WlShmPool, wl_surface::WlSurface,
};
use wayland_client::{Connection, Dispatch, QueueHandle, delegate_noop};
use wayland_protocols::wp::pointer_constraints::zv1::client::{
    zwp_locked_pointer_v1::ZwpLockedPointerV1,
    zwp_pointer_constraints_v1::{Lifetime, ZwpPointerConstraintsV1},
};
use wayland_protocols::wp::relative_pointer::zv1::client::{
    zwp_relative_pointer_manager_v1::ZwpRelativePointerManagerV1,
    zwp_relative_pointer_v1::ZwpRelativePointerV1,
};
use wayland_protocols::xdg::shell::client::{
    xdg_surface::{self, XdgSurface},
    xdg_toplevel::XdgToplevel,
    xdg_wm_base::XdgWmBase,
};

pub const COLOR: u32 = 0x20_c040;
const SIDE: i32 = 100;

/// What it hears is read from the trace.
pub struct Game {
    connection: Connection,
    surface: WlSurface,
    lock: ZwpLockedPointerV1,
}

struct Events;

impl Game {
    pub fn start(socket: UnixStream) -> Self {
        let connection = Connection::from_socket(socket).unwrap();
        let (globals, mut events) = registry_queue_init::<Events>(&connection).unwrap();
        let queue = &events.handle();
        let compositor: WlCompositor = globals.bind(queue, 1..=1, ()).unwrap();
        let shm: wl_shm::WlShm = globals.bind(queue, 1..=1, ()).unwrap();
        let shell: XdgWmBase = globals.bind(queue, 1..=1, ()).unwrap();
        let seat: WlSeat = globals.bind(queue, 1..=1, ()).unwrap();
        let relative: ZwpRelativePointerManagerV1 = globals.bind(queue, 1..=1, ()).unwrap();
        let constraints: ZwpPointerConstraintsV1 = globals.bind(queue, 1..=1, ()).unwrap();

        let (surface, pointer) =
            (compositor.create_surface(queue, ()), seat.get_pointer(queue, ()));
        relative.get_relative_pointer(&pointer, queue, ());
        let lock =
            constraints.lock_pointer(&surface, &pointer, None, Lifetime::Persistent, queue, ());
        shell.get_xdg_surface(&surface, queue, ()).get_toplevel(queue, ());
        surface.commit();
        events.roundtrip(&mut Events).unwrap();

        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&COLOR.to_le_bytes().repeat((SIDE * SIDE) as usize), 0).unwrap();
        let pool = shm.create_pool(file.as_fd(), SIDE * SIDE * 4, queue, ());
        let buffer =
            pool.create_buffer(0, SIDE, SIDE, SIDE * 4, wl_shm::Format::Xrgb8888, queue, ());
        surface.attach(Some(&buffer), 0, 0);
        surface.commit();
        connection.flush().unwrap();
        Self { connection, surface, lock }
    }

    pub fn unlock_at(&self, x: f64, y: f64) {
        self.lock.set_cursor_position_hint(x, y);
        self.surface.commit();
        self.lock.destroy();
        self.connection.flush().unwrap();
    }
}

impl Dispatch<XdgSurface, ()> for Events {
    fn event(
        _: &mut Self,
        xdg: &XdgSurface,
        event: xdg_surface::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let xdg_surface::Event::Configure { serial } = event {
            xdg.ack_configure(serial);
        }
    }
}

impl Dispatch<wl_registry::WlRegistry, GlobalListContents> for Events {
    fn event(
        _: &mut Self,
        _: &wl_registry::WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

macro_rules! ignore {
    ($($interface:ty),*) => { $(delegate_noop!(Events: ignore $interface);)* };
}

ignore!(WlBuffer, WlCompositor, WlPointer, WlSeat, wl_shm::WlShm, WlShmPool, WlSurface);
ignore!(XdgToplevel, XdgWmBase, ZwpLockedPointerV1, ZwpPointerConstraintsV1);
ignore!(ZwpRelativePointerManagerV1, ZwpRelativePointerV1);
