//! `wsitrace stats`

use std::path::PathBuf;

use wsitrace_traces::stats::Stats;

use super::{Outcome, open, print, remark};

const EXAMPLES: &str = "\
Examples:
  wsitrace stats app.wsitrace
  wsitrace stats app.wsitrace --json | jq '.surfaces[0].commit_to_screen.p99_ns'";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace or a WAYLAND_DEBUG log; - is standard input
    trace: PathBuf,
    /// One JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let stats = Stats::of(&open(&args.trace)?)?;
    print(|out| match args.json {
        true => Ok(writeln!(out, "{}", serde_json::to_string(&stats)?)?),
        false => Ok(write!(out, "{stats:#}")?),
    })?;
    if stats.cut {
        remark("the trace was cut: it ends before its recording did");
    }
    Ok(Outcome::Clean)
}
