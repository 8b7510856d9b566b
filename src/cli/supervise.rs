//! Waits for the program of `run` to end, ends it if need be, and writes how into the trace.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGABRT, SIGBUS, SIGFPE, SIGHUP, SIGILL, SIGINT, SIGSEGV, SIGTERM};
use wsitrace_channel::monotonic_ns;
use wsitrace_tap::server::{Activity, Notice, Remote, ServerConfig};
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Ending, Note, Termination};
use wsitrace_traces::protocol::Op;
use wsitrace_traces::record::Body;

use super::record::{Event, Live, RaisedLimit};
use crate::session::{Job, Scope, Session, X11};

/// How often we look at what sends no event: the process tree, and whether frames still come.
const POLL: Duration = Duration::from_millis(50);
/// A program that has drawn nothing for this long has stopped.
const QUIET: Duration = Duration::from_secs(1);
/// How long what the command has left running may go without a window: until the first frame, and
/// after it. Past that it is taken for a daemon.
const STARTING: Duration = Duration::from_secs(10);
const LINGERING: Duration = Duration::from_secs(2);
/// Up to this long, one that is computing or loading is not taken for a daemon yet.
const BUSY: Duration = Duration::from_secs(30);
/// How long a script that ends the run waits for its first frame, if there is no `--timeout`.
const FIRST_FRAME: Duration = Duration::from_secs(60);
/// Any size will do that makes a window redraw.
const PROBE: Action = Action::Resize { size: [486, 364] };

/// What ends a program that does not end by itself.
#[derive(Clone, Copy)]
pub struct Limits {
    timeout: Option<Duration>,
    stall_limit: Duration,
    /// The script's `close` ends the run, whether or not the program obeys it.
    end_after_close: bool,
    /// A program that draws on after that `close` is not watched for a later hang.
    pub is_impatient: bool,
}

impl Limits {
    pub fn new(timeout: Option<Duration>, server: &ServerConfig) -> Self {
        Self {
            timeout,
            stall_limit: server.stall_limit,
            end_after_close: server.script.end_after_close,
            is_impatient: false,
        }
    }
}

/// How a run ended.
pub struct End {
    pub reason: Ending,
    /// The signal that we were sent.
    pub signal: Option<i32>,
    pub frames: u64,
}

pub fn command(words: &[OsString]) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

/// Dropping it ends whatever is left of the program.
pub struct Supervisor {
    job: Job,
    _limit: RaisedLimit,
    remote: Remote,
    limits: Limits,
    start: Instant,
    activity: Activity,
    last_frame: Instant,
    signal: Option<i32>,
    closing: Option<Closing>,
    orphans: Option<Orphans>,
    /// When the frame limit was reached, and at which frame.
    frame_limit: Option<(Instant, u64)>,
}

/// The script has sent `close`.
struct Closing {
    since: Instant,
    /// The frame after which the window was resized to see whether it is alive.
    probed_at: Option<u64>,
}

/// The command has exited with status 0, and has left processes running.
struct Orphans {
    /// When one of them last had a window, or else when the command exited.
    last_active: Instant,
    window_owners: BTreeSet<u32>,
    /// The program itself is among them, and not only its helpers.
    is_launched: bool,
}

impl Supervisor {
    pub fn start(live: &mut Live, mut command: Command, limits: Limits) -> anyhow::Result<Self> {
        live.session.prepare(&mut command);
        let exits = live.sender.clone();
        let on_exit = move |status| drop(exits.send(Event::Exited(status)));
        let mut job = Job::spawn(command, Scope::Descendants, on_exit)?;
        job.spared = live.session.x11().and_then(X11::pid);
        let limit = RaisedLimit::raise();
        live.session.publish()?;
        Ok(Self {
            job,
            _limit: limit,
            remote: live.session.remote().clone(),
            limits,
            start: Instant::now(),
            activity: Activity::default(),
            last_frame: Instant::now(),
            signal: None,
            closing: None,
            orphans: None,
            frame_limit: None,
        })
    }

