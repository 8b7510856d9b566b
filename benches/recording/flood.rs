//! A client that sends damage and commit as fast as it can.

use std::os::unix::net::UnixStream;

use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_registry::{Event, WlRegistry};
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle, delegate_noop};

pub struct Flood {
    queue: EventQueue<Deaf>,
    surface: WlSurface,
}

struct Deaf;

impl Flood {
    /// Returns after the first roundtrip.
    pub fn new(socket: UnixStream) -> Self {
        let (globals, queue) =
            registry_queue_init(&Connection::from_socket(socket).unwrap()).unwrap();
        let compositor: WlCompositor = globals.bind(&queue.handle(), 4..=4, ()).unwrap();
        Self { surface: compositor.create_surface(&queue.handle(), ()), queue }
    }

    /// With a roundtrip after each `batch` of them.
    pub fn pairs(&mut self, count: u32, batch: u32) {
        for _ in 0..count / batch {
            for _ in 0..batch {
                self.surface.damage(0, 0, 1, 1);
                self.surface.commit();
            }
            self.queue.roundtrip(&mut Deaf).unwrap();
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for Deaf {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

delegate_noop!(Deaf: WlCompositor);
delegate_noop!(Deaf: ignore WlSurface);
