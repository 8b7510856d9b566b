//! Comparing a recording with a golden file, and writing that file.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use wsitrace_traces::diff::{self, Diff, Form, Options, Side};
use wsitrace_traces::report::Report;
use wsitrace_traces::source::Source;

use crate::overwrite::{Guard, Kind, is_blank};
use crate::session::Output;

/// How many lines of a diff a failed test prints.
pub const SHOWN_LINES: usize = 200;

/// A golden that has been read, so that a bad one is known before any program runs.
pub struct Expected(Side);

impl Expected {
    /// `cure` says how to write one.
    pub fn open(path: &Path, cure: &str) -> anyhow::Result<Self> {
        let name = path.display();
        ensure!(path.exists(), "{name}: there is no such golden; {cure}");
        ensure!(!is_blank(path), "{name}: this golden is empty; {cure}");
        match Side::of(Source::open(path)?)? {
            Side::Trace(_) => bail!("{name}: not a golden: it has no \"wsitrace golden\" line"),
            golden => Ok(Self(golden)),
        }
    }

    pub fn compare(&self, trace: &Source, options: &Options) -> anyhow::Result<Diff> {
        Ok(diff::compare([&self.0, &Side::Trace(trace.clone())], options)?)
    }
}

/// A golden that is about to be written. What is there stays until then.
pub struct Update {
    output: Output,
    options: Options,
}

impl Update {
    /// Without options of its own, it keeps those of the golden that it replaces.
    pub fn prepare(path: &Path, mut options: Options, guard: &mut Guard) -> anyhow::Result<Self> {
        guard.check(path, Kind::Golden)?;
        if path.is_file() {
            if let Ok(Side::Golden(_, old)) = Source::open(path).and_then(Side::of)
                && options == Options::default()
            {
                options = old.options().clone();
            }
        } else if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(Self { output: Output::at(path)?, options })
    }

    pub fn write(self, trace: &Source) -> anyhow::Result<()> {
        let form = Form::of(trace, &self.options)?;
        ensure!(
            !form.is_empty(),
            "no golden was written: {} has no request or Vulkan call that the filters keep",
            trace.name()
        );
        // Unlike a trace, it is meant for a repository.
        self.output.file()?.set_permissions(Permissions::from_mode(0o644))?;
        self.output.fill(|out| Ok(out.write_all(form.to_golden()?.as_bytes())?))
    }
}

/// Why a trace should not become the standard for other runs, if it broke a rule.
pub fn broken_rules(report: &Report) -> Option<String> {
    let failed = Vec::from_iter(report.failures().map(|result| result.rule.id));
    (!failed.is_empty()).then(|| format!("the run failed under {}", failed.join(", ")))
}
