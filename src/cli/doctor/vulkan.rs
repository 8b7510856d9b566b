//! Tries each Vulkan device, in another process: a broken driver may crash or hang.

use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, bail};
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::record::Body;

use super::Finding;
use crate::session::{Job, Output, Scope, Session, SessionConfig};

const LIMIT: Duration = Duration::from_secs(60);

/// Also says whether any device can present.
pub fn findings() -> (Vec<Finding>, bool) {
    let listing = match trial(&["--list-devices"]) {
        Ok(listing) => listing,
        Err(why) => return (vec![Finding::new("driver", Err(format!("{why:#}")))], false),
    };
    let (mut findings, mut presents, mut layer_loaded) = (Vec::new(), false, listing.layer_loaded);
    for (index, device) in
        listing.said.lines().filter_map(|it| it.strip_prefix("device: ")).enumerate()
    {
        let tried = trial(&["--frames", "3", "--device", &index.to_string()]);
        presents |= tried.is_ok();
        layer_loaded |= tried.as_ref().is_ok_and(|tried| tried.layer_loaded);
        let found = tried
            .map(|tried| format!("{device}; presents with {}", tried.buffers))
            .map_err(|why| format!("{device}; {why:#}"));
        findings.push(Finding::new(format!("device {index}"), found));
    }
    let cure = "it did not load; XDG_RUNTIME_DIR and TMPDIR must not be mounted noexec";
    findings.push(Finding::new("layer", layer_loaded.then(|| "loads".into()).ok_or(cure.into())));
    (findings, presents)
}

struct Trial {
    /// The client's standard output.
    said: String,
    layer_loaded: bool,
    buffers: &'static str,
}

/// Runs `wsitrace client` on the headless backend.
fn trial(args: &[&str]) -> anyhow::Result<Trial> {
    let session = Session::start(SessionConfig::default(), Output::temporary()?, drop)?;
    let files =
        [tempfile::tempfile_in(session.folder())?, tempfile::tempfile_in(session.folder())?];
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("client").args(args).stdin(Stdio::null());
    session.prepare(command.stdout(files[0].try_clone()?).stderr(files[1].try_clone()?));
    let (exits, exit) = mpsc::channel();
    let job = Job::spawn(command, Scope::Group, move |status| _ = exits.send(status))?;
    let status = exit.recv_timeout(LIMIT).ok();
    drop(job);
    let [said, complaints] = files.map(|mut file| {
        let mut bytes = Vec::new();
        let _ = file.rewind().and_then(|()| file.read_to_end(&mut bytes));
        String::from_utf8_lossy(&bytes).into_owned()
    });
    let status = status.with_context(|| format!("the driver hung for {} s", LIMIT.as_secs()))?;
    match complaints.lines().rev().find_map(|line| line.strip_prefix("wsitrace: ")) {
        _ if status.success() => {}
        Some(why) => bail!("{why}"),
        None => bail!("the driver ended the program ({status})"),
    }

    let mut trial = Trial { said, layer_loaded: false, buffers: "shared memory" };
    for record in session.stop(Ending::Finished)?.source.records()? {
        let record = record?;
        trial.layer_loaded |= matches!(record.body, Body::Note(Note::LayerLoaded { .. }));
        match record.name() {
            "set_acquire_point" => trial.buffers = "dmabufs and explicit sync",
            "create_immed" if trial.buffers == "shared memory" => trial.buffers = "dmabufs",
            _ => {}
        }
    }
    Ok(trial)
}
