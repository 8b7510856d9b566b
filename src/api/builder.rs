//! A compositor's settings.

use std::path::PathBuf;
use std::time::Duration;

use crate::overwrite::{Guard, Kind};
use crate::session::Target;
use wsitrace_compositor::DesktopConfig;
use wsitrace_preload::Wsi;
use wsitrace_tap::script::{Script, check_action};
use wsitrace_tap::server::ServerConfig;
use wsitrace_traces::action::Action;
use wsitrace_traces::note::Clock;
use wsitrace_traces::report::Policy;
use wsitrace_traces::rules::{self, Spec};

use super::ErrorKind::{File, Invalid, Start};
use super::{Compositor, OfKind, Result};
use crate::session::{Output, Session, SessionConfig, resolve_socket};

/// Sets up a [`Compositor`]. It is headless, with a 1280×800 output at 60 Hz.
///
/// ```
/// use wsitrace::{Clock, Compositor};
///
/// let older_desktop = r#"hide_globals = ["wp_fifo_manager_v1"]"#;
/// let compositor = Compositor::builder().clock(Clock::Fast).script(older_desktop).start()?;
/// # Ok::<(), wsitrace::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Builder {
    desktop: DesktopConfig,
    server: ServerConfig,
    script: Option<String>,
    against: Option<PathBuf>,
    wsi: Wsi,
    no_senders: bool,
    spec: Spec,
    output: Option<PathBuf>,
    timeout: Option<Duration>,
}

impl Builder {
    /// What decides when the output refreshes. [`Action::Refresh`] steps the stepped clock.
    pub fn clock(mut self, clock: Clock) -> Self {
        self.desktop.clock = clock;
        self
    }

    /// The output's size in pixels.
    pub fn size(mut self, size: [u32; 2]) -> Self {
        self.desktop.size = Some(size);
        self
    }

    /// The text of a script, as for `--script`.
    pub fn script(mut self, toml: &str) -> Self {
        self.script = Some(toml.into());
        self
    }

    /// Records in front of that compositor, not ours. A name or a path, as in `WAYLAND_DISPLAY`.
    ///
    /// `size`, `clock` and `check_buffers` set up our compositor, so with this they are an error.
    pub fn against(mut self, socket: impl Into<PathBuf>) -> Self {
        self.against = Some(socket.into());
        self
    }

    /// Puts the reference WSI under each command, in place of the driver's.
    pub fn reference_wsi(mut self) -> Self {
        self.wsi = Wsi::Reference { fault: None };
        self
    }

    /// Preloads nothing into commands, so that requests have no sender.
    pub fn no_senders(mut self) -> Self {
        self.no_senders = true;
        self
    }

    /// Which revision of the Vulkan text judges the trace.
    pub fn spec(mut self, spec: Spec) -> Self {
        self.spec = spec;
        self
    }

    /// Makes this rule's failures warnings, and lets the client carry on where the compositor can.
    pub fn allow(mut self, rule: &str) -> Self {
        self.desktop.tolerated.push(rule.to_ascii_lowercase());
        self
    }

    /// Reads each buffer's pixels, for the rule `buffer-held`.
    pub fn check_buffers(mut self) -> Self {
        self.desktop.check_buffers = true;
        self
    }

    /// Keeps key codes and typed text in the trace.
    pub fn record_keys(mut self) -> Self {
        self.server.keep_keys = true;
        self
    }

    /// When a blocked call breaks `call-returns`; 5 s by default.
    pub fn stall_limit(mut self, limit: Duration) -> Self {
        self.server.stall_limit = limit;
        self
    }

    /// How long each wait may take before it is an error; 30 s by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Records into this file, which stays even if the test panics. It replaces no file but a trace.
    pub fn output(mut self, path: impl Into<PathBuf>) -> Self {
        self.output = Some(path.into());
        self
    }

    /// Returns once clients can connect.
    pub fn start(self) -> Result<Compositor> {
        let allow = self.desktop.tolerated.iter().map(|id| rules::named(id));
        let policy = Policy {
            spec: self.spec,
            allow: allow.collect::<std::result::Result<_, _>>().of_kind(Invalid)?,
            require: Vec::new(),
        };
        self.check().of_kind(Invalid)?;
        let target = match &self.against {
            Some(name) => Target::Against(resolve_socket(name).of_kind(Start)?),
            None => Target::Own(self.desktop),
        };
        let server = ServerConfig {
            script: self
                .script
                .as_deref()
                .map(Script::parse)
                .transpose()
                .of_kind(Invalid)?
                .unwrap_or_default(),
            // `wait_for` reads the file.
            flush_interval: Duration::from_millis(2),
            ..self.server
        };
        self.output
            .iter()
            .try_for_each(|path| Guard::strict().check(path, Kind::Trace))
            .of_kind(File)?;
        let output = self
            .output
            .as_deref()
            .map_or_else(Output::temporary, Output::recording)
            .of_kind(File)?;
        let Self { wsi, no_senders, .. } = self;
        let config = SessionConfig { target, server, wsi, no_senders, ..Default::default() };
        let mut session = Session::start(config, output, |_| {}).of_kind(Start)?;
        session.publish().of_kind(File)?;
        Ok(Compositor::new(session, policy, self.timeout.unwrap_or(Duration::from_secs(30))))
    }

    fn check(&self) -> anyhow::Result<()> {
        let DesktopConfig { size, clock, check_buffers, .. } = self.desktop;
        let ours = [
            ("size", size.is_some()),
            ("clock", clock != Clock::Real),
            ("check_buffers", check_buffers),
        ];
        if let Some((name, _)) = ours.iter().find(|(_, is_set)| *is_set && self.against.is_some()) {
            anyhow::bail!("`{name}` sets up our compositor, and `against` uses another");
        }
        let Some(size) = size else { return Ok(()) };
        anyhow::ensure!(!size.contains(&0), "the output's size must not be zero");
        check_action(&Action::Resize { size }).map_err(|(_, why)| anyhow::anyhow!(why))
    }
}
