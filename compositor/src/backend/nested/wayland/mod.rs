//! A window on a Wayland host.

mod buffers;
mod lending;
mod seat;
mod window;

use std::error::Error;
use std::io::ErrorKind;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use sctk::compositor::CompositorState;
use sctk::output::OutputState;
use sctk::registry::{ProvidesRegistryState, RegistryState};
use sctk::seat::SeatState;
use sctk::shell::WaylandSurface;
use sctk::shm::{Shm, ShmHandler};
use smithay::input::pointer::CursorIcon;
use smithay::utils::{Physical, Point, Size};
use smithay_client_toolkit as sctk;
use wayland_client::backend::WaylandError;
use wayland_client::globals::registry_queue_init;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle};
use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_dmabuf_feedback_v1::{self as feedback, ZwpLinuxDmabufFeedbackV1},
    zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
};

use super::host::{HostWindow, Image, Loan};
use crate::backend::Event as HostEvent;
use crate::backend::Hold;
use crate::render::Layer;

struct Wayland {
    queue: EventQueue<State>,
    state: State,
}

/// What the host's events are dispatched into.
struct State {
    connection: Connection,
    queue: QueueHandle<State>,
    registry: RegistryState,
    outputs: OutputState,
    compositor: CompositorState,
    shm: Shm,
    buffers: buffers::Buffers,
    lender: Option<lending::Lender>,
    window: window::FramedWindow,
    seat: seat::Seat,
    main_device: Option<u64>,
    events: Vec<HostEvent>,
}

pub fn open(name: String, size: Size<i32, Physical>) -> Result<Box<dyn HostWindow>, String> {
    let open = || -> Result<Box<dyn HostWindow>, Box<dyn Error>> {
        // By hand, because `connect_to_env` would take over WAYLAND_SOCKET, and unset it.
        let folder = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
        let path = folder.unwrap_or_default().join(name);
        if path.is_relative() {
            return Err("XDG_RUNTIME_DIR is not set".into());
        }
        let connection = Connection::from_socket(UnixStream::connect(path)?)?;
        let (globals, mut events) = registry_queue_init(&connection)?;
        let queue = events.handle();
        let lacks = |interface| format!("it offers no {interface}");
        let compositor =
            CompositorState::bind(&globals, &queue).map_err(|_| lacks("wl_compositor"))?;
        let shm = Shm::bind(&globals, &queue).map_err(|_| lacks("wl_shm"))?;
        if let Ok(dmabuf) = globals.bind::<ZwpLinuxDmabufV1, _, _>(&queue, 4..=4, ()) {
            dmabuf.get_default_feedback(&queue, ());
        }
        let mut state = State {
            registry: RegistryState::new(&globals),
            outputs: OutputState::new(&globals, &queue),
            buffers: buffers::Buffers::new(&shm)?,
            lender: lending::Lender::new(&globals, &queue, &compositor, shm.wl_shm()),
            seat: seat::Seat::new(&globals, &queue),
            window: window::FramedWindow::new(&globals, &queue, &compositor, &shm, size)
                .ok_or_else(|| lacks("xdg_wm_base"))?,
            main_device: None,
            events: Vec::new(),
            connection,
            queue,
            compositor,
            shm,
        };
        while !state.window.awaits_picture {
            events.blocking_dispatch(&mut state)?;
        }
        Ok(Box::new(Wayland { queue: events, state }))
    };
    open().map_err(|error| error.to_string())
}

/// An empty or a full socket is no failure.
fn unless_blocked<T>(outcome: Result<T, WaylandError>) -> Result<(), String> {
    match outcome {
        Err(WaylandError::Io(error)) if error.kind() == ErrorKind::WouldBlock => Ok(()),
        outcome => outcome.map(drop).map_err(|error| error.to_string()),
    }
}

impl HostWindow for Wayland {
    fn socket(&self) -> BorrowedFd<'_> {
        self.state.connection.as_fd()
    }

    fn main_device(&self) -> Option<u64> {
        self.state.main_device
    }

    fn exchange(&mut self) -> Result<Vec<HostEvent>, String> {
        if let Some(reader) = self.queue.prepare_read() {
            unless_blocked(reader.read())?;
        }
        self.queue.dispatch_pending(&mut self.state).map_err(|error| error.to_string())?;
        unless_blocked(self.queue.flush())?;
        Ok(std::mem::take(&mut self.state.events))
    }

    fn show(&mut self, image: Image<'_>) -> Result<(), String> {
        let State { buffers, lender, window, queue, .. } = &mut self.state;
        let surface = window.toplevel.wl_surface().clone();
        window.prepare_commit(image.damage);
        // Of the topmost surface, since a host asks for no frames of one that is covered.
        let ask_for_frame = |surface: &WlSurface| drop(surface.frame(queue, surface.clone()));
        lender
            .iter_mut()
            .for_each(|it| it.show(image.loans, &surface, window.scale, ask_for_frame));
        if image.loans.is_empty() {
            ask_for_frame(&surface);
        }
        buffers.attach(&surface, image)?;
        surface.commit();
        Ok(())
    }

    fn takes(&mut self, loan: &Loan) -> bool {
        self.state.lender.as_mut().is_some_and(|lender| lender.takes(loan, self.state.window.scale))
    }

    fn holds(&self, layer: &Layer) -> bool {
        self.state.lender.as_ref().is_some_and(|lender| lender.is_held(layer.buffer()))
    }

    fn set_cursor(&mut self, cursor: Option<CursorIcon>) {
        self.state.set_cursor(cursor);
    }

    fn hold_pointer(&mut self, hold: Hold, at: Point<f64, Physical>) {
        self.state.hold_pointer(hold, at);
    }
}

impl Dispatch<ZwpLinuxDmabufFeedbackV1, ()> for State {
    fn event(
        state: &mut Self,
        _: &ZwpLinuxDmabufFeedbackV1,
        event: feedback::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let feedback::Event::MainDevice { device } = event {
            state.main_device = device.try_into().ok().map(u64::from_ne_bytes);
        }
    }
}

impl ShmHandler for State {
    fn shm_state(&mut self) -> &mut Shm {
        &mut self.shm
    }
}

impl ProvidesRegistryState for State {
    fn registry(&mut self) -> &mut RegistryState {
        &mut self.registry
    }

    sctk::registry_handlers![OutputState, SeatState];
}

sctk::delegate_registry!(State);
sctk::delegate_shm!(State);
