//! A run of the suite, as text, JSON and JUnit.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use anstyle::{AnsiColor, Style};
use anyhow::{Context, Result};
use serde_json::{Value, json};
use wsitrace_client::scenarios::Scenario;
use wsitrace_traces::rules;
use wsitrace_traces::text::{Plain, count};

use super::baseline::Baseline;
use super::result::{Device, ScenarioResult, Verdict};
use super::{Runner, pool};
use crate::junit::{Case, Junit};

pub(super) const GOOD: Style = AnsiColor::Green.on_default();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(super) const DOUBTFUL: Style = AnsiColor::Yellow.on_default();

pub struct Summary<'a> {
    runner: &'a Runner,
    results: Vec<ScenarioResult>,
    seconds: f64,
}

impl<'a> Summary<'a> {
    pub fn run(runner: &'a Runner, mut scenarios: Vec<Scenario>) -> Result<Self> {
        let start = Instant::now();
        scenarios.sort_by_key(|scenario| !scenario.slow);
        let job = |scenario: &Scenario| runner.run(scenario, runner.wsi);
        let mut results = pool::run_all(&scenarios, runner.jobs, |it| &it.name, job)?;
        results.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(Self { runner, results, seconds: start.elapsed().as_secs_f64() })
    }

    pub fn apply(&mut self, baseline: &Baseline) {
        for result in &mut self.results {
            result.known = baseline.covers(result);
            result.newly_skipped = result.verdict == Verdict::Skip && baseline.passed(&result.name);
        }
    }

    pub fn update_baseline(&self, path: &Path) -> Result<()> {
        Baseline::update(path, &self.results)
            .with_context(|| format!("cannot update {}", path.display()))
    }

    pub fn is_clean(&self) -> bool {
        self.with(Verdict::Fail).all(|result| result.known)
            && !self.results.iter().any(|result| result.newly_skipped)
            && self.unmet().is_empty()
    }

    /// The commonest reason, if every scenario was skipped.
    pub fn all_skipped(&self) -> Option<&str> {
        let reasons = self.results.iter().map(|result| result.reason.as_str());
        let commonest =
            reasons.clone().max_by_key(|it| reasons.clone().filter(|r| r == it).count());
        commonest.filter(|_| self.with(Verdict::Skip).count() == self.results.len())
    }

    fn with(&self, verdict: Verdict) -> impl Iterator<Item = &ScenarioResult> {
        self.results.iter().filter(move |result| result.verdict == verdict)
    }

    /// The required rules that no scenario exercised.
    fn unmet(&self) -> Vec<&str> {
        let required = self.runner.policy.require.iter().map(|rule| rule.id);
        required.filter(|rule| !self.results.iter().any(|it| it.exercised.contains(rule))).collect()
    }

    /// In the order of their first scenarios. There can be several, as when one cannot present to X11.
    fn devices(&self) -> Vec<&Device> {
        let mut devices = Vec::new();
        for device in self.results.iter().filter_map(|result| result.device.as_ref()) {
            if !devices.contains(&device) {
                devices.push(device);
            }
        }
        devices
    }

    /// What was tested.
    fn subject(&self) -> Vec<(&'static str, String)> {
        let mut subject = Vec::new();
        for Device { device, driver } in self.devices() {
            subject.extend([("device", device.clone()), ("driver", driver.clone())]);
        }
        subject.extend(self.runner.describe());
        if let Some(why) = self.results.iter().find_map(|result| result.only_linear.as_ref()) {
            subject.push(("dmabufs", format!("only linear ones were offered, because {why}")));
        }
        subject
    }

    /// Each rule's worst verdict in any scenario.
    fn rules(&self) -> impl Iterator<Item = Value> {
        rules::all().map(|rule| {
            let count = |list: fn(&ScenarioResult) -> &[&str]| {
                self.results.iter().filter(|result| list(result).contains(&rule.id)).count()
            };
            let scenarios = count(|it| &it.exercised);
            let verdict = match (count(|it| &it.failed), count(|it| &it.warned), scenarios) {
                (1.., _, _) => "fail",
                (_, 1.., _) => "warn",
                (_, _, 1..) => "pass",
                _ => "not-exercised",
            };
            json!({ "rule": rule.id, "verdict": verdict, "scenarios": scenarios })
        })
    }

    pub fn json(&self) -> Value {
        let mut all = json!({});
        // Of several devices, these fields name the first.
        for (name, value) in self.subject() {
            if all.get(name).is_none() {
                all[name] = value.into();
            }
        }
        all["devices"] = json!(self.devices());
        all["seconds"] = json!(self.seconds);
        all["scenarios"] = json!(self.results);
        for (index, result) in self.results.iter().enumerate() {
            if result.verdict == Verdict::Fail {
                all["scenarios"][index]["repeat"] = self.runner.repeat(&result.name).into();
            }
        }
        all["rules"] = self.rules().collect();
        all["unmet"] = self.unmet().into();
        all
    }

