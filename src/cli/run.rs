//! `wsitrace run`

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use anyhow::Context;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use wsitrace_compositor::host::Moment;
use wsitrace_compositor::server::{Remote, Target};
use wsitrace_traces::note::{Ending, Note};

use super::Outcome;
use super::expect::ExpectArgs;
use super::options::{WsiArgs, seconds};
use super::record::{Event, Live, RecordArgs, raise_descriptor_limit};
use crate::session::{Job, Output, Scope};

const EXAMPLES: &str = "\
Examples:
  wsitrace run -- vkcube-wayland --c 60
  wsitrace run --script hide.toml --timeout 20 -o hang.wsitrace -- ./my-app
  wsitrace run --stress -- ./my-app";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Stop the program, keep the trace, and say what it was waiting for
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Save a PNG of the output, with the last buffers that mapped windows committed
    #[arg(long, value_name = "FILE", conflicts_with = "against")]
    screenshot: Option<PathBuf>,
    /// The program and its arguments
    #[arg(value_name = "CMD", trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    wsi: WsiArgs,
    #[command(flatten)]
    expect: ExpectArgs,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let (program, arguments) = args
        .command
        .split_first()
        .context("name a command to run, as in: wsitrace run -- vkcube-wayland --c 60")?;
    let mut config = args.record.config()?;
    config.wsi = args.wsi.wsi()?;
    config.server.command = args.command.iter().map(|it| it.to_string_lossy().into()).collect();
    if let (Some(path), Target::Own(desktop)) = (&args.screenshot, &mut config.server.target) {
        // Better to hear of an unwritable place before the run than after it.
        Output::at(path)?;
        desktop.keep_last_picture = true;
    }

    let expectation = args.expect.prepare()?;

    let mut live = Live::start(&args.record, config)?;
    let mut command = Command::new(program);
    live.session.prepare(command.args(arguments));
    let exits = live.sender.clone();
    let on_exit = move |status| drop(exits.send(Event::Exited(status)));
    let job = Job::spawn(command, Scope::Descendants, on_exit)?;
    raise_descriptor_limit();
    live.session.publish()?;

    let (reason, status) = await_end(&live, args.timeout);
    let screenshot = args.screenshot.as_ref().map(|it| save_screenshot(live.session.remote(), it));
    drop(job);
    let recording = live.session.stop(reason)?;
    let ending = recording.ending?;
    screenshot.transpose()?;
    let failed = ending == Ending::TimedOut || status.is_some_and(|status| !status.success());
    let expected = expectation.settle(&recording.source, status.is_some_and(|it| it.success()))?;
    Ok(if failed { Outcome::Failed } else { expected })
}

/// Gives why the recording ends, and the command's status if it ended by itself.
fn await_end(live: &Live, timeout: Option<Duration>) -> (Ending, Option<ExitStatus>) {
    let remote = live.session.remote();
    let reason = match live.wait(timeout.map(|timeout| Instant::now() + timeout)) {
        Event::Exited(status) if !shares_our_signal(live, status) => {
            remote.note(Note::Exited { status: status.code(), signal: status.signal() });
            return (Ending::Finished, Some(status));
        }
        Event::TimedOut => Ending::TimedOut,
        _ => Ending::Interrupted,
    };
    remote.note_running_calls();
    (reason, None)
}

/// Ctrl+C reaches the command too, and its end may be noticed before our own signal.
fn shares_our_signal(live: &Live, status: ExitStatus) -> bool {
    let soon = Instant::now() + Duration::from_millis(200);
    matches!(status.signal(), Some(SIGINT | SIGTERM | SIGHUP))
        && matches!(live.wait(Some(soon)), Event::Signal)
}

fn save_screenshot(remote: &Remote, path: &Path) -> anyhow::Result<()> {
    let picture = remote.screenshot(Moment::LastCommitted).context("cannot take a screenshot")?;
    picture.save(path).with_context(|| format!("cannot write {}", path.display()))
}
