//! What `run` and `serve` share: starting a recording, and waiting for what ends it.

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use crate::session::Target;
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

    fn output(&self) -> anyhow::Result<Output> {
        let elsewhere =
            || std::env::temp_dir().join(format!("wsitrace-{}.wsitrace", std::process::id()));
        let output = match &self.output {
            Some(path) => Output::at(path),
            None => Output::at(Path::new(DEFAULT_OUTPUT)).or_else(|_| Output::at(&elsewhere())),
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
    /// The last stall that has been announced.
    announced: u64,
}

/// A recording that has ended, and has been reported on.
pub struct Judged {
    pub source: Source,
    pub report: Report,
}

impl Live {
    pub fn start(args: &RecordArgs, config: SessionConfig) -> anyhow::Result<Self> {
        let (policy, output) = (args.judge.policy()?, args.output()?);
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
            session: Session::start(config, output, notify)?,
            sender,
            events,
            policy,
            announced: 0,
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
        let report = Report::of(&self.session.source()?, &self.policy)?;
        let is_stall = |seq| report.evidence.get(&seq).is_some_and(|it| it.name() == "stalled");
        let announced = self.announced;
        for finding in report.findings.iter().filter(|it| it.seq > announced && is_stall(it.seq)) {
            tell(format_args!("{:#}\n", FindingText(&report, finding)));
            self.announced = self.announced.max(finding.seq);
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
        Ok(Judged { source, report })
    }
}

/// Each client takes three descriptors. Call this after the command has started, which must not
/// inherit the higher limit.
pub fn raise_descriptor_limit() {
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
