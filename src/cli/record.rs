//! What `run` and `serve` share: starting a recording, and waiting for what ends it.

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use wsitrace_compositor::BackendKind;
use wsitrace_tap::server::{Keep, Notice};
use wsitrace_traces::note::Ending;
use wsitrace_traces::report::{FindingText, Policy, Report};
use wsitrace_traces::source::Source;
use wsitrace_traces::text::Plain;

use super::judge::JudgeArgs;
use super::options::{CompositorArgs, DesktopArgs, number, read_script, seconds};
use super::{remark, tell};
use crate::overwrite::{Guard, Kind};
use crate::session::{Output, Session, SessionConfig, Target};

const DEFAULT_OUTPUT: &str = "wsitrace.wsitrace";

#[derive(clap::Args)]
pub struct RecordArgs {
    /// Where the trace goes [default: wsitrace.wsitrace, or a name like it while that is in use]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What the compositor does, and when
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Replace a file of another kind; with --update, write the golden of a run that failed
    #[arg(long)]
    force: bool,
    /// Keep key codes and typed text in the trace
    #[arg(long)]
    record_keys: bool,
    /// Keep only this much of the recording's end
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    keep_seconds: Option<Duration>,
    /// Keep only about this many megabytes of its end
    #[arg(long, value_name = "MB", value_parser = number)]
    keep_mb: Option<f64>,
    #[command(flatten)]
    compositor: CompositorArgs,
    #[command(flatten)]
    desktop: DesktopArgs,
    #[command(flatten)]
    judge: JudgeArgs,
}

impl RecordArgs {
    pub fn config(&self, default: BackendKind) -> anyhow::Result<SessionConfig> {
        let mut config = self.compositor.config(default)?;
        config.server.keep_keys = self.record_keys;
        if let Some(path) = &self.script {
            config.server.script = read_script(path)?;
        }
        if let Target::Own(desktop) = &mut config.target {
            self.desktop.apply(desktop);
            desktop.tolerated =
                self.judge.policy()?.allow.iter().map(|rule| rule.id.into()).collect();
        }
        Ok(config)
    }

    pub fn policy(&self) -> anyhow::Result<Policy> {
        self.judge.policy()
    }

    pub fn guard(&self) -> Guard {
        let mut guard = Guard::new(self.force);
        self.script.iter().for_each(|script| guard.protect(script, "the script"));
        guard
    }

    fn output(&self, guard: &mut Guard) -> anyhow::Result<Output> {
        let usual = Path::new(DEFAULT_OUTPUT);
        let output = match &self.output {
            // A file that cannot be opened may be a program that is running.
            Some(path) => Output::recording(path)
                .or_else(|error| guard.check(path, Kind::Trace).and(Err(error))),
            None => Output::preferably(usual, guard.input(usual).is_some()),
        };
        output?.keeping(Keep {
            time: self.keep_seconds,
            bytes: self.keep_mb.map(|mb| (mb * 1e6) as u64),
        })
    }
}

pub enum Event {
    Server(Notice),
    Signal(i32),
    Exited(ExitStatus),
}

/// A recording that is under way.
pub struct Live {
    pub session: Session,
    pub sender: Sender<Event>,
    events: Receiver<Event>,
    policy: Policy,
    /// The last stall that has been announced. Nothing if none are.
    announced: Option<u64>,
    path: PathBuf,
    had_company: bool,
}

/// A recording that has ended, and has been reported on.
pub struct Judged {
    pub source: Source,
    pub report: Report,
    pub path: PathBuf,
    /// Another recording in the folder wanted the same name.
    pub had_company: bool,
}

impl Live {
    pub fn start(
        args: &RecordArgs,
        config: SessionConfig,
        guard: &mut Guard,
    ) -> anyhow::Result<Self> {
        let (policy, output) = (args.policy()?, args.output(guard)?);
        let live = Self::quiet(config, output)?;
        // Nothing has been replaced yet: that happens when the session is published.
        guard.check(&live.path, Kind::Trace)?;
        Ok(Self { policy, announced: Some(0), ..live })
    }

    /// One that tells the user nothing.
    pub fn quiet(config: SessionConfig, output: Output) -> anyhow::Result<Self> {
        // Past a limit on the size of files, a write then fails instead of killing us.
        signal_hook::flag::register(SIGXFSZ, Default::default())?;
        let (sender, events) = mpsc::channel();
        let (mut signals, on_signal) = (Signals::new([SIGINT, SIGTERM, SIGHUP])?, sender.clone());
        std::thread::spawn(move || {
            signals.forever().try_for_each(|signal| on_signal.send(Event::Signal(signal)))
        });
        let on_notice = sender.clone();
        let notify = move |notice| drop(on_notice.send(Event::Server(notice)));
        Ok(Self {
            path: output.name().into(),
            had_company: output.has_company(),
            session: Session::start(config, output, notify)?,
            sender,
            events,
            policy: Policy::default(),
            announced: None,
        })
    }

    /// Waits for the next event that may end a recording. Nothing if the deadline comes first.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Option<Event> {
        loop {
            let event = match deadline {
                Some(at) => {
                    self.events.recv_timeout(at.saturating_duration_since(Instant::now())).ok()
                }
                None => self.events.recv().ok(),
            };
            match event {
                Some(Event::Server(Notice::Stalled)) => drop(self.announce_stalls()),
                _ => return event,
            }
        }
    }

    /// A user who is looking at a frozen program should not have to end it to learn why.
    fn announce_stalls(&mut self) -> anyhow::Result<()> {
        let Some(announced) = self.announced else { return Ok(()) };
        let report = Report::of(&self.session.source()?, &self.policy)?;
        let has_stacks = |seq| report.evidence.get(seq).is_some_and(|it| it.stacks().is_some());
        let is_stall = |seq| report.evidence.get(seq).is_some_and(|it| it.name() == "stalled");
        let stalls = report
            .findings
            .iter()
            .filter(|it| is_stall(&it.seq) || it.evidence.iter().any(has_stacks));
        for finding in stalls.filter(|it| it.seq > announced) {
            tell(format_args!("{:#}\n", FindingText(&report, finding)));
            self.announced = self.announced.max(Some(finding.seq));
        }
        Ok(())
    }

    /// Ends the recording, and reports on standard error. `excuse` may find that there is nothing
    /// to report on.
    pub fn finish(
        self,
        reason: Ending,
        excuse: impl FnOnce(&Report) -> anyhow::Result<()>,
    ) -> anyhow::Result<Judged> {
        let recording = self.session.stop(reason)?;
        let source = recording.source;
        recording.ending?;
        let report = Report::of(&source, &self.policy)?;
        excuse(&report)?;
        tell(format_args!("{report:#}"));
        remark(format_args!("the trace is in {}", Plain(source.name())));
        Ok(Judged { source, report, path: self.path, had_company: self.had_company })
    }
}

/// The most descriptors that we may have, until it is dropped: each client takes three. A command
/// must not inherit this limit.
pub struct RaisedLimit(Rlimit);

impl RaisedLimit {
    pub fn raise() -> Self {
        let usual = rustix::process::getrlimit(Resource::Nofile);
        let _ = rustix::process::setrlimit(
            Resource::Nofile,
            Rlimit { current: usual.maximum, ..usual },
        );
        Self(usual)
    }
}

impl Drop for RaisedLimit {
    fn drop(&mut self) {
        let _ = rustix::process::setrlimit(Resource::Nofile, self.0);
    }
}
