//! A scenario's process, from its start to the way it ended.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use wsitrace_tap::server::Notice;
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::source::Source;

use crate::session::{Job, Output, Scope, Session, SessionConfig};

/// The exit status of a scenario that cannot be tried, as in Automake and Meson.
pub const SKIPPED: i32 = 77;
/// How the line starts in which the process says why it gave up.
const OUR_LINE: &str = "wsitrace: ";
/// How much of what a process printed is kept.
const TAIL: u64 = 1 << 20;

#[derive(Debug)]
pub enum End {
    Done,
    Skipped(String),
    /// A call passed the stall limit.
    Stalled,
    Broke(String),
}

pub struct Ran {
    pub end: End,
    pub trace: Source,
    pub printed: String,
}

enum Event {
    Server(Notice),
    Exited(ExitStatus),
}

/// Records `command` in a new session. An error means that no scenario can run.
pub fn record(
    mut command: Command,
    config: SessionConfig,
    timeout: Duration,
    interrupted: &AtomicBool,
) -> Result<Ran> {
    let (sender, events) = mpsc::channel();
    let on_notice = sender.clone();
    let notify = move |notice| drop(on_notice.send(Event::Server(notice)));
    let session = Session::start(config, Output::temporary()?, notify)?;
    let log = tempfile::tempfile_in(session.folder()).context("cannot make a temporary file")?;
    session.prepare(&mut command);
    // What a killed process leaves then goes with the session.
    command.env("TMPDIR", session.folder());
    command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?);
    let job = Job::spawn(command, Scope::Group, move |it| drop(sender.send(Event::Exited(it))))?;

    let event = wait(&events, timeout, interrupted)?;
    let remote = session.remote();
    match event {
        // `check` would take a skip's status for a failure.
        Some(Event::Exited(it)) if it.code() == Some(SKIPPED) => {}
        Some(Event::Exited(it)) => {
            remote.note(Note::Exited { status: it.code(), signal: it.signal(), program: None });
        }
        _ => {
            remote.note_stacks(Vec::new());
            remote.note_running_calls();
        }
    }
    drop(job);
    let exited = matches!(event, Some(Event::Exited(_)));
    let recording = session.stop(if exited { Ending::Finished } else { Ending::TimedOut })?;
    ensure!(recording.ending? != Ending::Interrupted, "interrupted");
    let printed = tail(&log)?;
    let end = match event {
        Some(Event::Exited(status)) => exit(status, &printed)?,
        Some(Event::Server(Notice::Stalled)) => End::Stalled,
        Some(Event::Server(_)) => bail!("the compositor ended"),
        None => End::Broke(format!("it did not end in {} s", timeout.as_secs_f64())),
    };
    Ok(Ran { end, trace: recording.source, printed })
}

/// The first event, or none in time.
fn wait(
    events: &Receiver<Event>,
    timeout: Duration,
    interrupted: &AtomicBool,
) -> Result<Option<Event>> {
    let deadline = Instant::now() + timeout;
    loop {
        ensure!(!interrupted.load(Ordering::Relaxed), "interrupted");
        let left = deadline.saturating_duration_since(Instant::now());
        match events.recv_timeout(left.min(Duration::from_millis(100))) {
            Ok(event) => return Ok(Some(event)),
            Err(_) if left.is_zero() => return Ok(None),
            Err(_) => {}
        }
    }
}

fn exit(status: ExitStatus, printed: &str) -> Result<End> {
    let reason = printed.lines().rev().find_map(|line| Some(line.split_once(OUR_LINE)?.1));
    Ok(match (status.code(), reason) {
        (Some(0), _) => End::Done,
        (Some(1), Some(reason)) => End::Broke(reason.into()),
        (Some(2), Some(reason)) => bail!("{reason}"),
        (Some(SKIPPED), Some(reason)) => End::Skipped(reason.into()),
        (Some(code), _) => End::Broke(format!("it exited with status {code}")),
        (None, _) => {
            let name = status.signal().and_then(signal_hook::low_level::signal_name);
            End::Broke(format!("it was killed by {}", name.unwrap_or("a signal")))
        }
    })
}

fn tail(log: &File) -> io::Result<String> {
    let length = log.metadata()?.len();
    let mut bytes = vec![0; length.min(TAIL) as usize];
    log.read_exact_at(&mut bytes, length.saturating_sub(TAIL))?;
    Ok(String::from_utf8_lossy(&bytes).into())
}
