//! Joins the compositor's parts: whatever one of them has to tell another passes through here.

mod actions;
mod commits;
mod display;
mod frames;
mod keyboard;
mod pointer;

use std::cell::{Cell, RefCell};
use std::io;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::time::Duration;

use calloop::LoopHandle;
use calloop::timer::{TimeoutAction, Timer};
use smithay::wayland::compositor::CompositorState;
use smithay::wayland::shm::ShmState;
use wayland_server::Display;
use wayland_server::backend::ClientId;
use wsitrace_channel::monotonic_ns;
use wsitrace_channel::observation::NO_PIXELS;
use wsitrace_tap::host::{Host, HostConfig, Moment, NoteSink, Picture, Refusal};
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Clock, Ending};

use crate::backend::{self, Backend};
use crate::canvas::Canvas;
use crate::clients::Clients;
use crate::frame::Frame;
use crate::gpu::{Dmabufs, Gpu, wl_drm};
use crate::input::Input;
use crate::output::Screen;
use crate::pacer::Pacer;
use crate::report::Reporter;
use crate::scene::{Layout, Scene};
use crate::shell::{self, Shell};
use crate::source::Source;
use crate::surface::{self, Buffers, Color, Surfaces};
use crate::{BackendKind, DesktopConfig};

/// The compositor, and the data of the event loop.
pub struct Desktop {
    config: DesktopConfig,
    event_loop: LoopHandle<'static, Desktop>,
    /// Shared only so that it can dispatch into `self`.
    display: Rc<RefCell<Display<Desktop>>>,
    pub(crate) report: Reporter,
    pub(crate) clients: Clients,
    pub(crate) compositor: CompositorState,
    pub(crate) shm: ShmState,
    pub(crate) surfaces: Surfaces,
    pub(crate) color: Color,
    pub(crate) shell: Shell,
    pub(crate) scene: Scene,
    pub(crate) input: Input,
    pub(crate) screen: Screen,
    pub(crate) pacer: Pacer,
    backend: Box<dyn Backend>,
    pub(crate) dmabufs: Dmabufs,
    /// The frame that the backend's display has yet to show.
    submitted: Option<Frame>,
    backend_is_active: bool,
    close_was_asked: bool,
    /// What the person at the display has asked for, until the tap takes it.
    users_action: Option<Action>,
    /// The picture from just before a window went, until any window commits another buffer.
    last_picture: Option<Canvas>,
    fence_has_signalled: Rc<Cell<bool>>,
    /// The one timer, set for the first of the parts' deadlines.
    alarm: Option<(u64, Source)>,
}

impl Desktop {
    /// Serves the client at the other end of `stream`, whenever `Host::dispatch` names `number`.
    pub fn add_client(&mut self, number: u32, program: &str, stream: UnixStream) -> io::Result<()> {
        self.clients.add(&mut self.report.display, number, program, stream)
    }

    fn layout(&self) -> Layout<'_> {
        Layout { surfaces: &self.surfaces, shell: &self.shell, scene: &self.scene }
    }

    fn dispatch_client(&mut self, number: u32) {
        let Some(id) = self.clients.get(number).map(|client| client.id()) else { return };
        let display = self.display.clone();
        // An error is an empty socket, or has already disconnected the client.
        let _ = display.borrow_mut().backend().dispatch_single_client(self, id.clone());
        self.color.finish_descriptions();
        self.answer(id);
    }

    fn answer(&mut self, client: ClientId) {
        self.arrange();
        let _ = self.display.borrow_mut().backend().flush(Some(client));
    }

    /// Destroys the objects, and closes the sockets, of clients that were disconnected.
    fn reap_clients(&mut self) {
        while self.clients.any_gone() {
            for number in self.clients.take_gone() {
                self.dispatch_client(number);
                self.clients.remove(number);
                self.surfaces.forget_client(number);
            }
        }
    }

    fn set_alarm(&mut self) {
        let deadlines = [
            self.pacer.deadline_ns(),
            self.shell.deadline_ns(),
            self.surfaces.next_release_ns(),
            self.backend.deadline_ns(),
        ];
        let first_ns = deadlines.into_iter().flatten().min();
        if first_ns != self.alarm.as_ref().map(|(at_ns, _)| *at_ns) {
            self.alarm = first_ns.and_then(|at_ns| {
                let timer = Timer::from_duration(Duration::from_nanos(
                    at_ns.saturating_sub(monotonic_ns()),
                ));
                Some((
                    at_ns,
                    Source::new(&self.event_loop, timer, |_, ()| TimeoutAction::Drop).ok()?,
                ))
            });
        }
    }
}

impl HostConfig for DesktopConfig {
    type Host = Desktop;

    fn describe(&self) -> (&'static str, Clock) {
        let backend = match self.backend {
            BackendKind::Headless => "headless",
            BackendKind::Nested => "nested",
            BackendKind::Drm => "drm",
        };
        (backend, self.clock)
    }

