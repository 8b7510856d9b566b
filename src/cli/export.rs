//! `wsitrace export`

use std::path::PathBuf;

use anyhow::ensure;
use wsitrace_traces::diff::Options;

use super::diff::FormArgs;
use super::{Outcome, open};
use crate::golden::Update;

const EXAMPLES: &str = "\
Examples:
  wsitrace export app.wsitrace --format golden -o app.golden --ignore set_title";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace or a WAYLAND_DEBUG log; - is standard input
    trace: PathBuf,
    #[arg(long, ignore_case = true)]
    format: Format,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    form: FormArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// The normal form, for diff and run --expect
    Golden,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let source = open(&args.trace)?;
    let options = args.form.options();
    ensure!(
        args.format == Format::Golden || options == Options::default(),
        "--counts, --exact, --only, --ignore and --client need --format golden"
    );
    Update::prepare(&args.output, options)?.write(&source)?;
    Ok(Outcome::Clean)
}
