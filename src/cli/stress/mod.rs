//! `run --stress`: a seeded script for a user who has written none, shrunk to what it finds.

mod plan;
mod shrink;
mod trial;

use std::path::{Path, PathBuf};

use anyhow::bail;
use signal_hook::consts::SIGINT;
use wsitrace_tap::script::{Script, Step};
use wsitrace_traces::text::{Plain, count, signal_name};

use super::options::shell_word;
use super::record::Judged;
use super::remark;
use crate::overwrite::{Guard, Kind, STRESS_HEADER};
use crate::session::{Output, SessionConfig};
use shrink::Shrunk;
pub use trial::Rerun;
use trial::{Symptom, Trials};

pub struct Stress {
    seed: u64,
    script: Script,
}

impl Stress {
    pub fn apply(seed: Option<u64>, config: &mut SessionConfig) -> Self {
        let seed = seed.unwrap_or_else(|| fastrand::u64(1..100_000));
        remark(format_args!("--stress={seed}"));
        let script = &mut config.server.script;
        *script = Script::stress(seed);
        script.end_after_close = true;
        Self { seed, script: script.clone() }
    }

    /// Saves the script of a run that found something. With `rerun`, shrinks it first.
    pub fn save(&self, run: &Judged, rerun: Option<Rerun>, guard: &Guard) -> anyhow::Result<()> {
        let path = self.reserve(run, guard)?;
        let mut signal = None;
        if let Some((rerun, symptom)) = rerun.zip(Symptom::of(&run.report)) {
            let (rule, name) = (symptom.rule, shell_word(&path));
            remark(format_args!(
                "shrinking the script that gives {rule}; Ctrl+C keeps the best so far in {}",
                Plain(&name)
            ));
            let fired = symptom.observe(&run.source, &run.report)?.fired;
            let save = |steps: &[_]| self.write(Output::public(&path)?, steps.into(), "");
            let mut trials = Trials::new(rerun, symptom, save)?;
            let Shrunk { steps, repeats } = shrink::shrink(&self.script.steps, fired, &mut trials)?;
            signal = trials.signal();
            let (now, before) = (count(steps.len() as u64, "step"), self.script.steps.len());
            let result = match repeats {
                Some((hits, runs)) => {
                    format!("{now} of {before}, which gave {rule} in {hits} of {runs} runs")
                }
                None => format!("{now} of {before}, when shrinking was interrupted"),
            };
            self.write(Output::public(&path)?, steps, &format!("# {result}\n"))?;
            remark(format_args!("the script has {result}"));
        }
        remark(format_args!("to repeat this, use --script {}", Plain(&shell_word(&path))));
        match signal.filter(|signal| *signal != SIGINT && !run.report.run_has_failed()) {
            Some(signal) => bail!("{} ended the shrinking", signal_name(signal)),
            None => Ok(()),
        }
    }

    /// Writes the whole script beside the trace, or if that is no file, in the temporary folder.
    fn reserve(&self, run: &Judged, guard: &Guard) -> anyhow::Result<PathBuf> {
        let (trace, stem) = (&run.path, format!("stress-{}", self.seed));
        let folder = trace.parent().filter(|_| trace.is_file());
        let usual = folder.map(|folder| folder.join(format!("{stem}.toml")));
        // The user has not named this file, so --force is not meant for it.
        let is_free = |path: &PathBuf| {
            guard.input(path).is_none() && Guard::strict().check(path, Kind::StressScript).is_ok()
        };
        let unique = |folder: &Path| Output::unique(folder, &stem, "toml");
        let output = match usual.filter(|path| !run.had_company && is_free(path)) {
            Some(path) => Output::public(&path),
            None => unique(folder.unwrap_or(&std::env::temp_dir())),
        };
        let output = output.or_else(|_| unique(&std::env::temp_dir()))?;
        let path = output.name().into();
        self.write(output, self.script.steps.clone(), "").map(|()| path)
    }

    fn write(&self, output: Output, steps: Vec<Step>, comment: &str) -> anyhow::Result<()> {
        let script = Script { steps, ..self.script.clone() }.to_toml();
        output.fill(|out| Ok(write!(out, "{STRESS_HEADER}{}\n{comment}{script}", self.seed)?))
    }
}
