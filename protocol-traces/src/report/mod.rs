//! The verdicts on a trace, as data, as JSON and as text.

mod chain;
mod evidence;
mod json;
mod overview;
mod text;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use wsitrace_channel::observation::NO_PIXELS;

use crate::read_ahead;
use crate::record::Record;
use crate::rules::wayland::protocol_error;
use crate::rules::{Engine, Finding, Needs, Rule, Severity, Spec};
use crate::source::{Source, SourceError};
pub use overview::Overview;
pub use text::{FindingText, Summary};

/// How a trace is judged.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Policy {
    pub spec: Spec,
    /// Their failures are only warnings.
    pub allow: Vec<&'static Rule>,
    /// They fail unless they are exercised.
    pub require: Vec<&'static Rule>,
}

impl Policy {
    /// To allow `protocol-error` is also to allow the rules for the errors that it once covered.
    pub fn allows(&self, rule: &Rule) -> bool {
        let is_covered = protocol_error::COVERS.contains(&rule.id);
        self.allow.iter().any(|&it| it == rule || is_covered && it == &protocol_error::RULE)
    }
}

/// What became of a rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Its situation arose, and it held every time.
    Pass,
    /// Something is legal but risky, or failed and is allowed.
    Warn,
    /// A "must" was broken.
    Fail,
    /// Its situation never arose, so nothing is known.
    NotExercised,
}

#[derive(Debug, Clone, PartialEq)]
pub struct RuleResult {
    pub rule: &'static Rule,
    pub verdict: Verdict,
    pub checked: u64,
    /// How many findings there were beyond those that are kept.
    pub omitted: u64,
    pub allowed: bool,
    pub required: bool,
    /// Why it was not exercised.
    pub reason: Option<&'static str>,
}

#[derive(Debug, Clone)]
pub struct Report {
    pub spec: Spec,
    pub overview: Overview,
    /// Every rule.
    pub rules: Vec<RuleResult>,
    /// What ended the program, then failures, then warnings, each in the order of the trace.
    pub findings: Vec<Finding>,
    /// The records that the findings cite, by `seq`.
    pub evidence: BTreeMap<u64, Record>,
}

impl Report {
    /// Reads the trace once, and a second time as far as its findings reach.
    pub fn of(source: &Source, policy: &Policy) -> Result<Self, SourceError> {
        let (mut engine, mut overview) = (Engine::new(policy.spec), Overview::default());
        let last = read_ahead::for_each(source, |record| {
            overview.add(record, engine.model());
            engine.feed(record);
        })?;
        // Cut inside its first block, a recording lacks even the note that tells it from a log.
        if last.is_none() && !source.is_log()? {
            overview.setup = Some(Default::default());
        }
        if let (None, Some(last)) = (&overview.setup, &last) {
            overview.end_log(last, engine.model());
        }
        let (mut rules, mut findings) = (Vec::new(), Vec::new());
        for mut tally in engine.finish(last.as_ref()) {
            let (rule, checked, omitted) = (tally.rule, tally.checked, tally.omitted);
            let (allowed, required) = (policy.allows(rule), policy.require.contains(&rule));
            if allowed {
                tally.findings.iter_mut().for_each(|finding| finding.severity = Severity::Warn);
            }
            let verdict = match tally.findings.iter().map(|finding| finding.severity).max() {
                Some(Severity::Fail) => Verdict::Fail,
                Some(Severity::Warn) => Verdict::Warn,
                None if checked > 0 => Verdict::Pass,
                None => Verdict::NotExercised,
            };
            let reason = (checked == 0).then(|| why_not_exercised(rule, policy.spec, &overview));
            rules.push(RuleResult { rule, verdict, checked, omitted, allowed, required, reason });
            findings.append(&mut tally.findings);
        }
        overview
            .awaited
            .take_if(|_| findings.iter().any(|it| it.fatal || it.rule.id == "frame-callback"));
        put_in_order(&mut findings);
        let evidence = evidence::gather(source, &mut findings)?;
        Ok(Self { spec: policy.spec, overview, rules, findings, evidence })
    }

    pub fn result(&self, id: &str) -> Option<&RuleResult> {
        self.rules.iter().find(|result| result.rule.id == id)
    }

    /// The rules that failed, or were required and not exercised.
    pub fn failures(&self) -> impl Iterator<Item = &RuleResult> {
        self.rules.iter().filter(|it| it.verdict == Verdict::Fail || it.is_missed())
    }

    pub fn has_failed(&self) -> bool {
        self.failures().next().is_some()
    }

    /// Whether `run` fails: for a rule, or for any exit status but 0 that is not allowed.
    pub fn run_has_failed(&self) -> bool {
        let is_allowed = self.result("exit-status").is_some_and(|it| it.allowed);
        self.has_failed() || self.overview.exited_badly && !is_allowed
    }
}

impl RuleResult {
    fn is_missed(&self) -> bool {
        self.required && self.verdict == Verdict::NotExercised
    }
}

/// A fatal error, an invalid call or a blocked call comes before the exit or the timeout that it led to.
fn put_in_order(findings: &mut [Finding]) {
    let is_ending = |it: &Finding| it.rule.needs == Needs::Command;
    let cited_by = |rules: [&str; 2]| {
        let endings = findings.iter().filter(|it| rules.contains(&it.rule.id));
        Vec::from_iter(endings.flat_map(|it| it.evidence.iter().copied()))
    };
    let (last_calls, waits) = (cited_by(["crash", "exit-status"]), cited_by(["timeout", "hang"]));
    for finding in findings.iter_mut() {
        let is_failure = finding.severity == Severity::Fail;
        let is_stall = ["call-returns", "egl-swap-returns"].contains(&finding.rule.id);
        finding.fatal |= is_failure && (is_ending(finding) || last_calls.contains(&finding.seq))
            || is_stall && waits.contains(&finding.seq);
    }
    findings.sort_by_key(|it| match it.fatal {
        // Of several connections that were lost, the last is likeliest to be the program's end.
        true => (u8::from(is_ending(it)), Reverse(it.severity), u64::MAX - it.seq),
        false => (2, Reverse(it.severity), it.seq),
    });
}

fn why_not_exercised(rule: &Rule, spec: Spec, overview: &Overview) -> &'static str {
    match (rule.needs, &overview.setup) {
        _ if rule.since > spec => "that revision of the specification does not have it",
        (Needs::Messages, _) => "its situation never arose",
        (Needs::Arrays, None) => "a log does not show a configure's states",
        (Needs::Arrays, _) => "its situation never arose",
        (Needs::Command, None) => "a log does not show how its program ended",
        (Needs::Command, _) => "its situation never arose",
        (Needs::Egl, None) => "a log has no EGL calls",
        (Needs::Egl, _) if !overview.uses_egl => "no EGL window was seen",
        (Needs::Egl, _) => "its situation never arose",
        (_, None) => "a log has no Vulkan calls",
        _ if overview.layered_processes == 0 => "the Vulkan layer never loaded",
        (Needs::OurCompositor | Needs::Pixels, Some(setup)) if !setup.own_compositor() => {
            "it needs wsitrace's own compositor"
        }
        (Needs::Pixels, Some(setup)) if setup.drm_shim.is_some() => NO_PIXELS,
        (Needs::Pixels, _) => "it needs presents, and --check-buffers",
        (Needs::Scenario, _) => "only a scenario of the suite can observe it",
        _ => "its situation never arose",
    }
}
