//! Our Smithay compositor.
//!
//! Smithay provides the seat, the clipboard, shared memory, outputs and rendering. The life of a
//! commit (`surface`) and xdg-shell (`shell`) are ours: the trace needs the fate of every single
//! commit, and each protocol error must be one that a user can switch off.

#[macro_use]
mod dispatch;

mod actions;
pub mod backend;
mod clients;
mod config;
mod extensions;
pub mod frame;
pub mod gpu;
pub mod input;
mod output;
mod pacer;
pub mod render;
mod scene;
mod screenshot;
mod shell;
mod strict;
mod surface;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::io;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::time::Duration;

use calloop::LoopHandle;
use calloop::timer::{TimeoutAction, Timer};
use smithay::wayland::compositor::CompositorState;
use smithay::wayland::shm::ShmState;
use wayland_server::{Display, DisplayHandle};
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Clock, Ending};

pub use config::{BackendKind, DesktopConfig};

use wsitrace_tap::host::{Host, HostConfig, Moment, NoteSink, Picture, Refusal};

/// Why the compositor could not start.
#[derive(Debug, thiserror::Error)]
pub enum DesktopError {
    #[error("{0}")]
    Config(String),
    #[error("cannot start the compositor: {0}")]
    Start(String),
}

/// The whole state of the compositor, and the data of the event loop.
pub struct Desktop {
    config: DesktopConfig,
    event_loop: LoopHandle<'static, Desktop>,
    notes: Rc<dyn NoteSink>,
    /// Shared only so that it can dispatch into `self`.
    display: Rc<RefCell<Display<Desktop>>>,
    handle: DisplayHandle,
    clients: clients::Clients,
    compositor: CompositorState,
    shm: ShmState,
    surfaces: surface::Surfaces,
    buffers: surface::Buffers,
    shell: shell::Shell,
    scene: scene::Scene,
    input: input::Input,
    screen: output::Screen,
    pacer: pacer::Pacer,
    backend: backend::Backend,
    gpu: Option<Rc<gpu::Gpu>>,
    last_picture: screenshot::LastPicture,
    /// Events that must wait until the request being handled has returned.
    after_request: Vec<Box<dyn FnOnce()>>,
    ending: Option<Ending>,
}

impl Desktop {
    pub fn new(
        config: DesktopConfig,
        event_loop: LoopHandle<'static, Desktop>,
        notes: Rc<dyn NoteSink>,
    ) -> Result<Self, DesktopError> {
        let display = Display::new().map_err(|error| DesktopError::Start(error.to_string()))?;
        let handle = display.handle();
        let compositor = surface::create_globals(&handle);
        let shm = surface::create_shm(&handle);
        shell::create_globals(&handle);
        extensions::create_globals(&handle, config.clock);
        let input = input::Input::new(&handle);
        let (backend, mode) = backend::Backend::new(&config, &event_loop)?;
        let gpu = gpu::Gpu::start(&handle, config.render_node.as_deref(), backend.gpu_hints());
        let gpu = gpu.map_err(DesktopError::Config)?;
        let screen = output::Screen::new(&handle, mode, config.scale)?;
        Ok(Self {
            pacer: pacer::Pacer::new(config.clock, screen.period_ns()),
            config,
            event_loop,
            notes,
            display: Rc::new(RefCell::new(display)),
            handle,
            clients: Default::default(),
            compositor,
            shm,
            surfaces: Default::default(),
            buffers: Default::default(),
            shell: Default::default(),
            scene: Default::default(),
            input,
            screen,
            backend,
            gpu,
            last_picture: Default::default(),
            after_request: Vec::new(),
            ending: None,
        })
    }

    /// Ends the recording. The first reason stands.
    fn end(&mut self, reason: Ending) {
        self.ending.get_or_insert(reason);
    }

    /// Runs `task` once, after `delay`.
    fn later(
        &self,
        delay: Duration,
        mut task: impl FnMut(&mut Desktop) + 'static,
    ) -> Option<calloop::RegistrationToken> {
        let run = move |_, _: &mut (), desktop: &mut Desktop| {
            task(desktop);
            TimeoutAction::Drop
        };
        self.event_loop.insert_source(Timer::from_duration(delay), run).ok()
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
        Desktop::new(self, event_loop, notes).map_err(|error| error.to_string())
    }
}

impl Host for Desktop {
    fn connect(&mut self, client: u32, program: &str) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        self.add_client(client, program, ours)?;
        Ok(theirs)
    }

    fn dispatch(&mut self, client: u32) {
        // A refresh whose moment has passed must not show what arrived after it.
        self.refresh_if_due();
        self.dispatch_client(client);
    }

    fn refuse(&mut self, client: u32, refusal: Refusal) {
        if let Some(client) = self.clients.get(client) {
            self.display_error(client, refusal);
        }
    }

    fn settle(&mut self) {
        loop {
            self.reap_clients();
            self.arrange();
            let paced = self.pace();
            #[cfg(feature = "nested")]
            let paced = self.settle_host() || paced;
            if !paced && !self.clients.any_gone() {
                break;
            }
        }
        // A full socket keeps its events, and is flushed again after the tap has read from it.
        let _ = self.handle.flush_clients();
    }

    fn act(&mut self, action: &Action) -> Result<(), String> {
        self.refresh_if_due();
        let outcome = self.carry_out(action);
        self.arrange();
        let _ = self.handle.flush_clients();
        outcome
    }

    fn screenshot(&mut self, moment: Moment) -> Result<Picture, String> {
        match moment {
            Moment::LastShown => self.backend.last_shown(&self.screen.output),
            Moment::LastCommitted => self.last_committed_picture(),
        }
    }

    fn ending(&self) -> Option<Ending> {
        self.ending.clone()
    }
}

impl Drop for Desktop {
    /// Protocol objects refer to one another in cycles that only their destructors break.
    fn drop(&mut self) {
        self.config.keep_last_picture = false;
        if !std::thread::panicking() {
            self.drop_clients();
        }
    }
}
