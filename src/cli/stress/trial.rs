//! Runs the program again under another script, and looks for the same finding.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use wsitrace_tap::script::Step;
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::protocol::Op;
use wsitrace_traces::record::Body;
use wsitrace_traces::report::{Policy, Report};
use wsitrace_traces::rules::{Finding, Severity};
use wsitrace_traces::source::Source;
use wsitrace_traces::text::count;

use super::shrink::{Observation, Oracle};
use crate::cli::record::Live;
use crate::cli::remark;
use crate::cli::supervise::{self, Limits, Supervisor};
use crate::session::{Output, SessionConfig};

/// For a run with no `--timeout`: a step that waits for a frame may wait for ever.
const TIMEOUT: Duration = Duration::from_secs(90);

/// What it takes to run the program again.
pub struct Rerun<'a> {
    pub command: &'a [OsString],
    pub config: SessionConfig,
    pub policy: Policy,
    pub timeout: Option<Duration>,
}

/// What makes a finding the same in another run, whose sizes and ids may differ.
#[derive(Clone, Copy)]
pub struct Symptom {
    pub rule: &'static str,
    severity: Severity,
}

impl Symptom {
    /// The report's first finding that is not allowed. A timeout is none: any shorter script would avoid it.
    pub fn of(report: &Report) -> Option<Self> {
        let counts = |id| id != "timeout" && report.result(id).is_some_and(|it| !it.allowed);
        let first = report.findings.iter().find(|finding| counts(finding.rule.id))?;
        Some(Self { rule: first.rule.id, severity: first.severity })
    }

    pub fn observe(self, trace: &Source, report: &Report) -> Result<Observation> {
        let is_same = |it: &&Finding| it.rule.id == self.rule && it.severity >= self.severity;
        let finding = report.findings.iter().find(is_same);
        let whole_at = finding.and_then(|it| it.evidence.last().copied()).unwrap_or(0);
        let mut observation = Observation { found: finding.is_some(), ..Default::default() };
        let mut frames = BTreeMap::<_, u64>::new();
        for record in trace.records()? {
            let record = record?;
            match &record.body {
                Body::Message(it)
                    if it.op() == Op::WlSurfaceAttach && it.object_arg(0).is_some() =>
                {
                    *frames.entry(it.object.birth).or_default() += 1;
                }
                Body::Note(Note::Action(_)) => {
                    observation.frames.push(frames.values().max().copied().unwrap_or(0));
                    observation.fired += usize::from(record.seq <= whole_at);
                }
                _ => {}
            }
        }
        if self.may_freeze() {
            // Such a finding comes long after its cause, which is near the last frame.
            let last = frames.values().max().copied().unwrap_or(0);
            let before_last = observation.frames.iter().filter(|at| **at < last).count();
            observation.fired = observation.fired.min(before_last + 1);
        }
        Ok(observation)
    }

    fn may_freeze(self) -> bool {
        ["hang", "call-returns", "unresponsive"].contains(&self.rule)
    }
}

pub struct Trials<'a, F> {
    rerun: Rerun<'a>,
    symptom: Symptom,
    save: F,
    /// The last signal that we were sent, or 0.
    signal: Arc<AtomicUsize>,
    runs: u32,
}

impl<'a, F> Trials<'a, F> {
    pub fn new(rerun: Rerun<'a>, symptom: Symptom, save: F) -> Result<Self> {
        let received = Arc::default();
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register_usize(signal, Arc::clone(&received), signal as usize)?;
        }
        Ok(Self { rerun, symptom, save, signal: received, runs: 0 })
    }

    pub fn signal(&self) -> Option<i32> {
        Some(self.signal.load(Ordering::Relaxed) as i32).filter(|signal| *signal != 0)
    }
}

impl<F: FnMut(&[Step]) -> Result<()>> Oracle for Trials<'_, F> {
    fn run(&mut self, steps: &[Step]) -> Result<Option<Observation>> {
        let mut config = self.rerun.config.clone();
        config.server.script.steps = steps.into();
        let mut limits = Limits::new(self.rerun.timeout.or(Some(TIMEOUT)), &config.server);
        limits.is_impatient = !self.may_freeze();
        let mut live = Live::quiet(config, Output::temporary()?)?;
        if self.signal().is_some() {
            return Ok(None);
        }
        let mut command = supervise::command(self.rerun.command);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let end = Supervisor::start(&mut live, command, limits)?.wait(&mut live);
        let recording = live.session.stop(end.reason)?;
        if recording.ending? == Ending::Interrupted {
            return Ok(None);
        }
        let report = Report::of(&recording.source, &self.rerun.policy)?;
        let observation = self.symptom.observe(&recording.source, &report)?;
        self.runs += 1;
        let (steps, rule) = (count(steps.len() as u64, "step"), self.symptom.rule);
        let no = if observation.found { "" } else { "no " };
        remark(format_args!("run {}, with {steps}: {no}{rule}", self.runs));
        Ok(Some(observation))
    }

    fn keep(&mut self, steps: &[Step]) -> Result<()> {
        (self.save)(steps)
    }

    fn may_freeze(&self) -> bool {
        self.symptom.may_freeze()
    }
}
