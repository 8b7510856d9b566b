//! `wsitrace check`

use std::path::PathBuf;

use wsitrace_traces::report::Report;

use super::judge::JudgeArgs;
use super::{Outcome, open, print};
use crate::junit::{self, Junit};
use crate::overwrite::Guard;

const EXAMPLES: &str = "\
Examples:
  wsitrace check app.wsitrace --require present-commits
  WAYLAND_DEBUG=1 ./my-app 2>&1 | wsitrace check -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace or a WAYLAND_DEBUG log; - is standard input
    trace: PathBuf,
    /// Every rule's verdict and the findings, as JSON
    #[arg(long)]
    json: bool,
    /// Write a JUnit report, with a case for each rule
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Let --junit replace a file of another kind
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    judge: JudgeArgs,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let mut guard = Guard::new(args.force);
    guard.protect(&args.trace, "the trace itself");
    junit::reporting(args.junit.as_deref(), guard, |junit, _| check(&args, junit))
}

fn check(args: &Args, junit: &mut Junit) -> anyhow::Result<Outcome> {
    let policy = args.judge.policy()?;
    let report = Report::of(&open(&args.trace)?, &policy)?;
    junit.add_rules(&report);
    print(|out| match args.json {
        true => Ok(writeln!(out, "{}", report.to_json())?),
        false => Ok(write!(out, "{report:#}")?),
    })?;
    Ok(Outcome::failed_if(report.has_failed()))
}
