//! A headless compositor on a thread of its own, with no tap in front of it.

use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use calloop::generic::Generic;
use calloop::ping::{Ping, PingSource, make_ping};
use calloop::{EventLoop, Interest, LoopHandle, Mode, PostAction};
use wsitrace_compositor::{Desktop, DesktopConfig};
use wsitrace_tap::host::Host;
use wsitrace_tap::host::{HostConfig, NoteSink};
use wsitrace_traces::note::Note;

/// The rules to tolerate, as with `--allow`, separated by commas.
const ALLOW_VARIABLE: &str = "WSITRACE_WLCS_ALLOW";
/// Most tests wait for several frames, and none depends on the rate.
const REFRESH_HZ: f64 = 250.0;

type Task = Box<dyn FnOnce(&mut Running) + Send>;

pub struct Compositor {
    remote: Remote,
    thread: Option<JoinHandle<()>>,
}

#[derive(Clone)]
pub struct Remote {
    tasks: mpsc::Sender<Task>,
    wake: Ping,
}

struct Running {
    desktop: Desktop,
    event_loop: LoopHandle<'static, Desktop>,
    clients: u32,
    stopped: bool,
}

struct NoNotes;

impl NoteSink for NoNotes {
    fn note(&self, _: u32, _: Note) {}
}

impl Compositor {
    pub fn start() -> Self {
        let ((tasks, inbox), (wake, woken)) = (mpsc::channel(), make_ping().unwrap());
        let thread = Some(thread::spawn(move || serve(&inbox, woken)));
        Self { remote: Remote { tasks, wake }, thread }
    }

    pub fn remote(&self) -> &Remote {
        &self.remote
    }
}

impl Drop for Compositor {
    fn drop(&mut self) {
        self.remote.ask(|running| running.stopped = true);
        // A test that expects a lost connection must not take a crash for one.
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            std::process::abort();
        }
    }
}

impl Remote {
    /// Gives the client's number.
    pub fn connect(&self, socket: UnixStream) -> u32 {
        let connect = |running: &mut Running| {
            running.clients += 1;
            let number = running.clients;
            let readable = Generic::new(socket.try_clone().unwrap(), Interest::READ, Mode::Edge);
            let dispatch = move |_, _: &mut _, desktop: &mut Desktop| {
                desktop.dispatch(number);
                Ok(PostAction::Continue)
            };
            running.event_loop.insert_source(readable, dispatch).unwrap();
            running.desktop.add_client(number, "wlcs", socket).unwrap();
            number
        };
        self.ask(connect).expect("the compositor has crashed")
    }

    /// Runs `task` after all that clients have flushed, and returns once its events are sent.
    pub fn run(&self, task: impl FnOnce(&mut Desktop) + Send + 'static) {
        self.ask(|Running { desktop, clients, .. }| {
            (1..=*clients).for_each(|client| desktop.dispatch(client));
            task(desktop);
            desktop.settle();
        });
    }

    fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Running) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = mpsc::channel();
        self.tasks.send(Box::new(move |running| drop(reply.send(task(running))))).ok()?;
        self.wake.ping();
        answer.recv().ok()
    }
}

fn serve(inbox: &mpsc::Receiver<Task>, woken: PingSource) {
    let mut event_loop = EventLoop::try_new().unwrap();
    event_loop.handle().insert_source(woken, |(), (), _| {}).unwrap();
    let allowed = std::env::var(ALLOW_VARIABLE).unwrap_or_default();
    let tolerated = allowed.split(',').map(String::from).collect();
    let config = DesktopConfig {
        tolerated,
        refresh_hz: Some(REFRESH_HZ),
        configure_on_map: true,
        ..Default::default()
    };
    let desktop = config.start(event_loop.handle(), Rc::new(NoNotes)).unwrap();
    let mut running =
        Running { desktop, event_loop: event_loop.handle(), clients: 0, stopped: false };
    while !running.stopped {
        running.desktop.settle();
        event_loop.dispatch(None, &mut running.desktop).unwrap();
        inbox.try_iter().for_each(|task| task(&mut running));
    }
}
