//! A plain Wayland client in the test's own process.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use wayland_client::globals::{GlobalList, GlobalListContents, registry_queue_init};
use wayland_client::protocol::{
    wl_buffer::WlBuffer, wl_callback::WlCallback, wl_compositor::WlCompositor,
    wl_registry::WlRegistry, wl_shm, wl_shm_pool::WlShmPool, wl_subcompositor::WlSubcompositor,
    wl_subsurface::WlSubsurface, wl_surface::WlSurface,
};
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::wp::viewporter::client::{
    wp_viewport::WpViewport, wp_viewporter::WpViewporter,
};
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::{xdg_toplevel::XdgToplevel, xdg_wm_base::XdgWmBase};

/// The serials of the configures so far.
#[derive(Default)]
pub struct Serials(Vec<u32>);

pub struct Client {
    pub surface: WlSurface,
    pub xdg: XdgSurface,
    pub toplevel: XdgToplevel,
    pub queue: QueueHandle<Serials>,
    serials: Serials,
    events: EventQueue<Serials>,
    globals: GlobalList,
}

impl Client {
    /// With a toplevel that has made its initial commit, and has not read the answer.
    pub fn new(socket: UnixStream) -> Self {
        let (globals, events) =
            registry_queue_init(&Connection::from_socket(socket).unwrap()).unwrap();
        let queue = events.handle();
        let compositor: WlCompositor = globals.bind(&queue, 1..=6, ()).unwrap();
        let shell: XdgWmBase = globals.bind(&queue, 1..=6, ()).unwrap();
        let surface = compositor.create_surface(&queue, ());
        let xdg = shell.get_xdg_surface(&surface, &queue, ());
        let toplevel = xdg.get_toplevel(&queue, ());
        surface.commit();
        Self { surface, xdg, toplevel, queue, serials: Serials::default(), events, globals }
    }

    /// With a 64×64 window.
    pub fn mapped(socket: UnixStream) -> Self {
        let mut client = Self::new(socket);
        client.ack();
        client.show([64, 64]);
        assert!(client.is_alive());
        client
    }

    pub fn bind<I: Proxy + 'static>(&self) -> I
    where
        Serials: Dispatch<I, ()>,
    {
        self.globals.bind(&self.queue, 1..=1, ()).unwrap()
    }

    pub fn viewport(&self) -> WpViewport {
        self.bind::<WpViewporter>().get_viewport(&self.surface, &self.queue, ())
    }

    pub fn flush(&self) {
        self.events.flush().unwrap();
    }

    /// Makes a roundtrip.
    pub fn is_alive(&mut self) -> bool {
        self.events.roundtrip(&mut self.serials).is_ok()
    }

    /// Waits for a configure, and acks the newest. Gives its serial.
    pub fn ack(&mut self) -> u32 {
        assert!(self.is_alive());
        while self.serials.0.is_empty() {
            self.events.blocking_dispatch(&mut self.serials).unwrap();
        }
        let serial = std::mem::take(&mut self.serials.0).pop().unwrap();
        self.xdg.ack_configure(serial);
        serial
    }

    /// Commits a new buffer. Gives its memory.
    pub fn show(&self, [width, height]: [i32; 2]) -> std::fs::File {
        let (memory, length) = (tempfile::tempfile().unwrap(), width * height * 4);
        memory.set_len(length as u64).unwrap();
        let pool =
            self.bind::<wl_shm::WlShm>().create_pool(memory.as_fd(), length, &self.queue, ());
        let buffer = pool.create_buffer(
            0,
            width,
            height,
            width * 4,
            wl_shm::Format::Xrgb8888,
            &self.queue,
            (),
        );
        self.surface.attach(Some(&buffer), 0, 0);
        self.surface.damage(0, 0, width, height);
        self.surface.commit();
        memory
    }

    pub fn unmap(&self) {
        self.surface.attach(None, 0, 0);
        self.surface.commit();
    }

    /// Gives the surface a new `xdg_surface` and toplevel.
    pub fn new_role(&mut self) {
        self.toplevel.destroy();
        self.xdg.destroy();
        self.xdg = self.bind::<XdgWmBase>().get_xdg_surface(&self.surface, &self.queue, ());
        self.toplevel = self.xdg.get_toplevel(&self.queue, ());
        self.serials.0.clear();
        self.surface.commit();
    }
}

impl Dispatch<XdgSurface, ()> for Serials {
    fn event(
        serials: &mut Self,
        _: &XdgSurface,
        event: xdg_surface::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let xdg_surface::Event::Configure { serial } = event {
            serials.0.push(serial);
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for Serials {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: <WlRegistry as Proxy>::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

macro_rules! ignore_events {
    ($($interface:ty),*) => { $(delegate_noop!(Serials: ignore $interface);)* };
}

ignore_events!(
    WlBuffer,
    WlCallback,
    WlCompositor,
    wl_shm::WlShm,
    WlShmPool,
    WlSubcompositor,
    WlSubsurface,
    WlSurface,
    WpViewport,
    WpViewporter,
    XdgToplevel,
    XdgWmBase
);
