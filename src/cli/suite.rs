//! `wsitrace suite`

use std::io::Write;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args as _;
use clap::parser::ValueSource;
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use wsitrace_compositor::BackendKind;
use wsitrace_preload::HABITS_VAR;
use wsitrace_preload::drm_shim::DRIVERS;
use wsitrace_traces::text::Plain;

use super::judge::JudgeArgs;
use super::options::{CompositorArgs, WsiArgs, seconds, shell_word};
use super::{Outcome, print, remark};
use crate::junit::{self, Junit};
use crate::overwrite::{Guard, Kind};
use crate::session::{Output, Target, XServer};
use crate::suite::baseline::Baseline;
use crate::suite::selection::{self, Shard};
use crate::suite::self_check::{self, SelfCheck};
use crate::suite::{Runner, Summary};

const EXAMPLES: &str = "\
Examples:
  wsitrace suite
  wsitrace suite --device radeon fifo/ old-compositor
  wsitrace suite --baseline known-failures.txt --junit report.xml --shard 1/4
  wsitrace suite --drm-shim radv wayland/
  wsitrace suite --self-check";

const BASELINE: &str = "the baseline";
const DEFAULT_TRACES: &str = "wsitrace-suite";
/// What chooses the driver, and so belongs to the command that repeats a scenario.
const DRIVER_VARIABLES: [&str; 4] =
    ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "VK_INSTANCE_LAYERS", HABITS_VAR];
/// The arguments that say nothing about how a scenario runs.
const NOT_REPEATED: [&str; 9] =
    ["filter", "shard", "json", "junit", "baseline", "update", "jobs", "require", "force"];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Only the scenarios whose names contain one of these
    filter: Vec<String>,
    /// Print the names, and run nothing
    #[arg(long)]
    list: bool,
    /// Only part K of N, counted from 1
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// Prove that the rules can fail: try each fault of the reference WSI
    #[arg(long, conflicts_with_all = ["wsi", "fault", "baseline", "allow", "require", "output", "keep_all"])]
    self_check: bool,
    /// The Vulkan device: its index, or a part of its name [default: the first that can present]
    #[arg(long)]
    device: Option<String>,
    /// Run the xlib/ and xcb/ scenarios on that X server, named as in DISPLAY [default: an Xwayland each]
    #[arg(long, value_name = "DISPLAY")]
    x11_display: Option<String>,
    /// Stop a scenario that takes longer
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    timeout: Duration,
    /// How many scenarios run at once [default: three for each core; one with --against or drm]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZero<u8>>,
    /// Print one JSON object
    #[arg(long, help_heading = "Results")]
    json: bool,
    /// Write a JUnit report
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    junit: Option<PathBuf>,
    /// The failures that are known and do not count, and the passes that must not become skips
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    baseline: Option<PathBuf>,
    /// Write this run's failures and passes into the baseline
    #[arg(long, requires = "baseline", help_heading = "Results")]
    update: bool,
    /// The folder for the traces of failures and warnings [default: wsitrace-suite]
    #[arg(short, long, value_name = "DIR", help_heading = "Results")]
    output: Option<PathBuf>,
    /// Replace a file of another kind
    #[arg(long, help_heading = "Results")]
    force: bool,
    /// Keep every scenario's trace
    #[arg(long, help_heading = "Results")]
    keep_all: bool,
    #[command(flatten)]
    wsi: WsiArgs,
    #[command(flatten)]
    compositor: CompositorArgs,
    #[command(flatten)]
    judge: JudgeArgs,
}

pub fn run(args: Args) -> Result<Outcome> {
    let mut guard = Guard::new(args.force);
    args.baseline.iter().for_each(|path| guard.protect(path, BASELINE));
    let job = if args.self_check { check_self } else { run_scenarios };
    let report = args.junit.as_deref().filter(|_| !args.list);
    let clean = junit::reporting(report, guard, |junit, guard| job(&args, junit, guard))?;
    Ok(Outcome::failed_if(!clean))
}

