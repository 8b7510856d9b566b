//! A client that keeps every event until the test asks for it.

use std::any::Any;
use std::cell::RefCell;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use wayland_client::backend::{ObjectData, ObjectId, WaylandError};
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle};
use wsitrace_tap::host::Host;

use super::prelude::*;

pub const NO_MEMORY: u32 = 2;

#[derive(Default)]
pub struct Inbox(Vec<(ObjectId, Box<dyn Any>)>);

impl<I: Proxy + 'static> Dispatch<I, ()> for Inbox {
    fn event(
        inbox: &mut Self,
        proxy: &I,
        event: I::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        inbox.0.push((proxy.id(), Box::new(event)));
    }

    fn event_created_child(_: u16, queue: &QueueHandle<Self>) -> Arc<dyn ObjectData> {
        queue.make_data::<wl_data_offer::WlDataOffer, ()>(())
    }
}

pub struct Client {
    pub queue: QueueHandle<Inbox>,
    pub registry: wl_registry::WlRegistry,
    rig: Rig,
    number: u32,
    connection: Connection,
    events: RefCell<(EventQueue<Inbox>, Inbox)>,
    /// Name, interface and version.
    globals: Vec<(u32, String, u32)>,
}

pub struct Window {
    pub surface: wl_surface::WlSurface,
    pub wm_base: xdg_wm_base::XdgWmBase,
    pub xdg: xdg_surface::XdgSurface,
    pub toplevel: xdg_toplevel::XdgToplevel,
}

impl Client {
    pub fn new(rig: Rig, number: u32, socket: UnixStream) -> Self {
        let connection = Connection::from_socket(socket).unwrap();
        let events = connection.new_event_queue();
        let queue = events.handle();
        let registry = connection.display().get_registry(&queue, ());
        let events = RefCell::new((events, Inbox::default()));
        let mut client =
            Self { queue, registry, rig, number, connection, events, globals: Vec::new() };
        for event in client.events(&client.registry) {
            if let wl_registry::Event::Global { name, interface, version } = event {
                client.globals.push((name, interface, version));
            }
        }
        client
    }

    /// Lets the compositor answer, and returns its protocol error, if it has raised one.
    pub fn error(&self) -> Option<(String, u32)> {
        let _ = self.connection.flush();
        self.rig.serve(self.number);
        let (queue, inbox) = &mut *self.events.borrow_mut();
        while let Some(read) = queue.prepare_read() {
            let _ = read.read();
            if !queue.dispatch_pending(inbox).is_ok_and(|count| count > 0) {
                break;
            }
        }
        match self.connection.backend().last_error()? {
            WaylandError::Protocol(error) => Some((error.object_interface, error.code)),
            // libwayland turns the errors of wl_display into errno values.
            WaylandError::Io(error) => Some(match error.kind() {
                ErrorKind::OutOfMemory => ("wl_display".into(), NO_MEMORY),
                _ => (error.to_string(), 0),
            }),
        }
    }

    #[track_caller]
    pub fn sync(&self) {
        assert_eq!(self.error(), None);
    }

    /// Sends requests as the tap does, with or without a handover. Gives how many bytes that took,
    /// and the events. The client is of no further use.
    pub fn send_raw(&self, requests: &[u8], hands_over: bool) -> (usize, Vec<u8>) {
        let mut socket = UnixStream::from(self.connection.as_fd().try_clone_to_owned().unwrap());
        socket.set_nonblocking(true).unwrap();
        let (mut events, offered) = (Vec::new(), if hands_over { requests } else { &[] });
        let taken = self.rig.desktop().take(self.number, offered, &mut events);
        let _ = socket.write_all(&requests[taken..]);
        self.rig.serve(self.number);
        let _ = socket.read_to_end(&mut events);
        (taken, events)
    }

    /// Closes the socket without destroying anything.
    pub fn exit(self) {
        let _ = self.connection.flush();
        rustix::net::shutdown(self.connection.as_fd(), rustix::net::Shutdown::Both).unwrap();
        self.rig.serve(self.number);
    }