    fn start(
        self,
        event_loop: LoopHandle<'static, Desktop>,
        notes: Rc<dyn NoteSink>,
    ) -> Result<Desktop, String> {
        let display =
            Display::new().map_err(|error| format!("cannot start the compositor: {error}"))?;
        let (handle, tolerated) = (&display.handle(), self.tolerated.clone().into());
        let report = Reporter { notes, tolerated, display: handle.clone(), ending: Rc::default() };
        let compositor = CompositorState::new_v6::<Desktop>(handle);
        let shm = surface::create_shm(handle);
        shell::create_globals(handle);
        surface::create_globals(handle, self.clock);
        let input = Input::new(report.clone());
        let (backend, mode) = backend::open(&self, &event_loop)?;
        let gpu = Gpu::start(&self, backend.gpu_hints(), &report)?;
        if gpu.as_ref().is_some_and(|gpu| gpu.has_timelines()) {
            surface::offer_explicit_sync(handle);
        }
        let screen = Screen::new(handle, mode, self.scale)?;
        if gpu.is_some() {
            wl_drm::offer(handle);
        }
        let checks_pixels = self.check_buffers && self.simulated_device.is_none();
        Ok(Desktop {
            event_loop,
            display: Rc::new(RefCell::new(display)),
            clients: Clients::default(),
            compositor,
            shm,
            surfaces: Surfaces::new(
                report.clone(),
                gpu.clone(),
                Buffers::new(checks_pixels, self.backend == BackendKind::Nested),
            ),
            color: Color::new(report.clone()),
            shell: Shell::new(report.clone(), &self, screen.area()),
            scene: Scene::default(),
            input,
            pacer: Pacer::new(self.clock, screen.period_ns()),
            screen,
            backend,
            dmabufs: Dmabufs { gpu, report: report.clone() },
            submitted: None,
            backend_is_active: true,
            close_was_asked: false,
            users_action: None,
            last_picture: None,
            fence_has_signalled: Rc::default(),
            alarm: None,
            report,
            config: self,
        })
    }
}

impl Host for Desktop {
    fn connect(&mut self, client: u32, program: &str) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        self.add_client(client, program, ours)?;
        Ok(theirs)
    }

    fn catch_up(&mut self) {
        self.refresh_if_due();
    }

    fn take(&mut self, client: u32, requests: &[u8], events: &mut Vec<u8>) -> usize {
        let Some(handover) = self.clients.handover(&self.report.display, client) else { return 0 };
        let releases = self.surfaces.releases();
        let taken = releases.gather(&handover, events, || handover.run(self, requests));
        if handover.state.is_gone() {
            self.dispatch_client(client);
        } else if taken == requests.len() {
            self.answer(handover.client);
        }
        taken
    }

    fn dispatch(&mut self, client: u32) {
        self.dispatch_client(client);
    }

    fn refuse(&mut self, client: u32, refusal: Refusal) {
        self.clients.get(client).inspect(|client| self.report.display_error(client, refusal));
    }

    fn settle(&mut self) {
        let now_ns = monotonic_ns();
        self.shell.run_timers(now_ns);
        self.surfaces.release_due_buffers(now_ns);
        loop {
            self.reap_clients();
            let had_news = self.serve_backend();
            if !self.pace() && !had_news && !self.clients.any_gone() {
                break;
            }
        }
        self.set_alarm();
        // A full socket keeps its events, and is flushed again after the tap has read from it.
        let _ = self.report.display.flush_clients();
    }

    fn deadline_ns(&self) -> Option<u64> {
        self.alarm.as_ref().map(|(at_ns, _)| *at_ns)
    }

    fn act(&mut self, action: &Action) -> Result<(), String> {
        self.refresh_if_due();
        let outcome = self.carry_out(action);
        self.arrange();
        let _ = self.report.display.flush_clients();
        outcome
    }

    fn take_users_action(&mut self) -> Option<Action> {
        self.users_action.take()
    }

    fn screenshot(&mut self, moment: Moment) -> Result<Picture, String> {
        if self.config.simulated_device.is_some() {
            return Err(NO_PIXELS.into());
        }
        self.arrange();
        match (moment, &mut self.last_picture) {
            (Moment::LastShown, _) => self.last_shown(),
            (Moment::LastCommitted, Some(canvas)) => canvas.picture(&self.screen.output),
            (Moment::LastCommitted, None) => {
                self.draw_last_committed()?.picture(&self.screen.output)
            }
        }
    }

    fn ending(&self) -> Option<Ending> {
        self.report.ending.get().cloned()
    }
}

impl Drop for Desktop {
    /// Protocol objects refer to one another in cycles that only their destructors break.
    fn drop(&mut self) {
        self.config.keep_last_picture = false;
        if !std::thread::panicking() {
            self.clients.disconnect_all(&self.report.display);
            self.reap_clients();
        }
    }
}
