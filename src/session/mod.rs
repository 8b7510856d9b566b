//! One recording: its sockets, its layers, its compositor and its file.

mod drm_shim;
mod folder;
mod job;
mod name_lock;
mod output;
mod socket;
mod x11;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::Context;
use tempfile::TempDir;
use wsitrace_channel::{CHANNEL_VAR, TAP_VAR};
use wsitrace_compositor::DesktopConfig;
use wsitrace_preload::{Wsi, beside_own};
use wsitrace_tap::against::Against;
use wsitrace_tap::server::{Endpoints, Notice, Remote, Server, ServerConfig};
use wsitrace_traces::note::Ending;
use wsitrace_traces::source::Source;

pub use drm_shim::DrmShim;
pub use job::{Job, Scope};
pub use output::Output;
use socket::Socket;
pub use socket::resolve_socket;
pub use x11::{X11, XServer};

/// What would let a program slip out to the host's desktop.
pub const HOST_VARIABLES: [&str; 2] = ["WAYLAND_SOCKET", "DISPLAY"];

/// Whose compositor is behind the tap.
#[derive(Debug, Clone)]
pub enum Target {
    Own(DesktopConfig),
    Against(PathBuf),
}

impl Default for Target {
    fn default() -> Self {
        Self::Own(DesktopConfig::default())
    }
}

#[derive(Clone, Default)]
pub struct SessionConfig {
    pub target: Target,
    pub server: ServerConfig,
    pub wsi: Wsi,
    /// Nothing is preloaded.
    pub no_senders: bool,
    /// The compositor must have been given its device.
    pub drm_shim: Option<Arc<DrmShim>>,
    /// Where to listen, if not in the session's private folder.
    pub socket: Option<PathBuf>,
    pub x11: Option<XServer>,
}

/// Dropping a session ends its recording, and removes its sockets and layers.
pub struct Session {
    server: Server,
    x11: Option<X11>,
    output: Output,
    environment: Vec<(OsString, OsString)>,
    socket: Socket,
    folder: TempDir,
}

/// A recording that has ended.
pub struct Recording {
    pub source: Source,
    /// Why it ended, or what went wrong. The trace can be read either way.
    pub ending: anyhow::Result<Ending>,
}

impl Session {
    /// Returns once clients can connect. `notify` runs on the compositor's thread.
    pub fn start(
        mut config: SessionConfig,
        output: Output,
        notify: impl Fn(Notice) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let folder = folder::private()?;
        let mut environment =
            wsitrace_preload::unpack(folder.path(), &config.wsi, !config.no_senders)
                .context("cannot unpack the Vulkan layer")?;
        let mut for_xwayland = Vec::new();
        if let Some(DrmShim { files, .. }) = config.drm_shim.as_deref() {
            environment = files.unpack(folder.path(), environment)?;
            for_xwayland = files.unpack(folder.path(), for_xwayland)?;
        }
        let path = config.socket.unwrap_or_else(|| folder.path().join("wayland"));
        let (socket, wayland) = Socket::claim(path)?;
        let channel_path = folder.path().join("channel");
        let channel = socket::listen(&channel_path)?;
        environment.extend([
            ("WAYLAND_DISPLAY".into(), socket.path().into()),
            (TAP_VAR.into(), socket.path().into()),
            (CHANNEL_VAR.into(), channel_path.into()),
        ]);
        if folder::runtime_dir().is_none() {
            environment.push(("XDG_RUNTIME_DIR".into(), folder.path().into()));
        }
        let endpoints = Endpoints { wayland, channel, trace: output.trace_file()? };
        let (x11_steps, steps) = std::sync::mpsc::channel();
        config.server.x11_steps = config.x11.is_some().then_some(x11_steps);
        let server = match config.target {
            Target::Own(desktop) => Server::start(config.server, desktop, endpoints, notify),
            Target::Against(it) => Server::start(config.server, Against(it), endpoints, notify),
        }?;
        let start_x11 = |it| {
            X11::start(
                it,
                socket.path(),
                folder.path(),
                &for_xwayland,
                server.remote().clone(),
                steps,
            )
        };
        let x11 = config.x11.map(start_x11).transpose()?;
        environment.extend(x11.iter().flat_map(X11::environment));
        Ok(Self { server, x11, output, environment, socket, folder })
    }

    /// The variables that lead a program here and turn the layers on.
    pub fn environment(&self) -> &[(OsString, OsString)] {
        &self.environment
    }

    /// Makes `command` run in this session.
    pub fn prepare(&self, command: &mut Command) {
        for variable in HOST_VARIABLES {
            command.env_remove(variable);
        }
        for (name, ours) in &self.environment {
            let own = command.get_envs().find_map(|(own, value)| value.filter(|_| own == name));
            command.env(name, own.map_or_else(|| ours.clone(), |own| beside_own(name, ours, own)));
        }
        wsitrace_preload::notice_mir_requests(command);
    }

    pub fn socket(&self) -> &Path {
        self.socket.path()
    }

    /// A private folder that goes with the session.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn x11(&self) -> Option<&X11> {
        self.x11.as_ref()
    }

    pub fn remote(&self) -> &Remote {
        self.server.remote()
    }

    /// Puts the trace under its name. Until then, a file that was there is untouched.
    pub fn publish(&mut self) -> anyhow::Result<()> {
        self.output.publish()
    }

    /// The trace so far, with all that clients have flushed.
    pub fn source(&self) -> anyhow::Result<Source> {
        self.x11.iter().for_each(X11::catch_up);
        self.remote().flush();
        self.output.source()
    }

    pub fn stop(mut self, reason: Ending) -> anyhow::Result<Recording> {
        self.x11.iter().for_each(X11::catch_up);
        let ending = self.server.stop(reason).map_err(anyhow::Error::from);
        let saved = self.output.finish();
        let source = self.output.source()?;
        Ok(Recording { source, ending: ending.and_then(|ending| saved.map(|()| ending)) })
    }
}
