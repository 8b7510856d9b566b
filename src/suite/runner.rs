//! Sets up one scenario's run, and keeps its trace.

use std::fmt::Write;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use wsitrace_channel::observation::NO_PIXELS;
use wsitrace_client::scenarios::Scenario;
use wsitrace_compositor::BackendKind;
use wsitrace_preload::Wsi;
use wsitrace_tap::server::ServerConfig;
use wsitrace_traces::report::{Policy, Report};
use wsitrace_traces::rules::{self, Needs};
use wsitrace_traces::text::Plain;

use super::judge::{judge, take_provoked};
use super::process::{self, Ran};
use super::result::{ScenarioResult, Verdict};
use crate::overwrite::{Guard, Kind};
use crate::session::{DrmShim, Output, SessionConfig, Target, XServer};

/// Room for every window that a scenario looks at, and quick to draw.
const OUTPUT: [u32; 2] = [320, 240];

pub struct Runner {
    pub session: SessionConfig,
    pub wsi: Wsi,
    pub x11: XServer,
    /// Its required rules are asked of the whole run, not of each scenario.
    pub policy: Policy,
    pub device: Option<String>,
    pub timeout: Duration,
    pub jobs: usize,
    /// Where the traces of failures and warnings go.
    pub traces: Option<PathBuf>,
    pub keep_all: bool,
    pub guard: Guard,
    /// The command line that runs a scenario the same way, once its name is added.
    pub repeat: String,
    pub interrupted: Arc<AtomicBool>,
}

impl Runner {
    pub(super) fn run(&self, scenario: &Scenario, wsi: Wsi) -> Result<ScenarioResult> {
        let name = &scenario.name;
        if let (Some(purpose), Target::Against(_)) =
            (scenario.needs_own_compositor, &self.session.target)
        {
            return Ok(ScenarioResult::skipped(name, format!("it needs our compositor {purpose}")));
        }
        let x11 = scenario.needs_x11().then(|| self.x11.clone());
        if let Some(why) = x11.as_ref().and_then(|server| why_no_x11(server, wsi)) {
            return Ok(ScenarioResult::skipped(name, why.into()));
        }
        // On a shared server, one scenario's grab would hold up the others.
        static SHARED_SERVER: Mutex<()> = Mutex::new(());
        let _turn = matches!(x11, Some(XServer::Running(_))).then(|| SHARED_SERVER.lock());
        let start = Instant::now();
        let mut arguments = vec!["client".to_owned(), format!("--scenario={name}")];
        arguments.extend(self.device.iter().map(|device| format!("--device={device}")));
        let mut command = Command::new(std::env::current_exe().context("cannot find myself")?);
        command.args(&arguments);
        // After a protocol error, libwayland keeps a pointer to a name inside the driver.
        command.env("VK_LOADER_DISABLE_DYNAMIC_LIBRARY_UNLOADING", "1");
        let mut config = SessionConfig { wsi, x11, ..self.session_for(scenario) };
        config.server.command = [vec!["wsitrace".into()], arguments].concat();
        let ran = process::record(command, config, self.timeout, &self.interrupted)?;

        let mut policy = Policy { require: Vec::new(), ..self.policy.clone() };
        // Only where the output is slowed does a driver that drops images surely drop one.
        policy.allow.extend(
            rules::named("fifo-order").ok().filter(|it| !scenario.exercises.contains(&it.id)),
        );
        let mut report = Report::of(&ran.trace, &policy)?;
        // The suite has its own word for how a scenario ends, which baselines hold: `unfinished`.
        report.rules.retain(|result| result.rule.needs != Needs::Command);
        report.findings.retain(|finding| finding.rule.needs != Needs::Command);
        scenario.provokes.inspect(|rule| take_provoked(rule, &mut report));
        let mut result = judge(scenario, &ran, &report);
        result.seconds = (start.elapsed().as_secs_f64() * 1e3).round() / 1e3;
        let notable = result.verdict == Verdict::Fail || !result.warned.is_empty();
        if let Some(folder) = self.traces.as_ref().filter(|_| notable || self.keep_all) {
            match keep(&ran, folder, name, self.guard.clone()) {
                Ok(path) => result.trace = Some(path.to_string_lossy().into()),
                Err(error) => {
                    let why = format!("cannot keep the trace in {}: {error:#}", folder.display());
                    writeln!(result.details, "{}", Plain(&why))?;
                }
            }
        }
        Ok(result)
    }

    fn session_for(&self, scenario: &Scenario) -> SessionConfig {
        let mut session = self.session.clone();
        let server = &mut session.server;
        server.script.globals.hidden.extend(scenario.hidden_globals.iter().map(|&it| it.into()));
        if scenario.provokes.is_some() {
            server.stall_limit = server.stall_limit.max(ServerConfig::default().stall_limit);
        }
        if let Target::Own(desktop) = &mut session.target {
            (desktop.check_buffers, desktop.draws_every_frame) = (true, true);
            desktop.tolerated = self.policy.allow.iter().map(|rule| rule.id.into()).collect();
            if desktop.backend != BackendKind::Drm {
                desktop.size = Some(OUTPUT);
            }
        }
        session
    }

    pub(super) fn repeat(&self, name: &str) -> String {
        format!("{} {name}", self.repeat)
    }

    pub(super) fn describe(&self) -> Vec<(&'static str, String)> {
        let wsi = match self.wsi {
            Wsi::Driver => "driver".into(),
            Wsi::Reference { fault: None } => "reference".into(),
            Wsi::Reference { fault: Some(fault) } => format!("reference, with {}", fault.name),
        };
        let compositor = match &self.session.target {
            Target::Own(desktop) => format!("wsitrace, {:?}", desktop.backend).to_lowercase(),
            Target::Against(socket) => socket.to_string_lossy().into(),
        };
        let mut subject = vec![("wsi", wsi), ("compositor", compositor)];
        if let Some(DrmShim { files, .. }) = self.session.drm_shim.as_deref() {
            let (driver, shim) = (files.driver.name, files.shim.display());
            subject.push((
                "drm_shim",
                format!("{driver}, on {shim}; {NO_PIXELS}, and none was checked"),
            ));
        }
        subject
    }
}

fn why_no_x11(server: &XServer, wsi: Wsi) -> Option<&'static str> {
    match wsi {
        Wsi::Reference { fault } if fault.is_none_or(|it| !it.is_on_x11()) => {
            Some("the reference WSI leaves X11 to the driver")
        }
        _ => server.missing(),
    }
}

/// Saves the trace, and beside it what the process printed.
fn keep(ran: &Ran, folder: &Path, name: &str, mut guard: Guard) -> Result<PathBuf> {
    fs::create_dir_all(folder)?;
    let path = folder.join(name.replace('/', "-")).with_extension("wsitrace");
    let log = path.with_extension("log");
    guard.check(&path, Kind::Trace)?;
    // A log has no mark of its own, so it is ours if it lies beside its trace.
    let may_log = path.exists() || guard.is_forced() || !log.exists();
    ensure!(may_log, "{} is not ours, so it is kept; add --force to replace it", log.display());
    Output::at(&path)?.fill(|out| Ok(io::copy(&mut ran.trace.bytes(), out).map(drop)?))?;
    if !ran.printed.is_empty() || log.exists() {
        Output::at(&log)?.fill(|out| Ok(out.write_all(ran.printed.as_bytes())?))?;
    }
    Ok(path)
}
