//! `wsitrace run`

use std::ffi::{OsStr, OsString};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use signal_hook::consts::SIGINT;
use wsitrace_channel::observation::NO_PIXELS;
use wsitrace_client::Unable;
use wsitrace_client::vulkan::{Features, Instance};
use wsitrace_client::wayland::Window;
use wsitrace_tap::host::Moment;
use wsitrace_traces::note::Ending;
use wsitrace_traces::report::Report;
use wsitrace_traces::rules::Needs;
use wsitrace_traces::text::{count, signal_name};

use super::expect::ExpectArgs;
use super::options::{WsiArgs, seconds};
use super::record::{Live, RecordArgs};
use super::stress::{Rerun, Stress};
use super::supervise::{self, Limits, Supervisor};
use super::{Outcome, remark};
use crate::junit::{self, Case, Junit};
use crate::overwrite::{Guard, Kind};
use crate::session::{Output, Session, Target, XServer};
use crate::suite::Verdict;

const EXAMPLES: &str = "\
Examples:
  wsitrace run -- vkcube-wayland --c 60
  wsitrace run --script hide.toml --timeout 20 -o hang.wsitrace -- ./my-app
  wsitrace run --frames 100 --expect app.golden -- ./my-app
  wsitrace run --x11 -- vkcube --c 60
  wsitrace run --stress -- ./my-app";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Stop the program as a failure, and say what it was waiting for
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// End the program after this many frames, as a pass
    #[arg(long, value_name = "N")]
    frames: Option<NonZero<u64>>,
    /// Save a PNG of the output, with the last buffers that mapped windows committed
    #[arg(long, value_name = "FILE", conflicts_with = "against")]
    screenshot: Option<PathBuf>,
    /// Resize, scale, hide and otherwise treat the window as desktops do, for eight seconds
    #[arg(long, value_name = "SEED", require_equals = true, conflicts_with_all = ["script", "against"])]
    stress: Option<Option<u64>>,
    /// With --stress, save the whole script, and do not run the program again to shrink it
    #[arg(long, requires = "stress")]
    no_shrink: bool,
    /// Write a JUnit report, with a case for each rule
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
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
    let mut guard = args.record.guard();
    args.expect.protect(&mut guard);
    protect_command(&args.command, &mut guard);
    junit::reporting(args.junit.as_deref(), guard, |junit, guard| record(&args, junit, guard))
}

