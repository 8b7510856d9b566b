//! A trace in memory, with its verdicts.

use std::path::Path;

use wsitrace_traces::report::{Policy, Report, Verdict};
use wsitrace_traces::rules::{self, Blame, Severity};
use wsitrace_traces::source::Source;

use super::{ErrorKind, Match, OfKind, Record, Result};
use crate::overwrite::{Guard, Kind};
use crate::session::Output;

/// What was recorded, and what the rules make of it.
///
/// Each assertion panics with the lines around its failure, and fails if it has matched nothing.
pub struct Trace {
    pub(super) source: Source,
    pub(super) report: Report,
    records: Vec<Record>,
}

/// Something that a rule has found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The rule's id.
    pub rule: &'static str,
    /// [`Verdict::Fail`] or [`Verdict::Warn`].
    pub verdict: Verdict,
    /// Whose fault it is.
    pub blame: Blame,
    /// The name of the file that holds that party's code, if it is known.
    pub library: Option<String>,
    /// The record at which it first happened.
    pub seq: u64,
    /// What happened, for people. Its wording may change.
    pub message: String,
}

impl Trace {
    /// Reads a recorded trace or a `WAYLAND_DEBUG` log, and judges it by today's specification.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(Source::open(path.as_ref()).of_kind(ErrorKind::File)?, &Policy::default())
    }

    pub(super) fn read(source: Source, policy: &Policy) -> Result<Self> {
        let records = source.records().and_then(|all| {
            all.map(|record| record.map(Record)).collect::<std::result::Result<_, _>>()
        });
        let records = records.of_kind(ErrorKind::File)?;
        let report = Report::of(&source, policy).of_kind(ErrorKind::File)?;
        Ok(Self { source, report, records })
    }

    /// Every record, in order.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The records that match, in order.
    ///
    /// # Panics
    ///
    /// If the pattern names nothing that exists, or asks for a sender in a trace that has none.
    #[track_caller]
    pub fn find(&self, wanted: impl Into<Match>) -> Vec<&Record> {
        let wanted = wanted.into();
        // A log may name a protocol that we do not know.
        if let Err(why) = wanted.check()
            && !self.records.iter().any(wanted.filter())
        {
            panic!("{why}");
        }
        let has_senders = || self.records.iter().any(|record| record.sender().is_some());
        assert!(wanted.sender.is_none() || has_senders(), "no request in this trace has a sender");
        let mut is_wanted = wanted.filter();
        self.records.iter().filter(|record| is_wanted(record)).collect()
    }

    /// What became of the rule with this id.
    ///
    /// # Panics
    ///
    /// If there is no such rule.
    #[track_caller]
    pub fn verdict(&self, rule: &str) -> Verdict {
        match rules::named(rule) {
            Ok(rule) => self.report.result(rule.id).map_or(Verdict::NotExercised, |it| it.verdict),
            Err(unknown) => panic!("{unknown}"),
        }
    }

    /// The failures, then the warnings. One that repeats is listed once.
    pub fn findings(&self) -> Vec<Finding> {
        let convert = |finding: &rules::Finding| Finding {
            rule: finding.rule.id,
            verdict: if finding.severity == Severity::Fail { Verdict::Fail } else { Verdict::Warn },
            blame: finding.blame,
            library: finding.library.as_deref().map(String::from),
            seq: finding.seq,
            message: finding.message.clone(),
        };
        self.report.findings.iter().map(convert).collect()
    }

    /// The text that `wsitrace check` prints.
    pub fn report(&self) -> String {
        self.report.to_string()
    }

    /// Writes the trace to a file, for the `wsitrace` command. It replaces no file but a trace.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let copy = |out: &mut dyn std::io::Write| {
            Ok(std::io::copy(&mut self.source.bytes(), out).map(drop)?)
        };
        Guard::strict().check(path.as_ref(), Kind::Trace).of_kind(ErrorKind::File)?;
        Output::at(path.as_ref()).and_then(|output| output.fill(copy)).of_kind(ErrorKind::File)
    }
}

impl std::fmt::Debug for Trace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Trace").field("records", &self.records.len()).finish_non_exhaustive()
    }
}
