//! A Wayland client with no Vulkan.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use wayland_client::globals::{GlobalList, GlobalListContents, registry_queue_init};
use wayland_client::protocol::{
    wl_buffer::WlBuffer, wl_compositor::WlCompositor, wl_registry, wl_shm, wl_shm_pool::WlShmPool,
    wl_surface::WlSurface,
};
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle, delegate_noop};
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::{xdg_toplevel::XdgToplevel, xdg_wm_base::XdgWmBase};

const SIDE: i32 = 16;
/// How many objects are made between roundtrips, so that no socket fills up.
const BATCH: usize = 50;

pub struct Client {
    queue: EventQueue<Acker>,
    globals: GlobalList,
    compositor: WlCompositor,
}

struct Acker;

impl Client {
    /// Returns after the first roundtrip.
    pub fn new(socket: UnixStream) -> Self {
        let connection = Connection::from_socket(socket).unwrap();
        let (globals, queue) = registry_queue_init(&connection).unwrap();
        let compositor = globals.bind(&queue.handle(), 4..=4, ()).unwrap();
        Self { queue, globals, compositor }
    }

    pub fn surface(&self) -> WlSurface {
        self.compositor.create_surface(&self.queue.handle(), ())
    }

    /// Sends damage and commit as fast as it can, with a roundtrip after each `batch` of pairs.
    pub fn flood(&mut self, surface: &WlSurface, pairs: u32, batch: u32) {
        for _ in 0..pairs / batch {
            for _ in 0..batch {
                surface.damage(0, 0, 1, 1);
                surface.commit();
            }
            self.roundtrip();
        }
    }

    /// Makes `count` surfaces, as windows or with no role, and commits a buffer on each.
    pub fn fill(&mut self, count: usize, as_windows: bool) -> Vec<Filled> {
        let handle = self.queue.handle();
        let shell: XdgWmBase = self.globals.bind(&handle, 1..=1, ()).unwrap();
        let shm: wl_shm::WlShm = self.globals.bind(&handle, 1..=1, ()).unwrap();
        let (memory, length) = (tempfile::tempfile().unwrap(), SIDE * SIDE * 4);
        memory.set_len(length as u64).unwrap();
        let pool = shm.create_pool(memory.as_fd(), length, &handle, ());
        let mut all = Vec::new();
        while all.len() < count {
            let batch = Vec::from_iter((all.len()..count).take(BATCH).map(|_| {
                let surface = self.surface();
                let xdg = as_windows.then(|| shell.get_xdg_surface(&surface, &handle, ()));
                let role = xdg.map(|xdg| (xdg.get_toplevel(&handle, ()), xdg));
                surface.commit();
                Filled { surface, role }
            }));
            self.roundtrip();
            for Filled { surface, .. } in &batch {
                let format = wl_shm::Format::Xrgb8888;
                let buffer = pool.create_buffer(0, SIDE, SIDE, SIDE * 4, format, &handle, ());
                surface.attach(Some(&buffer), 0, 0);
                surface.damage(0, 0, SIDE, SIDE);
                surface.commit();
            }
            self.roundtrip();
            all.extend(batch);
        }
        all
    }

    pub fn destroy(&mut self, filled: &[Filled]) {
        for batch in filled.chunks(BATCH) {
            for Filled { surface, role } in batch {
                if let Some((toplevel, xdg)) = role {
                    toplevel.destroy();
                    xdg.destroy();
                }
                surface.destroy();
            }
            self.roundtrip();
        }
    }

    fn roundtrip(&mut self) {
        self.queue.roundtrip(&mut Acker).unwrap();
    }
}

pub struct Filled {
    surface: WlSurface,
    role: Option<(XdgToplevel, XdgSurface)>,
}

impl Dispatch<XdgSurface, ()> for Acker {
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

impl Dispatch<wl_registry::WlRegistry, GlobalListContents> for Acker {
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

delegate_noop!(Acker: WlCompositor);
delegate_noop!(Acker: WlShmPool);
delegate_noop!(Acker: ignore WlBuffer);
delegate_noop!(Acker: ignore WlSurface);
delegate_noop!(Acker: ignore wl_shm::WlShm);
delegate_noop!(Acker: ignore XdgToplevel);
delegate_noop!(Acker: ignore XdgWmBase);
