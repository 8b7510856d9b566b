//! `wsitrace run`

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use crate::session::Target;
use anyhow::{Context, bail};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use wsitrace_client::Unable;
use wsitrace_client::vulkan::{Features, Instance};
use wsitrace_client::wayland::Window;
use wsitrace_tap::host::Moment;
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::report::Report;

use super::Outcome;
use super::expect::ExpectArgs;
use super::options::{WsiArgs, seconds};
use super::record::{Event, Judged, Live, RecordArgs, raise_descriptor_limit};
use super::stress::Stress;
use crate::session::{Job, Output, Scope, Session, X11, XServer};

const EXAMPLES: &str = "\
Examples:
  wsitrace run -- vkcube-wayland --c 60
  wsitrace run --script hide.toml --timeout 20 -o hang.wsitrace -- ./my-app
  wsitrace run --x11 -- vkcube --c 60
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
    /// Resize, scale, hide and otherwise treat the window as desktops do, for eight seconds
    #[arg(long, value_name = "SEED", require_equals = true, conflicts_with_all = ["script", "against"])]
    stress: Option<Option<u64>>,
    /// Give the program an X server (Xwayland)
    #[arg(long)]
    x11: bool,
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
    let mut config = args.record.config(args.expect.default_backend())?;
    config.wsi = args.wsi.wsi()?;
    config.x11 = args.x11.then_some(XServer::Xwayland);
    config.server.command = args.command.iter().map(|it| it.to_string_lossy().into()).collect();
    if let (Some(path), Target::Own(desktop)) = (&args.screenshot, &mut config.target) {
        // Better to hear of an unwritable place before the run than after it.
        Output::at(path)?;
        desktop.keep_last_picture = true;
    }
    let stress = args.stress.map(|seed| Stress::apply(seed, &mut config));

    let expectation = args.expect.prepare()?;

    let mut live = Live::start(&args.record, config)?;
    if let (Some(x11), Some(_)) = (live.session.x11(), &args.screenshot) {
        x11.keep_pictures()?;
    }
    let mut command = Command::new(program);
    live.session.prepare(command.args(arguments));
    let exits = live.sender.clone();
    let on_exit = move |status| drop(exits.send(Event::Exited(status)));
    let mut job = Job::spawn(command, Scope::Descendants, on_exit)?;
    job.spared = live.session.x11().and_then(X11::pid);
    raise_descriptor_limit();
    live.session.publish()?;

    live.grace = stress.as_ref().map(|stress| stress.grace);
    let (reason, status) = await_end(&mut live, args.timeout);
    let screenshot = args.screenshot.as_ref().map(|it| save_screenshot(&live.session, it));
    drop(job);
    let command_failed = reason == Ending::TimedOut || status.is_some_and(|it| !it.success());
    let Judged { source, report } = live.finish(reason, |report| match command_failed {
        true => ensure_driver(report),
        false => Ok(()),
    })?;
    screenshot.transpose()?;
    if let Some(stress) = stress.filter(|_| command_failed || !report.findings.is_empty()) {
        stress.save(Path::new(source.name()))?;
    }
    let expected = expectation.settle(&source, status.is_some_and(|it| it.success()))?;
    Ok(if command_failed || report.has_failed() { Outcome::Failed } else { expected })
}

/// A command that failed for want of a driver has not been tested. The loader gives up before it
/// loads any layer, so the trace alone cannot tell.
fn ensure_driver(report: &Report) -> anyhow::Result<()> {
    let never_began = report.overview.layered_processes == 0 || report.overview.lacks_driver;
    let exited = report.overview.ending == Some(Ending::Finished);
    if never_began
        && exited
        && report.findings.is_empty()
        && let Err(error) = Instance::new::<Window>(Features::Core)
        && let Some(Unable::Missing(why)) = error.downcast_ref()
    {
        bail!("the command failed: {why}");
    }
    Ok(())
}

/// Gives why the recording ends, and the command's status if it ended by itself.
fn await_end(live: &mut Live, timeout: Option<Duration>) -> (Ending, Option<ExitStatus>) {
    let remote = live.session.remote().clone();
    let reason = match live.wait(timeout.map(|timeout| Instant::now() + timeout)) {
        // A command that lost its compositor, to Ctrl+Alt+Backspace say, has not failed.
        Event::Exited(status) if !remote.has_ended() && !shares_our_signal(live, status) => {
            remote.note(Note::Exited { status: status.code(), signal: status.signal() });
            return (Ending::Finished, Some(status));
        }
        Event::TimedOut => Ending::TimedOut,
        Event::IgnoredClose => Ending::Finished,
        _ => Ending::Interrupted,
    };
    remote.note_running_calls();
    (reason, None)
}

/// Ctrl+C reaches the command too, and its end may be noticed before our own signal.
fn shares_our_signal(live: &mut Live, status: ExitStatus) -> bool {
    let soon = Instant::now() + Duration::from_millis(200);
    matches!(status.signal(), Some(SIGINT | SIGTERM | SIGHUP))
        && matches!(live.wait(Some(soon)), Event::Signal)
}

fn save_screenshot(session: &Session, path: &Path) -> anyhow::Result<()> {
    let picture = match session.x11() {
        Some(x11) => x11.screenshot(),
        None => session.remote().screenshot(Moment::LastCommitted).map_err(Into::into),
    };
    let picture = picture.context("cannot take a screenshot")?;
    picture.save(path).with_context(|| format!("cannot write {}", path.display()))
}
