//! What `run` and `serve` share: starting a recording, and waiting for what ends it.

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Instant;

use rustix::process::{Resource, Rlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use wsitrace_compositor::desktop::BackendKind;
use wsitrace_compositor::server::{Notice, Target};

use super::options::{CompositorArgs, DesktopArgs, read_script};
use crate::session::{Output, Session, SessionConfig};

const DEFAULT_OUTPUT: &str = "wsitrace.wsitrace";

#[derive(clap::Args)]
pub struct RecordArgs {
    /// Where the trace goes [default: wsitrace.wsitrace]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What the compositor does, and when
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Keep key codes and typed text in the trace
    #[arg(long)]
    record_keys: bool,
    #[command(flatten)]
    compositor: CompositorArgs,
    #[command(flatten)]
    desktop: DesktopArgs,
}

impl RecordArgs {
    pub fn config(&self) -> anyhow::Result<SessionConfig> {
        let mut server = self.compositor.config(BackendKind::for_this_environment())?;
        server.keep_keys = self.record_keys;
        if let Some(path) = &self.script {
            server.script = read_script(path)?;
        }
        if let Target::Own(desktop) = &mut server.target {
            self.desktop.apply(desktop);
        }
        Ok(SessionConfig { server, ..Default::default() })
    }

    fn output(&self) -> anyhow::Result<Output> {
        let elsewhere =
            || std::env::temp_dir().join(format!("wsitrace-{}.wsitrace", std::process::id()));
        match &self.output {
            Some(path) => Output::at(path),
            None => Output::at(Path::new(DEFAULT_OUTPUT)).or_else(|_| Output::at(&elsewhere())),
        }
    }
}

pub enum Event {
    Server(Notice),
    Signal,
    Exited(ExitStatus),
    TimedOut,
}

/// A recording that is under way.
pub struct Live {
    pub session: Session,
    pub sender: Sender<Event>,
    events: Receiver<Event>,
}

impl Live {
    pub fn start(args: &RecordArgs, config: SessionConfig) -> anyhow::Result<Self> {
        let output = args.output()?;
        let (sender, events) = mpsc::channel();
        let (mut signals, on_signal) = (Signals::new([SIGINT, SIGTERM, SIGHUP])?, sender.clone());
        std::thread::spawn(move || {
            signals.forever().try_for_each(|_| on_signal.send(Event::Signal))
        });
        let on_notice = sender.clone();
        let notify = move |notice| drop(on_notice.send(Event::Server(notice)));
        Ok(Self { session: Session::start(config, output, notify)?, sender, events })
    }

    /// Waits for the next event that ends a recording.
    pub fn wait(&self, deadline: Option<Instant>) -> Event {
        loop {
            let event = match deadline {
                Some(at) => {
                    self.events.recv_timeout(at.saturating_duration_since(Instant::now())).ok()
                }
                None => self.events.recv().ok(),
            };
            match event.unwrap_or(Event::TimedOut) {
                Event::Server(Notice::Stalled) => {}
                event => return event,
            }
        }
    }
}

/// Each client takes three descriptors. Call this after the command has started, which must not
/// inherit the higher limit.
pub fn raise_descriptor_limit() {
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
