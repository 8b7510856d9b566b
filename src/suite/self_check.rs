//! Proves that the suite can fail: each fault of the reference WSI must be caught by its own rule,
//! in a scenario that is clean without the fault.

use std::io::{self, Write};
use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::{Value, json};
use wsitrace_channel::observation::NO_PIXELS;
use wsitrace_client::scenarios;
use wsitrace_preload::{FAULTS, Fault, Wsi};
use wsitrace_traces::text::{Plain, count};

use super::result::Verdict;
use super::summary::{BAD, DOUBTFUL, GOOD};
use super::{Runner, pool};
use crate::junit::{Case, Junit};

/// As `--json` prints it. A fault that was caught is a pass.
#[derive(Serialize)]
struct Trial {
    fault: &'static str,
    rule: &'static str,
    verdict: Verdict,
    /// The one that caught it.
    scenario: Option<String>,
    /// The finding, or why there is none.
    reason: String,
    seconds: f64,
}

pub struct SelfCheck(Vec<Trial>);

/// The faults whose names or rules contain one of `filters`, or all.
pub fn matching(filters: &[String]) -> Result<Vec<&'static Fault>> {
    let finds = |filter: &String, it: &Fault| it.name.contains(filter) || it.rule.contains(filter);
    for filter in filters {
        ensure!(
            FAULTS.iter().any(|fault| finds(filter, fault)),
            "no fault or rule contains {filter:?}; `wsitrace suite --self-check --list` gives them"
        );
    }
    let wanted = |it: &&Fault| filters.is_empty() || filters.iter().any(|filter| finds(filter, it));
    Ok(FAULTS.iter().filter(wanted).collect())
}

impl SelfCheck {
    pub fn run(runner: &Runner, faults: &[&'static Fault]) -> Result<Self> {
        let job = |&fault: &&'static Fault| {
            let start = Instant::now();
            let (verdict, scenario, reason) = try_fault(runner, fault)?;
            let (rule, seconds) = (fault.rule, start.elapsed().as_secs_f64());
            Ok(Trial { fault: fault.name, rule, verdict, scenario, reason, seconds })
        };
        pool::run_all(faults, runner.jobs, |fault| fault.name, job).map(Self)
    }

    pub fn is_clean(&self) -> bool {
        self.count(Verdict::Fail) == 0
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.0.iter().filter(|trial| trial.verdict == verdict).count()
    }

    pub fn json(&self) -> Value {
        json!({ "faults": self.0 })
    }

    pub fn add_to(&self, junit: &mut Junit) {
        for trial in &self.0 {
            junit.add(Case {
                seconds: trial.seconds,
                ..Case::new(trial.fault, trial.verdict, &trial.reason)
            });
        }
    }

    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        for Trial { fault, rule, verdict, scenario, reason, .. } in &self.0 {
            let (style, word) = match verdict {
                Verdict::Pass => (GOOD, "caught"),
                Verdict::Fail => (BAD, "missed"),
                Verdict::Skip => (DOUBTFUL, "skip"),
            };
            let how = Plain(scenario.as_ref().unwrap_or(reason));
            writeln!(out, "{style}{word:<6}{style:#} {fault:<20} {rule:<24} {how}")?;
        }
        let [caught, missed, skipped] =
            [Verdict::Pass, Verdict::Fail, Verdict::Skip].map(|verdict| self.count(verdict));
        let faults = count(self.0.len() as u64, "fault");
        writeln!(out, "\n{faults}: {caught} caught, {missed} missed, {skipped} skipped")
    }
}

/// Goes through the scenarios that are meant for the fault's rule, until one catches it.
fn try_fault(runner: &Runner, fault: &'static Fault) -> Result<(Verdict, Option<String>, String)> {
    if fault.needs_pixels() && runner.session.drm_shim.is_some() {
        return Ok((Verdict::Skip, None, NO_PIXELS.into()));
    }
    let rule = fault.rule;
    let mut candidates = scenarios::all();
    candidates.retain(|scenario| scenario.exercises.contains(&rule));
    // Those that are mainly about the rule come first.
    candidates.sort_by_key(|scenario| scenario.exercises.iter().position(|&it| it == rule));
    let mut reason = format!("no scenario exercises {rule}");
    let without_fault =
        if fault.is_on_x11() { Wsi::Driver } else { Wsi::Reference { fault: None } };
    let mut tried = candidates.is_empty();
    for scenario in candidates {
        let faulty = runner.run(&scenario, Wsi::Reference { fault: Some(fault) })?;
        if !faulty.broke(rule) && faulty.verdict != Verdict::Skip {
            (tried, reason) = (true, format!("{rule} found nothing"));
            continue;
        }
        let (name, sound) = (&scenario.name, runner.run(&scenario, without_fault)?);
        reason = match sound.verdict {
            Verdict::Skip if tried => continue,
            Verdict::Skip => sound.reason,
            _ if sound.verdict == Verdict::Fail || sound.broke(rule) => {
                let reason = format!("{name} is not clean without the fault: {}", sound.reason);
                return Ok((Verdict::Fail, None, reason));
            }
            _ if faulty.broke(rule) => {
                return Ok((Verdict::Pass, Some(scenario.name), faulty.reason));
            }
            _ => {
                tried = true;
                format!("with the fault, {name} is skipped: {}", faulty.reason)
            }
        };
    }
    Ok((if tried { Verdict::Fail } else { Verdict::Skip }, None, reason))
}
