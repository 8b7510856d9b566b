//! `wsitrace diff`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use wsitrace_traces::diff::{self, Detail, Options, Side};
use wsitrace_traces::source::Source;

use super::{Outcome, print, remark};

const EXAMPLES: &str = "\
Examples:
  wsitrace diff before.wsitrace after.wsitrace
  wsitrace diff app.golden bug-report.log --ignore set_title
  wsitrace diff a.wsitrace b.wsitrace --counts --only wl_surface";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace, a WAYLAND_DEBUG log or a golden; - is standard input
    a: PathBuf,
    /// What to compare it with
    b: PathBuf,
    /// One JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    form: FormArgs,
}

/// What a comparison looks at. A golden remembers it.
#[derive(clap::Args)]
#[command(next_help_heading = "What is compared")]
pub struct FormArgs {
    /// The number of times that a frame repeats counts too
    #[arg(long, conflicts_with = "exact")]
    counts: bool,
    /// Every record in its order, with ids and all arguments
    #[arg(long)]
    exact: bool,
    /// Only this interface, message, function or interface.message; * stands for any text
    #[arg(long, value_name = "PATTERN")]
    only: Vec<String>,
    /// Leave this out; 'vk*' leaves out the Vulkan calls but not their requests
    #[arg(long, value_name = "PATTERN")]
    ignore: Vec<String>,
    /// Only this client
    #[arg(long, value_name = "N")]
    client: Vec<u32>,
}

impl FormArgs {
    pub fn options(&self) -> Options {
        let detail = match (self.counts, self.exact) {
            (_, true) => Detail::Exact,
            (true, _) => Detail::Counts,
            _ => Detail::Folded,
        };
        let (only, ignore) = (self.only.clone(), self.ignore.clone());
        Options { detail, only, ignore, clients: self.client.clone() }
    }
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let stdin = Path::new("-");
    ensure!(args.a != stdin || args.b != stdin, "only one side can be standard input");
    // Each log is read through here, so the two are opened side by side.
    let (first, second) = std::thread::scope(|scope| {
        let second = scope.spawn(|| open(&args.b));
        (open(&args.a), second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let [(first, said_first), (second, said_second)] = [first?, second?];
    let diff = diff::compare([&first, &second], &args.form.options())?;
    [&said_first, &said_second, &diff.remarks].into_iter().flatten().for_each(remark);
    print(|out| match args.json {
        true => Ok(writeln!(out, "{}", diff.json())?),
        false => Ok(write!(out, "{diff:#}")?),
    })?;
    remark(diff.summary());
    Ok(if diff.is_equal() { Outcome::Clean } else { Outcome::Failed })
}

/// A side, and what was skipped or in doubt in it.
fn open(path: &Path) -> anyhow::Result<(Side, Vec<String>)> {
    let side = Side::of(Source::open(path)?)?;
    let remarks = if let Side::Trace(source) = &side { source.remarks()? } else { Vec::new() };
    Ok((side, remarks))
}
