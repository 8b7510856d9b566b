//! The command line: one module for each command.

mod check;
mod client;
mod diff;
mod doctor;
mod expect;
mod export;
mod judge;
mod manual;
mod options;
mod record;
mod rules;
mod run;
mod serve;
mod show;
mod stats;
mod stress;
mod suite;
mod supervise;

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use wsitrace_traces::source::Source;
use wsitrace_traces::text::Plain;

use crate::junit;
use crate::overwrite::Guard;

const AFTER_HELP: &str = "\
Examples:
  wsitrace run -- vkcube-wayland --c 60    Record a program and judge it
  wsitrace show wsitrace.wsitrace commit   Print its commits
  wsitrace suite                           Test the Vulkan driver

Exit status: 0 nothing wrong; 1 a rule failed, traces differ, or the program failed;
2 wsitrace could not do the job.";

#[derive(Parser)]
#[command(name = "wsitrace", version, about, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a program in our compositor, record it, and judge the trace
    Run(run::Args),
    /// Record clients that are started elsewhere, until Ctrl+C
    Serve(serve::Args),
    /// Run the built-in scenarios against the Vulkan driver
    Suite(suite::Args),
    /// Judge a trace
    Check(check::Args),
    /// List the rules, or explain one
    Rules(rules::Args),
    /// Print a trace
    Show(show::Args),
    /// Compare two traces, logs or goldens
    Diff(diff::Args),
    /// Convert a trace to a timeline page, a Perfetto file or a golden
    Export(export::Args),
    /// Print a trace's frame rates and latencies
    Stats(stats::Args),
    /// Be a small, correct Vulkan program: one window with numbered frames
    Client(client::Args),
    /// Say what this machine can run, and what is missing
    #[command(after_help = doctor::AFTER_HELP)]
    Doctor,
    /// Print a shell's completion script
    Completions(manual::CompletionsArgs),
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages(manual::PagesArgs),
}

/// How a command that did its job ends. An error is exit status 2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Clean,
    Failed,
}

impl Outcome {
    fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Clean }
    }
}

pub fn main() -> ExitCode {
    let outcome = match parse().command {
        Command::Run(args) => run::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Suite(args) => suite::run(args),
        Command::Check(args) => check::run(args),
        Command::Rules(args) => rules::run(args),
        Command::Show(args) => show::run(args),
        Command::Diff(args) => diff::run(args),
        Command::Export(args) => export::run(args),
        Command::Stats(args) => stats::run(args),
        Command::Client(args) => client::run(args),
        Command::Doctor => doctor::run(),
        Command::Completions(args) => manual::completions(args),
        Command::ManPages(args) => manual::pages(args),
    };
    match outcome {
        Ok(Outcome::Clean) => ExitCode::SUCCESS,
        Ok(Outcome::Failed) => ExitCode::from(1),
        Err(error) => {
            remark(Plain(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}

fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        // A CI job that mistypes an option must not publish an earlier run's report.
        if let Some(path) = suites_junit().filter(|_| error.use_stderr()) {
            let fail = |_: &mut _, _| Err::<(), _>(anyhow::anyhow!("{}", error.kind()));
            let _ = junit::reporting(Some(&path), Guard::new(false), fail);
        }
        error.exit()
    })
}

/// The `--junit` of a command line that cannot be parsed. After `run`, it may be the program's.
fn suites_junit() -> Option<PathBuf> {
    let mut words = std::env::args_os().skip(1);
    words.next().filter(|command| command == "suite")?;
    let option =
        words.find(|word| word == "--junit" || word.as_bytes().starts_with(b"--junit="))?;
    match option.as_bytes().strip_prefix(b"--junit=") {
        Some(path) => Some(OsStr::from_bytes(path).into()),
        None => words.next().filter(|word| !word.as_bytes().starts_with(b"-")).map(PathBuf::from),
    }
}

/// Writes to standard output, buffered, with colour only where it is wanted. A reader that closes
/// the pipe is no error, so the command's verdict stands.
fn print(write: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let mut out = io::BufWriter::with_capacity(1 << 16, anstream::stdout().lock());
    let written = write(&mut out).and_then(|()| Ok(out.flush()?));
    let closed = |error: &anyhow::Error| {
        let from_json = error.downcast_ref().and_then(serde_json::Error::io_error_kind);
        error.downcast_ref().map(io::Error::kind).or(from_json) == Some(io::ErrorKind::BrokenPipe)
    };
    written.or_else(|error| if closed(&error) { Ok(()) } else { Err(error) })
}

/// Writes to standard error in one piece, since the program under test may be writing there too.
fn tell(text: impl Display) {
    let mut stream = anstream::AutoStream::new(Vec::new(), anstream::stderr().current_choice());
    let _ = write!(stream, "{text}");
    let _ = io::stderr().write_all(&stream.into_inner());
}

/// Tells the user something that is not the command's result.
fn remark(text: impl Display) {
    tell(format_args!("wsitrace: {text}\n"));
}

/// Opens a trace or a log, and says what was skipped or in doubt.
fn open(path: &Path) -> anyhow::Result<Source> {
    let source = Source::open(path)?;
    source.remarks()?.iter().for_each(remark);
    Ok(source)
}