fn record(args: &Args, junit: &mut Junit, mut guard: Guard) -> anyhow::Result<Outcome> {
    ensure!(
        !args.command.is_empty(),
        "name a command to run, as in: wsitrace run -- vkcube-wayland --c 60"
    );
    let mut config = args.record.config(args.expect.default_backend())?;
    config.wsi = args.wsi.wsi()?;
    config.x11 = args.x11.then_some(XServer::Xwayland);
    config.server.command = args.command.iter().map(|it| it.to_string_lossy().into()).collect();
    config.server.frame_limit = args.frames.map(NonZero::get);
    if let (Some(path), Target::Own(desktop)) = (&args.screenshot, &mut config.target) {
        ensure!(desktop.simulated_device.is_none(), "--drm-shim gives no screenshot: {NO_PIXELS}");
        // Better to hear of an unwritable place before the run than after it.
        guard.check(path, Kind::Screenshot)?;
        Output::at(path)?;
        desktop.keep_last_picture = true;
    }
    let stress = args.stress.map(|seed| Stress::apply(seed, &mut config));
    let expectation = args.expect.prepare(&mut guard)?;
    let program = &args.command[0];
    ensure!(
        find_program(program).is_some(),
        "cannot run {}: No such file or directory",
        program.display()
    );

    let limits = Limits::new(args.timeout, &config.server);
    let mut live = Live::start(&args.record, config.clone(), &mut guard)?;
    if let (Some(x11), Some(_)) = (live.session.x11(), &args.screenshot) {
        x11.keep_pictures()?;
    }
    let mut supervisor = Supervisor::start(&mut live, supervise::command(&args.command), limits)?;
    let end = supervisor.wait(&mut live);
    let screenshot = args.screenshot.as_ref().map(|it| save_screenshot(&live.session, it));
    drop(supervisor);
    let run = live.finish(end.reason.clone(), ensure_driver)?;
    let has_failed = run.report.run_has_failed();
    junit.add_rules(&run.report);
    if has_failed && !run.report.has_failed() {
        junit.add(Case::new("command", Verdict::Fail, "it exited with a status other than 0"));
    }
    screenshot.transpose()?;
    if let Some(wanted) = args.frames.filter(|wanted| end.frames < wanted.get()) {
        remark(format_args!("the program drew {}, and not {wanted}", count(end.frames, "frame")));
    }
    if let Some(stress) = stress.filter(|_| has_failed || !run.report.findings.is_empty()) {
        let (command, policy, timeout) = (&args.command, args.record.policy()?, args.timeout);
        let shrinks = !args.no_shrink && end.reason != Ending::Interrupted;
        stress.save(&run, shrinks.then_some(Rerun { command, config, policy, timeout }), &guard)?;
    }
    // Ctrl+C is how a user says "enough". These come from a CI job's time limit, or a lost terminal.
    if let Some(signal) = end.signal.filter(|signal| *signal != SIGINT && !has_failed) {
        bail!("{} ended the run before the program had finished", signal_name(signal));
    }
    let expected = expectation.settle(&run, junit)?;
    Ok(if has_failed { Outcome::Failed } else { expected })
}

/// Any word may name a file that the command reads, or a program that a wrapper runs.
fn protect_command(words: &[OsString], guard: &mut Guard) {
    let Some((program, arguments)) = words.split_first() else { return };
    find_program(program).inspect(|path| guard.protect(path, "the program"));
    for word in arguments.iter().filter(|word| *word != "-") {
        let value = word.as_bytes().splitn(2, |byte| *byte == b'=').nth(1).map(OsStr::from_bytes);
        let named = [word.as_os_str()].into_iter().chain(value).map(PathBuf::from);
        for path in named.chain(find_program(word)) {
            guard.protect(&path, "a file that the command is given");
        }
    }
}

/// Where `execvp` looks for it.
fn find_program(name: &OsStr) -> Option<PathBuf> {
    if name.as_bytes().contains(&b'/') {
        return Some(name.into());
    }
    let folders = std::env::var_os("PATH").unwrap_or("/bin:/usr/bin".into());
    std::env::split_paths(&folders).map(|folder| folder.join(name)).find(|path| path.is_file())
}

/// A command that failed for want of a driver has not been tested. The loader gives up before it
/// loads any layer, so the trace alone cannot tell.
fn ensure_driver(report: &Report) -> anyhow::Result<()> {
    if let Some(why) = report.overview.import_failure.as_ref().filter(|_| report.run_has_failed()) {
        bail!("the command failed after {why}");
    }
    let never_began = report.overview.layered_processes == 0 || report.overview.lacks_driver;
    let exited = report.overview.ending == Some(Ending::Finished);
    if never_began
        && exited
        && report.findings.iter().any(|it| it.fatal)
        && report.findings.iter().all(|it| it.rule.needs == Needs::Command)
        && let Err(error) = Instance::new::<Window>(Features::Core)
        && let Some(Unable::Missing(why)) = error.downcast_ref()
    {
        bail!("the command failed: {why}");
    }
    Ok(())
}

fn save_screenshot(session: &Session, path: &Path) -> anyhow::Result<()> {
    let picture = match session.x11() {
        Some(x11) => x11.screenshot(),
        None => session.remote().screenshot(Moment::LastCommitted).map_err(Into::into),
    };
    let picture = picture.context("cannot take a screenshot")?;
    picture.save(path).with_context(|| format!("cannot write {}", path.display()))
}
