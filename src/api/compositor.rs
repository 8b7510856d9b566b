//! A running compositor, and the commands in it.

use std::collections::VecDeque;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use wsitrace_tap::host::Moment;
use wsitrace_traces::action::Action;
use wsitrace_traces::file::Reader;
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::record::Body;
use wsitrace_traces::report::Policy;

use super::ErrorKind::{CommandFailed, Ended, File, Invalid, Start, Timeout};
use super::record::excerpt;
use super::{Builder, Match, OfKind, Record, Result, Trace};
use crate::overwrite::{Guard, Kind};
use crate::session::{Job, Scope, Session};

/// How many of the last records a wait that gives up shows.
const SHOWN: usize = 12;

/// A compositor that records its clients. Dropping it ends them, and all that they have started.
pub struct Compositor {
    jobs: Mutex<Vec<Job>>,
    session: Session,
    policy: Policy,
    timeout: Duration,
}

/// A command that runs in a [`Compositor`]. Dropping this handle leaves it running.
#[derive(Debug)]
pub struct Process {
    id: u32,
    exit: Receiver<ExitStatus>,
    timeout: Duration,
}

impl Compositor {
    /// A headless compositor with the real clock.
    pub fn start() -> Result<Self> {
        Self::builder().start()
    }

    /// For other settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(super) fn new(session: Session, policy: Policy, timeout: Duration) -> Self {
        Self { jobs: Mutex::default(), session, policy, timeout }
    }

    /// Starts `command` here, with the Vulkan layer on.
    pub fn spawn(&self, command: &mut Command) -> Result<Process> {
        self.session.prepare(command);
        let (exited, exit) = mpsc::channel();
        let mut job = Job::spawn(command, Scope::Group, move |status| _ = exited.send(status))
            .of_kind(Start)?;
        let id = job.child().id();
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner).push(job);
        Ok(Process { id, exit, timeout: self.timeout })
    }

    /// Runs `command` to its end. It is an error if it fails, with what the rules have found.
    pub fn run(&self, command: &mut Command) -> Result<()> {
        let (kind, problem) = match self.spawn(command)?.wait() {
            Ok(status) if status.success() => return Ok(()),
            Ok(status) => (CommandFailed, format!("ended with {status}")),
            Err(_) => (Timeout, format!("is still running after {:?}", self.timeout)),
        };
        self.session.remote().note_running_calls();
        let report = self.trace()?.report();
        Err(kind.because(format!("{} {problem}\n\n{report}", command.get_program().display())))
    }

    /// A connection for a client in this process. Its Wayland messages are recorded. Vulkan calls
    /// are recorded only in commands, because a layer is turned on through the environment.
    ///
    /// ```
    /// let compositor = wsitrace::Compositor::start()?;
    /// let connection = wayland_client::Connection::from_socket(compositor.connect()?)?;
    /// connection.roundtrip()?;
    /// compositor.finish()?.assert_before("wl_display.sync", "wl_callback.done");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn connect(&self) -> Result<UnixStream> {
        UnixStream::connect(self.socket()).of_kind(Ended)
    }

    /// The socket's path, which is a valid `WAYLAND_DISPLAY`.
    pub fn socket(&self) -> &Path {
        self.session.socket()
    }

    /// Carries out `action` after all that clients have flushed, and returns once its events are
    /// sent. Gives its record, for [`Match::after`].
    pub fn act(&self, action: Action) -> Result<Record> {
        let remote = self.session.remote();
        let refused =
            |why| if remote.has_ended() { Ended.because(why) } else { Invalid.because(why) };
        let seq = remote.act(action).map_err(refused)?;
        self.wait_for(Match::at(seq))
    }

    /// Gives the first record that matches, whether it is in the trace already or is yet to come.
    /// It is an error if none comes within the timeout.
    pub fn wait_for(&self, wanted: impl Into<Match>) -> Result<Record> {
        self.find(&wanted.into())
    }

    /// Saves the output, with the last buffers that mapped windows committed, as a PNG. It
    /// replaces no file but a PNG.
    pub fn screenshot(&self, path: impl AsRef<Path>) -> Result<()> {
        let picture = self.session.remote().screenshot(Moment::LastCommitted).of_kind(Ended)?;
        let path = path.as_ref();
        Guard::strict().check(path, Kind::Screenshot).of_kind(File)?;
        picture
            .save(path)
            .map_err(|error| File.because(format!("cannot write {}: {error}", path.display())))
    }

    /// The trace so far, with all that clients have flushed.
    pub fn trace(&self) -> Result<Trace> {
        Trace::read(self.session.source().of_kind(File)?, &self.policy)
    }

    /// Ends the commands that still run, then the recording, and gives the whole trace.
    pub fn finish(self) -> Result<Trace> {
        drop(self.jobs);
        let recording = self.session.stop(Ending::Finished).of_kind(Ended)?;
        recording.ending.of_kind(Ended)?;
        Trace::read(recording.source, &self.policy)
    }

    fn find(&self, wanted: &Match) -> Result<Record> {
        wanted.check().of_kind(Invalid)?;
        let (start, progress) = (Instant::now(), self.session.remote().progress());
        let mut reader = Reader::new(self.session.source().of_kind(File)?.bytes()).of_kind(File)?;
        let (mut is_wanted, mut recent, mut batches) = (wanted.filter(), VecDeque::new(), 0);
        loop {
            while let Some(record) =
                reader.next_written().context("cannot read the trace").of_kind(File)?
            {
                let record = Record(record);
                if is_wanted(&record) {
                    return Ok(record);
                } else if let Body::Note(Note::Ended { reason }) = &record.0.body {
                    return Err(Ended.because(format!(
                        "the recording ended ({reason:?}) before {wanted} came"
                    )));
                } else if recent.len() == SHOWN {
                    recent.pop_front();
                }
                recent.push_back(record);
            }
            let Some(left) = self.timeout.checked_sub(start.elapsed()) else {
                let lines = excerpt(recent.make_contiguous(), None);
                return Err(Timeout.because(format!(
                    "{wanted} did not come within {:?}; the trace ends with:\n{lines}",
                    self.timeout
                )));
            };
            batches = progress.wait_beyond(batches, left);
        }
    }
}

impl std::fmt::Debug for Compositor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Compositor").field(&self.socket()).finish()
    }
}

impl Process {
    /// Its process id.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Waits for its end. It is an error if that does not come within the timeout.
    pub fn wait(self) -> Result<ExitStatus> {
        let Self { id, exit, timeout } = self;
        exit.recv_timeout(timeout)
            .map_err(|_| Timeout.because(format!("process {id} has not ended within {timeout:?}")))
    }
}
