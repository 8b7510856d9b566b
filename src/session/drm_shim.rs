//! `--drm-shim`: a hardware driver of Mesa's, with its kernel driver simulated.

use std::env;
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use wsitrace_channel::dmabuf::SimulatedDevice;
use wsitrace_preload::drm_shim::{Driver, Files};

use super::{Job, Scope, folder};

const PROBE_LIMIT: Duration = Duration::from_secs(60);

/// A driver that has been seen to start on its shim.
#[derive(Debug)]
pub struct DrmShim {
    pub files: Files,
    pub device: SimulatedDevice,
}

impl DrmShim {
    pub fn start(driver: &'static Driver) -> Result<Self> {
        let files = Files::find(driver, &|name| env::var_os(name)).map_err(anyhow::Error::msg)?;
        let device = probe(&files).with_context(|| {
            format!("{} does not start on {}", files.manifests[0].display(), files.shim.display())
        })?;
        Ok(Self { files, device })
    }
}

/// Asks the driver about its device, in another process: it may crash or hang.
fn probe(files: &Files) -> Result<SimulatedDevice> {
    let folder = folder::private()?;
    let environment = files.unpack(folder.path(), Vec::new())?;
    let output = || tempfile::tempfile_in(folder.path());
    let outputs = [output()?, output()?];
    let mut command = Command::new(env::current_exe().context("cannot find myself")?);
    command.args(["client", "--describe-dmabufs"]).envs(environment).stdin(Stdio::null());
    command.stdout(outputs[0].try_clone()?).stderr(outputs[1].try_clone()?);
    let (exits, exit) = mpsc::channel();
    let _job = Job::spawn(command, Scope::Group, move |status| _ = exits.send(status))?;
    let status = exit.recv_timeout(PROBE_LIMIT).ok().context("it hangs")?;
    let [said, complaints] = outputs.map(|mut file| {
        let mut bytes = Vec::new();
        let _ = file.rewind().and_then(|()| file.read_to_end(&mut bytes));
        String::from_utf8_lossy(&bytes).into_owned()
    });
    // Layers and drivers print there too.
    if let Some(device) = said.lines().find_map(|line| serde_json::from_str(line).ok()) {
        return Ok(device);
    }
    let lines = complaints.lines().filter(|line| !line.trim().is_empty());
    let lines = Vec::from_iter(lines.map(|line| line.trim_start_matches("wsitrace: ")));
    match lines[lines.len().saturating_sub(3)..].join("; ") {
        nothing if nothing.is_empty() => bail!("it ended with {status}"),
        last_words => bail!("{last_words}"),
    }
}