    /// Returns once the program has ended, or is to be ended.
    pub fn wait(&mut self, live: &mut Live) -> End {
        let reason = loop {
            let ending = match live.wait(self.next_look()) {
                None => self.look(&live.session),
                Some(Event::Exited(status)) => self.command_exited(live, status),
                Some(Event::Server(Notice::AskedToClose)) => {
                    let closing = Closing { since: Instant::now(), probed_at: None };
                    self.closing =
                        self.closing.take().or(self.limits.end_after_close.then_some(closing));
                    None
                }
                Some(Event::Server(Notice::FrameLimit(frames))) => {
                    self.frame_limit = Some((Instant::now(), frames));
                    None
                }
                Some(Event::Signal(signal)) => {
                    self.signal = Some(signal);
                    Some(self.interrupt())
                }
                Some(Event::Server(_)) => Some(self.interrupt()),
            };
            if let Some(ending) = ending {
                break ending;
            }
        };
        self.update_activity();
        End { reason, signal: self.signal, frames: self.activity.frames }
    }

    fn next_look(&self) -> Option<Instant> {
        let is_polling =
            self.closing.is_some() || self.orphans.is_some() || self.frame_limit.is_some();
        if is_polling { Some(Instant::now() + POLL) } else { self.deadline() }
    }

    fn deadline(&self) -> Option<Instant> {
        let awaits_frame = self.limits.end_after_close && self.activity.frames == 0;
        self.limits.timeout.or(awaits_frame.then_some(FIRST_FRAME)).map(|limit| self.start + limit)
    }

    fn update_activity(&mut self) {
        let Ok(activity) = self.remote.activity() else { return };
        if activity.frames != self.activity.frames {
            self.last_frame = Instant::now();
        }
        self.activity = activity;
    }

    fn look(&mut self, session: &Session) -> Option<Ending> {
        self.update_activity();
        if let Some((since, frames)) = self.frame_limit {
            // The end of the last present arrives with the next frame.
            let is_whole = self.activity.frames > frames || since.elapsed() >= QUIET;
            return is_whole.then(|| self.stop(Termination::FrameLimit));
        }
        if self.deadline().is_some_and(|deadline| deadline <= Instant::now()) {
            return Some(self.stop(Termination::Timeout));
        }
        self.follow_orphans().or_else(|| self.watch_closing(session))
    }

    fn command_exited(&mut self, live: &mut Live, status: ExitStatus) -> Option<Ending> {
        // Ctrl+C reaches the command too, and its end may be noticed before our own signal.
        let may_be_shared = matches!(status.signal(), Some(SIGINT | SIGTERM | SIGHUP))
            || status.code() == Some(128 + SIGINT);
        if may_be_shared
            && let Some(Event::Signal(signal)) = live.wait(Some(Instant::now() + POLL * 4))
        {
            self.signal = Some(signal);
        }
        // A command that lost its compositor, to Ctrl+Alt+Backspace say, has not failed.
        if self.signal.is_some() || self.remote.has_ended() {
            return Some(self.interrupt());
        }
        self.note_exit(None, status);
        if !status.success() {
            return Some(self.stop(Termination::LeftBehind));
        }
        self.update_activity();
        let is_launched = self.activity.frames == 0;
        let window_owners = BTreeSet::new();
        self.orphans = Some(Orphans { last_active: Instant::now(), window_owners, is_launched });
        self.follow_orphans()
    }