fn run_scenarios(args: &Args, junit: &mut Junit, mut guard: Guard) -> Result<bool> {
    let scenarios = args.shard.unwrap_or(Shard::WHOLE).pick(selection::matching(&args.filter)?);
    if args.list {
        let entries = scenarios.iter().map(|it| json!({ "name": it.name, "rules": it.exercises }));
        let json = json!({ "scenarios": Vec::from_iter(entries) });
        args.print(json, |out| scenarios.iter().try_for_each(|it| writeln!(out, "{}", it.name)))?;
        return Ok(true);
    }
    let updated = args.baseline.as_ref().filter(|_| args.update);
    if let Some(path) = updated {
        guard.unprotect(BASELINE);
        guard.check(path, Kind::Baseline)?;
        // Better to hear of an unwritable place before the run than after it.
        Output::at(path)?;
    }
    let mut baseline = Baseline::default();
    if let Some(path) = args.baseline.as_ref().filter(|path| !args.update || Baseline::is_one(path))
    {
        baseline = Baseline::read(path)?;
        let name = path.to_string_lossy();
        baseline.remarks.iter().for_each(|text| remark(Plain(&format!("{name}: {text}"))));
    }
    let runner = args.runner(guard)?;
    let mut summary = Summary::run(&runner, scenarios)?;
    let is_whole = args.filter.is_empty() && args.shard.is_none();
    if let Some(path) = updated.filter(|_| !is_whole || summary.all_skipped().is_none()) {
        summary.update_baseline(path)?;
        baseline = Baseline::read(path)?;
    }
    summary.apply(&baseline);
    args.print(summary.json(), |out| summary.write_text(out))?;
    summary.add_to(junit);
    match summary.all_skipped() {
        Some(why) if is_whole => {
            bail!("no scenario could run: {why}")
        }
        Some(_) => remark("every scenario was skipped, so nothing was tested"),
        None => {}
    }
    Ok(summary.is_clean())
}

fn check_self(args: &Args, junit: &mut Junit, guard: Guard) -> Result<bool> {
    let faults = args.shard.unwrap_or(Shard::WHOLE).pick(self_check::matching(&args.filter)?);
    if args.list {
        let entries = faults
            .iter()
            .map(|it| json!({ "fault": it.name, "rule": it.rule, "description": it.description }));
        args.print(json!({ "faults": Vec::from_iter(entries) }), |out| {
            let mut faults = faults.iter();
            faults.try_for_each(|it| {
                writeln!(out, "{:<20} {:<24} {}", it.name, it.rule, it.description)
            })
        })?;
        return Ok(true);
    }
    let check = SelfCheck::run(&Runner { traces: None, ..args.runner(guard)? }, &faults)?;
    args.print(check.json(), |out| check.write_text(out))?;
    check.add_to(junit);
    Ok(check.is_clean())
}

impl Args {
    fn runner(&self, guard: Guard) -> Result<Runner> {
        let session = self.compositor.config(BackendKind::Headless)?;
        let (wsi, policy) = (self.wsi.wsi()?, self.judge.policy()?);
        if let Some(folder) = &self.output {
            let made = std::fs::create_dir_all(folder);
            made.with_context(|| format!("cannot make the folder {}", folder.display()))?;
        }
        // On one desktop, windows would cover and resize each other.
        let jobs = match &session.target {
            Target::Own(desktop) if desktop.backend == BackendKind::Headless => {
                // Scenarios mostly wait for refreshes.
                (3 * std::thread::available_parallelism().map_or(1, NonZero::get)).min(16)
            }
            _ => 1,
        };
        let interrupted = Arc::default();
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
        }
        Ok(Runner {
            session,
            wsi,
            x11: self.x11_display.clone().map_or(XServer::Xwayland, XServer::Running),
            policy,
            device: self.device.clone(),
            timeout: self.timeout,
            jobs: self.jobs.map_or(jobs, |jobs| jobs.get().into()),
            traces: Some(self.output.clone().unwrap_or(DEFAULT_TRACES.into())),
            keep_all: self.keep_all,
            guard,
            repeat: repeat_command()?,
            interrupted,
        })
    }

    fn print(
        &self,
        json: Value,
        text: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<()> {
        print(|out| Ok(if self.json { writeln!(out, "{json}") } else { text(out) }?))
    }
}

/// This command line, without what chooses the scenarios and says where results go.
fn repeat_command() -> Result<String> {
    let set = |name| Some(format!("{name}={}", shell_word(std::env::var_os(name)?)));
    let gpus = DRIVERS.iter().filter_map(|driver| Some(driver.gpu?.0));
    let mut words = Vec::from_iter(DRIVER_VARIABLES.into_iter().chain(gpus).filter_map(set));
    words.extend(std::env::args_os().take(2).map(shell_word));
    let command = Args::augment_args(clap::Command::new("suite"));
    let given = command.clone().try_get_matches_from(std::env::args_os().skip(1))?;
    for argument in command.get_arguments() {
        let (id, flag) = (argument.get_id().as_str(), argument.get_long().unwrap_or_default());
        if NOT_REPEATED.contains(&id) || given.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        if argument.get_action().takes_values() {
            let values = given.get_raw(id).into_iter().flatten();
            words.extend(values.map(|value| format!("--{flag}={}", shell_word(value))));
        } else {
            words.push(format!("--{flag}"));
        }
    }
    Ok(words.join(" "))
}
