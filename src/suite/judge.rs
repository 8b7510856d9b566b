//! Draws a scenario's verdict from the report on its trace, and from how its process ended.

use std::fmt::Write;

use wsitrace_client::scenarios::Scenario;
use wsitrace_traces::record::Body;
use wsitrace_traces::report::{FindingText, Report, Verdict as RuleVerdict};
use wsitrace_traces::rules::Blame;
use wsitrace_traces::source::Source;
use wsitrace_traces::text::Plain;

use super::process::{End, Ran};
use super::result::{Device, ScenarioResult, Verdict};

const STALLS: &str = "call-returns";
/// How many of a failed scenario's last lines are shown.
const PRINTED_LINES: usize = 12;

pub fn judge(scenario: &Scenario, ran: &Ran, report: &Report) -> ScenarioResult {
    let rules = |wanted: &dyn Fn(RuleVerdict) -> bool| {
        Vec::from_iter(report.rules.iter().filter(|it| wanted(it.verdict)).map(|it| it.rule.id))
    };
    let mut result = ScenarioResult {
        failed: rules(&|verdict| verdict == RuleVerdict::Fail),
        warned: rules(&|verdict| verdict == RuleVerdict::Warn),
        exercised: rules(&|verdict| verdict != RuleVerdict::NotExercised),
        device: report.overview.device.clone().map(|(device, driver)| Device { device, driver }),
        only_linear: report.overview.only_linear.clone(),
        ..ScenarioResult::skipped(&scenario.name, String::new())
    };
    let mut shown = Vec::new();
    for finding in report.findings.iter().filter(|finding| {
        let first = !shown.contains(&finding.rule.id);
        shown.push(finding.rule.id);
        first
    }) {
        let _ = write!(result.details, "{:#}", FindingText(report, finding));
    }

    let breakdown = match &ran.end {
        End::Broke(why) => Some(match open_call(&ran.trace) {
            Some(function) => format!("{why}, in {function}"),
            None => why.clone(),
        }),
        End::Stalled if rule_judges_stall(report) => None,
        End::Stalled => Some("a call did not return".into()),
        End::Done | End::Skipped(_) => None,
    };
    let breakdown = breakdown.as_deref();
    let finding = report.findings.first().map(|finding| finding.message.as_str());
    result.unfinished = breakdown.is_some();
    (result.verdict, result.reason) = match (breakdown, &ran.end) {
        (None, _) if !result.failed.is_empty() => (Verdict::Fail, finding.unwrap_or("").into()),
        (Some(why), _) => {
            (Verdict::Fail, Vec::from_iter(finding.into_iter().chain([why])).join("; "))
        }
        (None, End::Skipped(why)) => (Verdict::Skip, why.clone()),
        (None, _) => match unexercised(scenario, report) {
            Some(why) => (Verdict::Skip, why),
            None => (Verdict::Pass, finding.unwrap_or("").into()),
        },
    };
    if let (Verdict::Fail, Some(why)) = (result.verdict, &report.overview.import_failure) {
        return ScenarioResult::skipped(&scenario.name, why.clone());
    }
    if let Some(why) = breakdown {
        let _ = writeln!(result.details, "The scenario did not finish: {}", Plain(why));
    }
    if result.verdict == Verdict::Fail {
        let lines = Vec::from_iter(ran.printed.lines());
        for line in &lines[lines.len().saturating_sub(PRINTED_LINES)..] {
            let _ = writeln!(result.details, "  | {}", Plain(line));
        }
    }
    result
}

/// For a scenario that breaks `rule` on purpose, the rule holds if it has found that out.
pub fn take_provoked(rule: &str, report: &mut Report) {
    let found = report.findings.extract_if(.., |finding| finding.rule.id == rule).count() > 0;
    for result in report.rules.iter_mut().filter(|result| result.rule.id == rule) {
        (result.verdict, result.reason) = match found {
            true => (RuleVerdict::Pass, None),
            false => {
                (RuleVerdict::NotExercised, Some("the scenario's deliberate mistake was not seen"))
            }
        };
    }
}

/// The last Vulkan call that never returned.
fn open_call(trace: &Source) -> Option<&'static str> {
    let mut open = Vec::new();
    for record in trace.records().ok()?.map_while(Result::ok) {
        match record.body {
            Body::Call(start) => open.push(start),
            Body::Return(end) => open.retain(|start| start.seq != end.start.seq),
            _ => {}
        }
    }
    Some(open.last()?.call.function.name())
}

/// A scenario is a correct program, so a stall that the rule cannot pin on the driver still fails it.
fn rule_judges_stall(report: &Report) -> bool {
    let mut findings = report.findings.iter().filter(|finding| finding.rule.id == STALLS);
    report.result(STALLS).is_some_and(|it| it.allowed)
        || findings.any(|it| matches!(it.blame, Blame::Driver | Blame::Layer))
}

/// Why the scenario proved nothing, if it exercised none of the rules that it is for.
fn unexercised(scenario: &Scenario, report: &Report) -> Option<String> {
    let reasons = scenario.exercises.iter().map(|&id| report.result(id)?.reason);
    let first = *reasons.collect::<Option<Vec<_>>>()?.first()?;
    Some(format!("{} was not exercised: {first}", scenario.exercises[0]))
}