    /// A launcher's program counts as the command. A daemon does not, and is not waited for.
    fn follow_orphans(&mut self) -> Option<Ending> {
        let orphans = self.orphans.as_mut()?;
        let x_server = self.job.spared;
        let owners = self.activity.window_owners.iter().filter(|pid| Some(**pid) != x_server);
        orphans.window_owners.extend(owners.clone());
        // An X11 program shows only in the frames of the X server.
        let draws_on_x11 = x_server.is_some() && self.last_frame > orphans.last_active + POLL;
        if owners.count() > 0 || draws_on_x11 {
            (orphans.last_active, orphans.is_launched) = (Instant::now(), true);
        }
        // In this order, the last process to end is reaped in the round that finds none running.
        let mut ended = self.job.reap_orphans();
        let running = self.job.running();
        let is_empty = running.is_empty();
        if is_empty {
            ended.extend(self.job.reap_orphans());
        }
        let has_started = self.activity.frames > 0 && x_server.is_none();
        let is_exiting = running.iter().any(|it| orphans.window_owners.contains(&it.pid));
        let patience = match running.iter().any(|it| it.is_busy) {
            true => BUSY,
            false if has_started && !is_exiting => LINGERING,
            false => STARTING,
        };
        let is_idle = orphans.last_active.elapsed() >= patience;
        let stands_for_command = is_empty && orphans.is_launched;
        ended.retain(|(it, status)| {
            let is_program = stands_for_command || orphans.window_owners.contains(&it.pid);
            is_crash(*status) || is_program && !status.success()
        });
        let has_failed = !ended.is_empty();
        ended.into_iter().for_each(|(it, status)| self.note_exit(Some(it.name), status));
        let has_window = !self.activity.window_owners.is_empty();
        (is_empty || is_idle || has_failed && !has_window)
            .then(|| self.stop(Termination::LeftBehind))
    }

    /// Tells a program that ignores `close` from one that can no longer react to it.
    fn watch_closing(&mut self, session: &Session) -> Option<Ending> {
        let closing = self.closing.as_mut()?;
        let (frames, grace) = (self.activity.frames, QUIET + self.limits.stall_limit);
        let quiet = self.last_frame.max(closing.since).elapsed();
        if quiet >= QUIET && closing.probed_at.is_none() {
            closing.probed_at = Some(frames);
            // Showing what is shown changes nothing, but pings a window that cannot be resized.
            for action in [PROBE, Action::Show] {
                let _ = self.remote.act(action);
            }
        }
        let patience = if self.limits.is_impatient { QUIET } else { grace };
        let cause = match closing.probed_at == Some(frames) {
            true if quiet < grace => None,
            true => match since_last_ack(session).filter(|ago| *ago < grace) {
                // A slow program may still be working through the configures of a storm.
                Some(ago) => {
                    closing.since = Instant::now() - ago;
                    None
                }
                None => Some(Termination::StoppedDrawing),
            },
            false => (closing.since.elapsed() >= patience).then_some(Termination::IgnoredClose),
        };
        cause.map(|cause| self.stop(cause))
    }

    /// `program` is the name of a process that is not the command itself.
    fn note_exit(&self, program: Option<String>, status: ExitStatus) {
        self.remote.note(Note::Exited { status: status.code(), signal: status.signal(), program });
    }

    /// Records what is about to be killed, and why.
    fn stop(&mut self, cause: Termination) -> Ending {
        if matches!(cause, Termination::Timeout | Termination::StoppedDrawing) {
            self.remote.note_stacks(self.job.running().iter().map(|it| it.pid).collect());
            self.remote.note_running_calls();
        }
        for (orphan, status) in self.job.reap_orphans().into_iter().filter(|it| is_crash(it.1)) {
            self.note_exit(Some(orphan.name), status);
        }
        let names = BTreeSet::from_iter(self.job.running().into_iter().map(|it| it.name));
        if !names.is_empty() {
            self.remote
                .note(Note::Terminated { cause, programs: names.into_iter().take(16).collect() });
            // The kill must come after the note.
            self.remote.flush();
        }
        if cause == Termination::Timeout { Ending::TimedOut } else { Ending::Finished }
    }

    fn interrupt(&self) -> Ending {
        self.remote.note_running_calls();
        Ending::Interrupted
    }
}

fn since_last_ack(session: &Session) -> Option<Duration> {
    let (mut epoch_ns, mut acked_ns) = (0, None);
    for record in session.source().ok()?.records().ok()?.map_while(Result::ok) {
        match &record.body {
            Body::Note(Note::Started(setup)) => epoch_ns = setup.epoch_ns,
            Body::Message(it) if it.op() == Op::XdgSurfaceAckConfigure => {
                acked_ns = Some(record.t_ns)
            }
            _ => {}
        }
    }
    Some(Duration::from_nanos(monotonic_ns().saturating_sub(epoch_ns + acked_ns?)))
}

fn is_crash(status: ExitStatus) -> bool {
    matches!(status.signal(), Some(SIGSEGV | SIGABRT | SIGBUS | SIGILL | SIGFPE))
}
