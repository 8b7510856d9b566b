//! The report that CI systems read.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use quick_junit::{NonSuccessKind, Property, TestCase, TestCaseStatus, TestSuite};
use wsitrace_traces::report::{FindingText, Report, Verdict as RuleVerdict};
use wsitrace_traces::rules::GROUPS;
use wsitrace_traces::text::Plain;

use crate::overwrite::{Guard, Kind, is_descriptor};
use crate::session::Output;
use crate::suite::Verdict;

const NAME: &str = "wsitrace";

pub struct Case<'a> {
    pub name: &'a str,
    pub class: &'a str,
    pub verdict: Verdict,
    pub message: &'a str,
    /// May hold colour escapes, which are left out.
    pub details: String,
    pub seconds: f64,
    pub properties: Vec<(&'a str, &'a str)>,
}

impl<'a> Case<'a> {
    pub fn new(name: &'a str, verdict: Verdict, message: &'a str) -> Self {
        let class = name.split('/').next().unwrap_or_default();
        Self {
            name,
            class,
            verdict,
            message,
            details: String::new(),
            seconds: 0.0,
            properties: Vec::new(),
        }
    }
}

pub struct Junit(TestSuite);

/// Runs `job`, and writes what it has added to `path`, with its error if it gives one. Until then
/// the file says that the job has not finished, so that an earlier run's report is never taken for
/// this one's.
pub fn reporting<T>(
    path: Option<&Path>,
    mut guard: Guard,
    job: impl FnOnce(&mut Junit, Guard) -> Result<T>,
) -> Result<T> {
    let mut junit = Junit(TestSuite::new(NAME));
    let Some(path) = path else { return job(&mut junit, guard) };
    guard.check(path, Kind::Junit)?;
    // A pipe or a device is written only once.
    if !is_descriptor(path) && path.metadata().ok().is_none_or(|it| it.is_file()) {
        let mut unfinished = Junit(TestSuite::new(NAME));
        unfinished.add_error("wsitrace is still running, or was killed");
        unfinished.write(Output::public(path)?)?;
    }
    let output = Output::public(path)?;
    let result = job(&mut junit, guard);
    if let Err(error) = &result {
        junit.add_error(&Plain(&format!("{error:#}")).to_string());
    }
    let written = junit.write(output);
    result.and_then(|value| written.map(|()| value))
}

impl Junit {
    pub fn add_properties(&mut self, properties: &[(&str, String)]) {
        self.0.add_properties(properties.iter().map(|(name, value)| (*name, value.as_str())));
    }

    pub fn add(&mut self, case: Case) {
        let mut status = match case.verdict {
            Verdict::Pass => TestCaseStatus::success(),
            Verdict::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
            Verdict::Skip => TestCaseStatus::skipped(),
        };
        let (message, details) = (as_xml(case.message), as_xml(&case.details));
        status.set_message(message).set_description(details.as_str());
        let mut test = TestCase::new(case.name, status);
        test.set_classname(case.class).set_time(Duration::from_secs_f64(case.seconds));
        test.add_properties(case.properties.into_iter().map(Property::from));
        if case.verdict == Verdict::Pass && !details.is_empty() {
            test.set_system_out(details);
        }
        self.0.add_test_case(test);
    }

    /// A case for each rule. One that was not exercised is a skip, and a warning is a pass.
    pub fn add_rules(&mut self, report: &Report) {
        for group in GROUPS {
            for result in group.rules.iter().filter_map(|rule| report.result(rule.id)) {
                let findings = || report.findings.iter().filter(|it| it.rule == result.rule);
                let verdict = match result.verdict {
                    _ if report.failures().any(|failed| failed == result) => Verdict::Fail,
                    RuleVerdict::NotExercised => Verdict::Skip,
                    _ => Verdict::Pass,
                };
                let message = match (findings().next(), result.reason) {
                    (Some(first), _) => Plain(&first.message).to_string(),
                    (None, Some(why)) => format!("it was not exercised: {why}"),
                    (None, None) => String::new(),
                };
                let details = findings().map(|it| FindingText(report, it).to_string()).collect();
                self.add(Case {
                    class: group.name,
                    details,
                    ..Case::new(result.rule.id, verdict, &message)
                });
            }
        }
        let remarks = report.overview.remarks();
        let lines = remarks.iter().map(|remark| format!("{}\n", Plain(remark)));
        self.0.set_system_out(as_xml(&String::from_iter(lines)));
    }

    fn add_error(&mut self, message: &str) {
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
        status.set_message(as_xml(message));
        let mut test = TestCase::new(NAME, status);
        test.set_classname(NAME);
        self.0.add_test_case(test);
    }

    fn write(self, output: Output) -> Result<()> {
        let mut report = quick_junit::Report::new(NAME);
        report.add_test_suite(self.0);
        output.fill(|out| Ok(out.write_all(report.to_string()?.as_bytes())?))
    }
}

/// Replaces the two characters that XML forbids and quick-junit lets through.
fn as_xml(text: &str) -> String {
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}