    pub fn add_to(&self, junit: &mut Junit) {
        junit.add_properties(&self.subject());
        for result in &self.results {
            let verdict = match result.verdict {
                // JUnit has no word for an expected failure.
                Verdict::Fail if result.known => Verdict::Skip,
                _ if result.newly_skipped => Verdict::Fail,
                verdict => verdict,
            };
            let device = result.device.iter();
            junit.add(Case {
                details: self.details(result),
                seconds: result.seconds,
                properties: device
                    .flat_map(|it| [("device", &*it.device), ("driver", &*it.driver)])
                    .collect(),
                ..Case::new(&result.name, verdict, &result.reason)
            });
        }
        for rule in self.unmet() {
            junit.add(Case::new(
                rule,
                Verdict::Fail,
                "this rule is required, and no scenario exercised it",
            ));
        }
    }

    fn details(&self, result: &ScenarioResult) -> String {
        let mut text = result.details.clone();
        if let Some(trace) = &result.trace {
            text += &format!("trace:  {}\n", Plain(trace));
        }
        if result.verdict == Verdict::Fail {
            text += &format!("repeat: {}\n", Plain(&self.runner.repeat(&result.name)));
        }
        match (result.known, result.verdict) {
            (true, Verdict::Fail) => format!("A known failure.\n{text}"),
            (true, Verdict::Pass) => format!("It now passes; take it out of the baseline.\n{text}"),
            (true, Verdict::Skip) => format!("A known failure, which is now skipped.\n{text}"),
            _ if result.newly_skipped => {
                format!(
                    "It passed in the baseline, and is now skipped. If that is right, add --update.\n{text}"
                )
            }
            _ => text,
        }
    }

    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let has_several_devices = self.devices().len() > 1;
        for result in &self.results {
            let (style, word, mut remark) = match (result.verdict, result.known) {
                _ if result.newly_skipped => {
                    (BAD, "fail", format!("now skipped: {}", result.reason))
                }
                (Verdict::Skip, _) => continue,
                (Verdict::Fail, false) => (BAD, "fail", causes(result)),
                (Verdict::Fail, true) => (DOUBTFUL, "known", causes(result)),
                (Verdict::Pass, true) => (DOUBTFUL, "pass", "now passes".into()),
                (Verdict::Pass, _) if result.warned.is_empty() => (GOOD, "pass", String::new()),
                (Verdict::Pass, _) => (DOUBTFUL, "warn", result.warned.join(", ")),
            };
            if let Some(Device { device, .. }) =
                result.device.as_ref().filter(|_| has_several_devices)
            {
                remark = format!("[{device}] {remark}");
            }
            let line = format!("{:<42} {}", result.name, Plain(&remark));
            writeln!(out, "{style}{word:<5}{style:#} {}", line.trim_end())?;
        }
        let mut skips = BTreeMap::<_, Vec<_>>::new();
        self.with(Verdict::Skip)
            .filter(|it| !it.newly_skipped)
            .for_each(|it| skips.entry(&it.reason).or_default().push(&it.name));
        for (reason, name) in skips.iter().flat_map(|(r, all)| all.iter().map(move |it| (r, it))) {
            writeln!(out, "{DOUBTFUL}skip{DOUBTFUL:#}  {name:<42} {}", Plain(reason))?;
        }
        for result in &self.results {
            let details = self.details(result);
            if !details.is_empty() && (result.verdict, result.known) != (Verdict::Fail, true) {
                let bold = Style::new().bold();
                write!(out, "\n{bold}── {}{bold:#}\n{details}", result.name)?;
            }
        }
        writeln!(out)?;
        for (name, value) in self.subject() {
            writeln!(out, "{:<12}{}", format!("{name}:"), Plain(&value))?;
        }
        if has_several_devices {
            writeln!(
                out,
                "{DOUBTFUL}note{DOUBTFUL:#}: the scenarios ran on different devices; choose one with --device"
            )?;
        }
        for rule in self.unmet() {
            writeln!(out, "{BAD}fail{BAD:#}: {rule} is required, and no scenario exercised it")?;
        }
        writeln!(out, "{}", self.totals())
    }

    fn totals(&self) -> String {
        let part = |verdict, word: &str, note: &str| {
            let all = self.with(verdict).count();
            match self
                .with(verdict)
                .filter(|it| it.newly_skipped || it.known && verdict != Verdict::Skip)
                .count()
            {
                0 => format!("{all} {word}"),
                noted => format!("{all} {word} ({noted} {note})"),
            }
        };
        format!(
            "{} in {:.1} s: {}, {}, {}",
            count(self.results.len() as u64, "scenario"),
            self.seconds,
            part(Verdict::Pass, "passed", "in the baseline"),
            part(Verdict::Fail, "failed", "known"),
            part(Verdict::Skip, "skipped", "used to pass"),
        )
    }
}

fn causes(result: &ScenarioResult) -> String {
    if result.failed.is_empty() { result.reason.clone() } else { result.failed.join(", ") }
}
