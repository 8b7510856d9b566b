//! The failures that are known, and the passes that must not turn into skips.
//!
//! A line names a scenario, and may go on to name the rules that it is known to break, or to say
//! `pass`. `#` starts a comment. What `suite --json` printed is a baseline too.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use wsitrace_client::scenarios;
use wsitrace_traces::decode_text::read_text;
use wsitrace_traces::rules;

use super::result::{ScenarioResult, Verdict};
use crate::session::Output;

const MAX_SIZE: usize = 4 << 20;
/// Stands with the rules, for a scenario that crashed, timed out or gave up.
const UNFINISHED: &str = "unfinished";
const PASS: &str = "pass";

#[derive(Debug, Default, PartialEq)]
pub struct Baseline {
    /// What each scenario is known for. An empty list covers any failure.
    known: BTreeMap<String, Vec<String>>,
    passes: BTreeSet<String>,
    /// The lines that were left out, and why.
    pub remarks: Vec<String>,
}

impl Baseline {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || Self::parse(&read_text(File::open(path)?, MAX_SIZE)?);
        read().with_context(|| path.display().to_string())
    }

    /// Whether the file lists a scenario, or has nothing but comments.
    pub fn is_one(path: &Path) -> bool {
        let Ok(text) = File::open(path).and_then(|file| read_text(file, MAX_SIZE)) else {
            return false;
        };
        match Self::parse(&text) {
            Ok(it) => it.remarks.is_empty() || !it.known.is_empty() || !it.passes.is_empty(),
            // Only a line that names a scenario can be wrong.
            Err(_) => !text.trim_start().starts_with('{'),
        }
    }

    fn parse(text: &str) -> Result<Self> {
        if text.trim_start().starts_with('{') {
            return Self::parse_json(text).context("it is not what `suite --json` prints");
        }
        let (mut baseline, all) = (Self::default(), scenarios::all());
        for (number, line) in (1..).zip(text.to_lowercase().lines()) {
            let line = line.split('#').next().unwrap_or_default();
            let words = line.split(|it: char| it.is_whitespace() || ",;:\"".contains(it));
            let mut words = words.filter(|word| !word.is_empty()).peekable();
            let Some(name) = words.next() else { continue };
            if !all.iter().any(|scenario| scenario.name == name) {
                baseline.remarks.push(format!("line {number}: {name:?} is no scenario; ignored"));
                continue;
            }
            if words.peek() == Some(&PASS) {
                baseline.passes.insert(name.into());
                continue;
            }
            let causes = baseline.known.entry(name.into()).or_default();
            // "name,Fail" is how deqp-runner's lists are written.
            for word in words.filter(|word| !["fail", "crash", "timeout"].contains(word)) {
                if word != UNFINISHED && rules::named(word).is_err() {
                    bail!("line {number}: {word:?} is no rule; a comment starts with #");
                }
                causes.push(word.into());
            }
        }
        Ok(baseline)
    }

    fn parse_json(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Printed {
            scenarios: Vec<Entry>,
        }
        #[derive(Deserialize)]
        struct Entry {
            name: String,
            verdict: Verdict,
            #[serde(default)]
            failed: Vec<String>,
            #[serde(default)]
            unfinished: bool,
        }
        let entries = serde_json::from_str::<Printed>(text)?.scenarios;
        let passes = entries.iter().filter(|entry| entry.verdict == Verdict::Pass);
        let passes = passes.map(|entry| entry.name.clone()).collect();
        let known =
            entries.into_iter().filter(|entry| entry.verdict == Verdict::Fail).map(|mut entry| {
                entry.failed.extend(entry.unfinished.then(|| UNFINISHED.into()));
                (entry.name, entry.failed)
            });
        Ok(Self { known: known.collect(), passes, remarks: Vec::new() })
    }

    /// Whether `result` is listed, and fails in no way that is not.
    pub(super) fn covers(&self, result: &ScenarioResult) -> bool {
        self.known.get(&result.name).is_some_and(|known| {
            known.is_empty() || causes(result).all(|cause| known.iter().any(|it| it == cause))
        })
    }

    pub(super) fn passed(&self, name: &str) -> bool {
        self.passes.contains(name)
    }

    /// Makes the file at `path` list today's failures and passes. The lines of scenarios that were
    /// not run or end as before stay as they are, and so do comments and skipped known failures.
    pub(super) fn update(path: &Path, results: &[ScenarioResult]) -> Result<()> {
        let old = if Self::is_one(path) {
            read_text(File::open(path)?, MAX_SIZE)?
        } else {
            String::new()
        };
        if old.trim_start().starts_with('{') {
            bail!("it is JSON, which `suite --json` writes");
        }
        let mut due = Vec::from_iter(results.iter().filter(|it| it.verdict != Verdict::Skip));
        due.sort_by_key(|result| result.verdict == Verdict::Pass);
        let mut text = String::new();
        for line in old.lines() {
            let listed = Self::parse(line)?;
            let is_listed = |it: &&ScenarioResult| {
                listed.known.contains_key(&it.name) || listed.passed(&it.name)
            };
            if let Some(result) = results.iter().find(is_listed) {
                let still_holds = match result.verdict {
                    Verdict::Pass => listed.passed(&result.name),
                    Verdict::Fail | Verdict::Skip => listed.covers(result),
                };
                if !still_holds {
                    continue;
                }
                due.retain(|it| it.name != result.name);
            }
            writeln!(text, "{line}")?;
        }
        for result in due {
            let words = causes(result).chain((result.verdict == Verdict::Pass).then_some(PASS));
            writeln!(text, "{} {}", result.name, Vec::from_iter(words).join(" "))?;
        }
        Output::public(path)?.fill(|out| Ok(out.write_all(text.as_bytes())?))
    }
}

