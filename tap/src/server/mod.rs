//! Runs the tap and a compositor on a thread of their own, and lets other threads drive them.

mod event_loop;

use std::collections::BTreeSet;
use std::os::unix::net::UnixListener;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use calloop::ping::{Ping, make_ping};
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Ending, Note};

use crate::host::{HostConfig, Moment, Picture};
pub use crate::recorder::{Keep, Location, Progress, Retention, TraceFile};
use crate::script::Script;

#[derive(Debug, Clone)]
pub struct ServerConfig {
    pub script: Script,
    /// These two are only for the trace's first record.
    pub command: Vec<String>,
    pub drm_shim: Option<String>,
    pub stall_limit: Duration,
    /// The frame that the trace marks as the last, and that the owner hears of.
    pub frame_limit: Option<u64>,
    /// Keep key codes and typed text.
    pub keep_keys: bool,
    /// How long a record may wait to be written.
    pub flush_interval: Duration,
    /// Whoever carries out the script's steps on X11 windows.
    pub x11_steps: Option<Sender<X11Step>>,
}

/// A step on windows, of which the compositor sees only the whole X11 screen.
#[derive(Debug)]
pub struct X11Step {
    pub action: Action,
    /// Its number, if no Wayland window has taken it and a refusal is worth a note.
    pub owed: Option<u32>,
}

impl Default for ServerConfig {
    fn default() -> Self {
        Self {
            script: Script::default(),
            command: Vec::new(),
            drm_shim: None,
            stall_limit: Duration::from_secs(5),
            frame_limit: None,
            keep_keys: false,
            flush_interval: Duration::from_millis(70),
            x11_steps: None,
        }
    }
}

/// What a server reads and writes.
pub struct Endpoints {
    pub wayland: UnixListener,
    pub channel: UnixListener,
    pub trace: TraceFile,
}

/// What a server tells its owner, on the server's thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice {
    /// A call or a ping has passed the stall limit, and the trace says so.
    Stalled,
    /// A script has asked the windows to close.
    AskedToClose,
    /// The frame of [`ServerConfig::frame_limit`] has been committed.
    FrameLimit(u64),
    /// The recording has ended, whether or not it was asked to.
    Ended,
}

/// What the clients have done so far.
#[derive(Debug, Clone, Default)]
pub struct Activity {
    /// As a script's `after_frames` counts them.
    pub frames: u64,
    /// The pids of those that have a window now.
    pub window_owners: BTreeSet<u32>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ServerError(pub String);

type Reply<T> = Sender<Result<T, String>>;

enum Command {
    Act(Action, Reply<u64>),
    Screenshot(Moment, Reply<Picture>),
    Note(Note),
    NoteRunningCalls,
    NoteStacks(Vec<u32>),
    Activity(Reply<Activity>),
    /// The sender is dropped once all that has arrived is in the file.
    Flush(Sender<()>),
    Stop(Ending),
}

/// Drives a running server from any thread.
#[derive(Clone)]
pub struct Remote {
    commands: Sender<Command>,
    wake: Ping,
    progress: Progress,
}

/// A running server. Dropping it ends the recording.
pub struct Server {
    remote: Remote,
    thread: Option<JoinHandle<Result<Ending, String>>>,
}

impl Server {
    /// Returns once the compositor is ready for clients.
    pub fn start(
        config: ServerConfig,
        host: impl HostConfig,
        endpoints: Endpoints,
        notify: impl Fn(Notice) + Send + 'static,
    ) -> Result<Self, ServerError> {
        let failed = |error: std::io::Error| ServerError(format!("cannot start: {error}"));
        let (wake, woken) = make_ping().map_err(failed)?;
        let (commands, inbox) = mpsc::channel();
        let (started, startup) = mpsc::channel();
        let owner =
            event_loop::Owner { inbox, wake: wake.clone(), started, notify: Box::new(notify) };
        let run = move || event_loop::run(config, host, endpoints, woken, owner);
        let thread = thread::Builder::new().name("compositor".into()).spawn(run).map_err(failed)?;
        match startup.recv() {
            Ok(progress) => {
                Ok(Self { remote: Remote { commands, wake, progress }, thread: Some(thread) })
            }
            Err(_) => Err(join(thread).err().unwrap_or_else(ended)),
        }
    }

    pub fn remote(&self) -> &Remote {
        &self.remote
    }

    /// Records all that has arrived, closes every connection and finishes the file. Gives why the
    /// recording ended, which is `reason` unless it had ended already.
    pub fn stop(mut self, reason: Ending) -> Result<Ending, ServerError> {
        self.remote.send(Command::Stop(reason));
        self.thread.take().map_or_else(|| Err(ended()), join)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.remote.send(Command::Stop(Ending::Interrupted));
            let _ = thread.join();
        }
    }
}

impl Remote {
    /// Returns once the action's events are sent. It comes after all that clients have flushed.
    /// Gives the `seq` of its record.
    pub fn act(&self, action: Action) -> Result<u64, ServerError> {
        self.ask(|reply| Command::Act(action, reply))
    }

    pub fn screenshot(&self, moment: Moment) -> Result<Picture, ServerError> {
        self.ask(|reply| Command::Screenshot(moment, reply))
    }

    /// Records a note after all that clients have flushed.
    pub fn note(&self, note: Note) {
        self.send(Command::Note(note));
    }

    /// Records the stacks of the processes that have connected, or if none has, of the `others`.
    pub fn note_stacks(&self, others: Vec<u32>) {
        self.send(Command::NoteStacks(others));
    }

    /// Records which calls have not returned, and how long they have waited.
    pub fn note_running_calls(&self) {
        self.send(Command::NoteRunningCalls);
        self.flush();
    }

    /// Returns once all that clients have flushed is in the file.
    pub fn flush(&self) {
        let (written, waiting) = mpsc::channel();
        self.send(Command::Flush(written));
        let _ = waiting.recv();
    }

    /// True as soon as the server has begun to close its connections.
    pub fn has_ended(&self) -> bool {
        self.activity().is_err()
    }

    pub fn activity(&self) -> Result<Activity, ServerError> {
        self.ask(Command::Activity)
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> Result<T, ServerError> {
        let (reply, answer) = mpsc::channel();
        self.send(command(reply));
        answer.recv().map_err(|_| ended())?.map_err(ServerError)
    }

    fn send(&self, command: Command) {
        if self.commands.send(command).is_ok() {
            self.wake.ping();
        }
    }
}

fn ended() -> ServerError {
    ServerError("the recording has ended".into())
}

fn join(thread: JoinHandle<Result<Ending, String>>) -> Result<Ending, ServerError> {
    let crashed = |_| Err("the compositor crashed, which is a bug in wsitrace".into());
    thread.join().unwrap_or_else(crashed).map_err(ServerError)
}
