//! `--expect` and `--update` of `wsitrace run`.

use std::path::PathBuf;

use anyhow::ensure;
use wsitrace_compositor::BackendKind;
use wsitrace_traces::diff::Options;
use wsitrace_traces::source::Source;
use wsitrace_traces::text::Plain;

use super::diff::FormArgs;
use super::{Outcome, remark};
use crate::golden::{Expected, SHOWN_LINES, Update};

#[derive(clap::Args)]
#[command(next_help_heading = "Regression test")]
pub struct ExpectArgs {
    /// Fail unless the run matches this golden; the backend is then headless by default
    #[arg(long, value_name = "GOLDEN")]
    expect: Option<PathBuf>,
    /// Write the golden instead, if the program succeeds
    #[arg(long, requires = "expect")]
    update: bool,
    #[command(flatten)]
    form: FormArgs,
}

pub enum Expectation {
    None,
    Compare(Expected, Options),
    Write(Update, String),
}

impl ExpectArgs {
    /// A desktop would bring its own sizes, scale and input into the golden.
    pub fn default_backend(&self) -> BackendKind {
        match self.expect {
            Some(_) => BackendKind::Headless,
            None => BackendKind::for_this_environment(),
        }
    }

    pub fn prepare(&self) -> anyhow::Result<Expectation> {
        let options = self.form.options();
        let Some(path) = &self.expect else {
            ensure!(
                options == Options::default(),
                "--counts, --exact, --only, --ignore and --client need --expect GOLDEN"
            );
            return Ok(Expectation::None);
        };
        Ok(match self.update {
            true => Expectation::Write(Update::prepare(path, options)?, path.display().to_string()),
            false => Expectation::Compare(Expected::open(path, "write it with --update")?, options),
        })
    }
}

impl Expectation {
    /// `completed` says that the program ran to its end and succeeded.
    pub fn settle(self, trace: &Source, completed: bool) -> anyhow::Result<Outcome> {
        match self {
            Self::None => {}
            Self::Write(update, name) if completed => {
                update.write(trace)?;
                remark(format_args!("wrote {}", Plain(&name)));
            }
            Self::Write(_, name) => {
                remark(format_args!(
                    "{} was not written: the program did not succeed",
                    Plain(&name)
                ));
                return Ok(Outcome::Failed);
            }
            Self::Compare(golden, options) => {
                let diff = golden.compare(trace, &options)?;
                super::tell(format_args!("{diff:#.SHOWN_LINES$}"));
                diff.remarks.iter().for_each(remark);
                if !diff.is_equal() {
                    remark(format_args!("{}; if that is right, add --update", diff.summary()));
                    return Ok(Outcome::Failed);
                }
                remark(diff.summary());
            }
        }
        Ok(Outcome::Clean)
    }
}
