//! `--expect` and `--update` of `wsitrace run`.

use std::path::PathBuf;

use anyhow::ensure;
use wsitrace_compositor::BackendKind;
use wsitrace_traces::diff::Options;
use wsitrace_traces::note::Ending;
use wsitrace_traces::text::Plain;

use super::diff::FormArgs;
use super::record::Judged;
use super::{Outcome, remark};
use crate::golden::{Expected, SHOWN_LINES, Update, broken_rules};
use crate::junit::{Case, Junit};
use crate::overwrite::Guard;
use crate::suite::Verdict;

const GOLDEN: &str = "the golden";

#[derive(clap::Args)]
#[command(next_help_heading = "Regression test")]
pub struct ExpectArgs {
    /// Fail unless the run matches this golden; the backend is then headless by default
    #[arg(long, value_name = "GOLDEN")]
    expect: Option<PathBuf>,
    /// Write the golden instead, if the program succeeds and breaks no rule
    #[arg(long, requires = "expect")]
    update: bool,
    #[command(flatten)]
    form: FormArgs,
}

pub enum Expectation {
    None,
    Compare(Expected, Options),
    Write { update: Update, name: String, is_forced: bool },
}

impl ExpectArgs {
    /// A desktop would bring its own sizes, scale and input into the golden.
    pub fn default_backend(&self) -> BackendKind {
        match self.expect {
            Some(_) => BackendKind::Headless,
            None => BackendKind::for_this_environment(),
        }
    }

    pub fn protect(&self, guard: &mut Guard) {
        self.expect.iter().for_each(|golden| guard.protect(golden, GOLDEN));
    }

    pub fn prepare(&self, guard: &mut Guard) -> anyhow::Result<Expectation> {
        let options = self.form.options();
        let Some(path) = &self.expect else {
            ensure!(
                options == Options::default(),
                "--counts, --exact, --only, --ignore and --client need --expect GOLDEN"
            );
            return Ok(Expectation::None);
        };
        if !self.update {
            return Ok(Expectation::Compare(
                Expected::open(path, "write it with --update")?,
                options,
            ));
        }
        guard.unprotect(GOLDEN);
        let update = Update::prepare(path, options, guard)?;
        let name = Plain(&path.to_string_lossy()).to_string();
        Ok(Expectation::Write { update, name, is_forced: guard.is_forced() })
    }
}

impl Expectation {
    pub fn settle(self, run: &Judged, junit: &mut Junit) -> anyhow::Result<Outcome> {
        let (holds, summary, details) = match self {
            Self::None => return Ok(Outcome::Clean),
            Self::Write { update, name, is_forced } => {
                match objection(run).filter(|_| !is_forced) {
                    Some(why) => {
                        let text = format!(
                            "{name} was not written: {why}; add --force to write it anyway"
                        );
                        (false, text, String::new())
                    }
                    None => {
                        update.write(&run.source)?;
                        (true, format!("wrote {name}"), String::new())
                    }
                }
            }
            Self::Compare(golden, options) => {
                let diff = golden.compare(&run.source, &options)?;
                super::tell(format_args!("{diff:#.SHOWN_LINES$}"));
                diff.remarks.iter().for_each(remark);
                let cure = if diff.is_equal() { "" } else { "; if that is right, add --update" };
                (diff.is_equal(), diff.summary() + cure, format!("{diff:.SHOWN_LINES$}"))
            }
        };
        remark(&summary);
        let verdict = if holds { Verdict::Pass } else { Verdict::Fail };
        junit.add(Case { details, ..Case::new("golden", verdict, &summary) });
        Ok(Outcome::failed_if(!holds))
    }
}

fn objection(Judged { report, .. }: &Judged) -> Option<String> {
    let succeeded = report.overview.ending != Some(Ending::Interrupted) && !report.run_has_failed();
    broken_rules(report).or((!succeeded).then(|| "the program did not succeed".into()))
}