    /// The events that `proxy` has had since the last call.
    #[track_caller]
    pub fn events<I: Proxy<Event: 'static>>(&self, proxy: &I) -> Vec<I::Event> {
        self.sync();
        let Inbox(inbox) = &mut self.events.borrow_mut().1;
        let own = inbox.extract_if(.., |(id, _)| *id == proxy.id());
        own.map(|(_, event)| *event.downcast().unwrap()).collect()
    }

    /// Those events' names.
    #[track_caller]
    pub fn heard<I: Proxy<Event: std::fmt::Debug + 'static>>(&self, proxy: &I) -> Vec<String> {
        let name = |event| format!("{event:?}").split(' ').next().unwrap().to_owned();
        self.events(proxy).into_iter().map(name).collect()
    }

    pub fn offers(&self, interface: &str) -> bool {
        self.globals.iter().any(|(_, known, _)| known == interface)
    }

    pub fn bind<I: Proxy + 'static>(&self) -> I {
        self.bind_version(u32::MAX)
    }

    pub fn bind_version<I: Proxy + 'static>(&self, at_most: u32) -> I {
        let (name, _, version) =
            self.globals.iter().find(|(_, name, _)| name == I::interface().name).unwrap();
        self.registry.bind(*name, at_most.min(*version), &self.queue, ())
    }

    pub fn surface(&self) -> wl_surface::WlSurface {
        self.bind::<wl_compositor::WlCompositor>().create_surface(&self.queue, ())
    }

    pub fn region(&self, x: i32, y: i32, width: i32, height: i32) -> wl_region::WlRegion {
        let region = self.bind::<wl_compositor::WlCompositor>().create_region(&self.queue, ());
        region.add(x, y, width, height);
        region
    }

    pub fn subsurface(
        &self,
        parent: &wl_surface::WlSurface,
    ) -> (wl_surface::WlSurface, wl_subsurface::WlSubsurface) {
        let (surface, subcompositor) =
            (self.surface(), self.bind::<wl_subcompositor::WlSubcompositor>());
        let subsurface = subcompositor.get_subsurface(&surface, parent, &self.queue, ());
        (surface, subsurface)
    }

    /// A buffer whose pixels are `paint(x, y)`, and the file behind it.
    pub fn painted(
        &self,
        width: i32,
        height: i32,
        paint: impl Fn(i32, i32) -> u32,
    ) -> (wl_buffer::WlBuffer, File) {
        let file = File::from(
            rustix::fs::memfd_create("pixels", rustix::fs::MemfdFlags::CLOEXEC).unwrap(),
        );
        let pixels =
            (0..width * height).flat_map(|index| paint(index % width, index / width).to_le_bytes());
        file.write_all_at(&pixels.collect::<Vec<_>>(), 0).unwrap();
        let pool = self.bind::<wl_shm::WlShm>().create_pool(
            file.as_fd(),
            width * height * 4,
            &self.queue,
            (),
        );
        let buffer = pool.create_buffer(
            0,
            width,
            height,
            width * 4,
            wl_shm::Format::Argb8888,
            &self.queue,
            (),
        );
        pool.destroy();
        (buffer, file)
    }

    pub fn buffer(&self, width: i32, height: i32, color: u32) -> wl_buffer::WlBuffer {
        self.painted(width, height, |_, _| color).0
    }

    pub fn present(&self, surface: &wl_surface::WlSurface, buffer: &wl_buffer::WlBuffer) {
        surface.attach(Some(buffer), 0, 0);
        surface.damage(0, 0, i32::MAX, i32::MAX);
        surface.commit();
        self.error();
    }

    /// Commits a new buffer of one colour.
    pub fn draw(
        &self,
        surface: &wl_surface::WlSurface,
        width: i32,
        height: i32,
        color: u32,
    ) -> wl_buffer::WlBuffer {
        let buffer = self.buffer(width, height, color);
        self.present(surface, &buffer);
        buffer
    }

    pub fn commit(&self, surface: &wl_surface::WlSurface) {
        surface.commit();
        self.error();
    }

    /// A toplevel that has not been committed.
    pub fn toplevel(&self) -> Window {
        let (surface, wm_base) = (self.surface(), self.bind::<xdg_wm_base::XdgWmBase>());
        let xdg = wm_base.get_xdg_surface(&surface, &self.queue, ());
        let toplevel = xdg.get_toplevel(&self.queue, ());
        Window { surface, wm_base, xdg, toplevel }
    }

    /// A mapped toplevel, with the events so far taken.
    pub fn window(&self, width: i32, height: i32, color: u32) -> Window {
        let window = self.toplevel();
        window.surface.commit();
        self.ack(&window.xdg);
        self.draw(&window.surface, width, height, color);
        self.events(&window.toplevel);
        window
    }

    /// Acks the last configure, and returns its serial.
    #[track_caller]
    pub fn ack(&self, xdg: &xdg_surface::XdgSurface) -> u32 {
        let Some(xdg_surface::Event::Configure { serial }) = self.events(xdg).pop() else {
            panic!("no configure came")
        };
        xdg.ack_configure(serial);
        serial
    }

    /// The configures since the last call, each like `640x480 Resizing Activated`.
    #[track_caller]
    pub fn configures(&self, window: &Window) -> Vec<String> {
        let describe = |event| {
            let xdg_toplevel::Event::Configure { width, height, states } = event else {
                return None;
            };
            let state = |bytes: &[u8]| {
                xdg_toplevel::State::try_from(u32::from_ne_bytes(bytes.try_into().unwrap()))
                    .unwrap()
            };
            Some(states.chunks(4).fold(format!("{width}x{height}"), |text, bytes| {
                format!("{text} {:?}", state(bytes))
            }))
        };
        self.events(&window.toplevel).into_iter().filter_map(describe).collect()
    }

    /// Rules that hang a 20×20 popup below and right of a point.
    pub fn positioner(&self, x: i32, y: i32) -> xdg_positioner::XdgPositioner {
        let positioner = self.bind::<xdg_wm_base::XdgWmBase>().create_positioner(&self.queue, ());
        positioner.set_size(20, 20);
        positioner.set_anchor_rect(x, y, 0, 0);
        positioner.set_gravity(xdg_positioner::Gravity::BottomRight);
        positioner
    }

    /// A popup that has not been committed.
    pub fn popup(
        &self,
        parent: &xdg_surface::XdgSurface,
        positioner: &xdg_positioner::XdgPositioner,
    ) -> Popup {
        let surface = self.surface();
        let xdg = self.bind::<xdg_wm_base::XdgWmBase>().get_xdg_surface(&surface, &self.queue, ());
        let popup = xdg.get_popup(Some(parent), positioner, &self.queue, ());
        Popup { surface, xdg, popup }
    }

    pub fn map_popup(&self, popup: &Popup, color: u32) {
        popup.surface.commit();
        self.ack(&popup.xdg);
        self.draw(&popup.surface, 20, 20, color);
    }
}

pub struct Popup {
    pub surface: wl_surface::WlSurface,
    pub xdg: xdg_surface::XdgSurface,
    pub popup: xdg_popup::XdgPopup,
}
