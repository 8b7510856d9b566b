//! `wsitrace export`

use std::path::PathBuf;

use anyhow::{bail, ensure};
use wsitrace_traces::diff::Options;
use wsitrace_traces::export::{Selection, write_html, write_perfetto};
use wsitrace_traces::note::Ending;
use wsitrace_traces::report::Report;

use super::diff::FormArgs;
use super::judge::JudgeArgs;
use super::{Outcome, open};
use crate::golden::{Update, broken_rules};
use crate::overwrite::{Guard, Kind};
use crate::session::Output;

const EXAMPLES: &str = "\
Examples:
  wsitrace export app.wsitrace --format html -o app.html
  wsitrace export app.wsitrace --format perfetto -o app.pftrace
  wsitrace export app.wsitrace --format golden -o app.golden --ignore set_title";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace or a WAYLAND_DEBUG log; - is standard input
    trace: PathBuf,
    /// What to convert it to
    #[arg(long, ignore_case = true, default_value = "html")]
    format: Format,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace a file of another kind; write the golden of a run that failed
    #[arg(long)]
    force: bool,
    /// Start the timeline at this record
    #[arg(long, value_name = "SEQ")]
    from: Option<u64>,
    /// End it with this record
    #[arg(long, value_name = "SEQ")]
    to: Option<u64>,
    #[command(flatten)]
    judge: JudgeArgs,
    #[command(flatten)]
    form: FormArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A timeline in one page that works offline
    Html,
    /// A timeline for Perfetto
    Perfetto,
    /// The normal form, for diff and run --expect
    Golden,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let (options, policy) = (args.form.options(), args.judge.policy()?);
    let source = open(&args.trace)?;
    let mut guard = Guard::new(args.force);
    guard.protect(&args.trace, "the trace itself");
    if args.format == Format::Golden {
        ensure!(args.from.or(args.to).is_none(), "a golden is of a whole trace: no --from or --to");
        if !args.force
            && let Some(why) = objection(&Report::of(&source, &policy)?)
        {
            bail!(
                "{} was not written: {why}; add --force to write it anyway",
                args.output.display()
            );
        }
        Update::prepare(&args.output, options, &mut guard)?.write(&source)?;
        return Ok(Outcome::Clean);
    }
    ensure!(
        options == Options::default(),
        "--counts, --exact, --only, --ignore and --client need --format golden"
    );
    let kind = if args.format == Format::Html { Kind::Timeline } else { Kind::Perfetto };
    let output = Output::at(&args.output)?;
    let report = Report::of(&source, &policy)?;
    let range = args.from.unwrap_or(0)..=args.to.unwrap_or(u64::MAX);
    let selection = Selection { source: &source, report: &report, range };
    let write = if args.format == Format::Html { write_html } else { write_perfetto };
    output.fill(|out| {
        write(&selection, out)?;
        // Last, so that nobody adds --force only to hear that there is nothing to export.
        guard.check(&args.output, kind)
    })?;
    Ok(Outcome::Clean)
}

/// Why this trace would make a bad golden.
fn objection(report: &Report) -> Option<String> {
    let overview = &report.overview;
    let is_cut =
        overview.setup.is_some() && matches!(overview.ending, None | Some(Ending::Failed(_)));
    broken_rules(report).or(is_cut.then(|| "the recording was cut short".into()))
}