fn causes(result: &ScenarioResult) -> impl Iterator<Item = &'static str> {
    result.failed.iter().copied().chain(result.unfinished.then_some(UNFINISHED))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HIDDEN: &str = "wayland/fifo/hidden";

    fn failure(name: &str, failed: &[&'static str], unfinished: bool) -> ScenarioResult {
        let blank = ScenarioResult::skipped(name, String::new());
        ScenarioResult { verdict: Verdict::Fail, failed: failed.into(), unfinished, ..blank }
    }

    #[test]
    fn a_known_rule_does_not_hide_a_new_one_or_a_crash() {
        let baseline = Baseline::parse("wayland/fifo/hidden call-returns").unwrap();
        assert!(baseline.covers(&failure(HIDDEN, &["call-returns"], false)));
        assert!(!baseline.covers(&failure(HIDDEN, &["call-returns", "window-size"], false)));
        assert!(!baseline.covers(&failure(HIDDEN, &[], true)));
        assert!(!baseline.covers(&failure("wayland/fifo/order", &["call-returns"], false)));
    }

    #[test]
    fn a_bare_name_covers_any_failure() {
        for text in [HIDDEN, "wayland/fifo/hidden,Fail", "  Wayland/FIFO/hidden # hangs\n\n"] {
            let baseline = Baseline::parse(text).unwrap();
            assert!(baseline.covers(&failure(HIDDEN, &["window-size"], true)), "{text}");
        }
    }

    #[test]
    fn a_title_is_remarked_on_and_a_misspelt_rule_is_refused() {
        let baseline = Baseline::parse("Known failures\nwayland/fifo/hidden").unwrap();
        assert_eq!(baseline.remarks, ["line 1: \"known\" is no scenario; ignored"]);
        assert_eq!(baseline.known.len(), 1);
        let error = Baseline::parse("\nwayland/fifo/hidden call-return").unwrap_err();
        assert!(error.to_string().starts_with("line 2: \"call-return\" is no rule"));
    }

    #[test]
    fn an_update_keeps_comments_and_what_was_not_tried() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let old = "# ours\nwayland/fifo/hidden # bug 7\nwayland/fifo/order\nmir/resize\n";
        std::fs::write(&file, old).unwrap();
        let results = [
            failure(HIDDEN, &["call-returns"], false),
            ScenarioResult { verdict: Verdict::Pass, ..failure("wayland/fifo/order", &[], false) },
            ScenarioResult::skipped("mir/resize", String::new()),
            failure("wayland/fifo/scale", &["window-size"], true),
        ];
        Baseline::update(file.path(), &results).unwrap();
        let new = "# ours\nwayland/fifo/hidden # bug 7\nmir/resize\n\
                   wayland/fifo/scale window-size unfinished\nwayland/fifo/order pass\n";
        assert_eq!(std::fs::read_to_string(&file).unwrap(), new);
    }
}
