//! The options that several commands share.

use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::session::{DrmShim, SessionConfig, Target};
use anyhow::{Context, bail, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;
use wsitrace_channel::observation::NO_PIXELS;
use wsitrace_compositor::{BackendKind, DesktopConfig};
use wsitrace_preload::drm_shim::DRIVERS;
use wsitrace_preload::{FAULTS, Fault, Wsi};
use wsitrace_tap::script::{Script, check_action};
use wsitrace_tap::server::ServerConfig;
use wsitrace_traces::action::Action;
use wsitrace_traces::decode_text::read_text;
use wsitrace_traces::note::Clock;
use wsitrace_traces::text::nearest;

use crate::session::resolve_socket;

const MAX_SCRIPT: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Backend {
    /// No display
    Headless,
    /// A window on this Wayland or X11 desktop
    Nested,
    /// The display itself, from a TTY
    Drm,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Compositor")]
pub struct CompositorArgs {
    /// Where the output goes [default: nested inside a desktop, else headless; for suite, headless]
    #[arg(long)]
    backend: Option<Backend>,
    /// Use that compositor, not ours; a name or a path, as in WAYLAND_DISPLAY
    #[arg(long, value_name = "SOCKET", conflicts_with_all = ["backend", "render_node"])]
    against: Option<PathBuf>,
    /// The compositor's GPU [default: the host's main one]
    #[arg(long, value_name = "PATH")]
    render_node: Option<PathBuf>,
    /// Run one of Mesa's hardware drivers with no GPU, on a simulated kernel driver
    #[arg(long, value_name = "DRIVER", ignore_case = true, conflicts_with_all = ["against", "render_node"],
        value_parser = PossibleValuesParser::new(DRIVERS.iter().map(|driver| driver.name)))]
    drm_shim: Option<String>,
    /// With --backend drm, the card to show on [default: the first that has a display]
    #[arg(long, value_name = "PATH")]
    drm_device: Option<PathBuf>,
    /// With --backend drm, the connector, such as HDMI-A-1 [default: the first that has a display]
    #[arg(long, value_name = "NAME")]
    connector: Option<String>,
    /// When a blocked call breaks call-returns
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    stall_limit: Duration,
    /// Preload nothing, and so record neither who sent each request nor EGL's calls
    #[arg(long, help_heading = None)]
    no_senders: bool,
}

impl CompositorArgs {
    /// `default` is the backend if none was named.
    pub fn config(&self, default: BackendKind) -> anyhow::Result<SessionConfig> {
        let chosen = self.drm_shim.as_deref().unwrap_or_default();
        let driver = DRIVERS.iter().find(|driver| driver.name.eq_ignore_ascii_case(chosen));
        let default = if driver.is_some() { BackendKind::Headless } else { default };
        let backend = self.backend.map_or(default, |backend| match backend {
            Backend::Headless => BackendKind::Headless,
            Backend::Nested => BackendKind::Nested,
            Backend::Drm => BackendKind::Drm,
        });
        let Self { render_node, drm_device, connector, .. } = self.clone();
        ensure!(
            backend == BackendKind::Drm || (drm_device.is_none() && connector.is_none()),
            "--drm-device and --connector need --backend drm"
        );
        ensure!(
            backend == BackendKind::Headless || driver.is_none(),
            "--drm-shim needs --backend headless: {NO_PIXELS}"
        );
        let drm_shim = driver.map(DrmShim::start).transpose()?.map(Arc::new);
        let target = match &self.against {
            Some(name) => Target::Against(resolve_socket(name)?),
            None => Target::Own(DesktopConfig {
                backend,
                render_node,
                simulated_device: drm_shim.as_ref().map(|shim| shim.device.clone()),
                drm_device,
                connector,
                ..Default::default()
            }),
        };
        let server = ServerConfig {
            stall_limit: self.stall_limit,
            drm_shim: driver.map(|driver| driver.name.into()),
            ..Default::default()
        };
        Ok(SessionConfig {
            target,
            server,
            drm_shim,
            no_senders: self.no_senders,
            ..Default::default()
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum ClockName {
    /// Refresh at the refresh rate
    Real,
    /// Refresh as soon as the clients wait for it
    Fast,
    /// Refresh only on a script's `refresh` action
    Stepped,
}

/// What `run` and `serve` can change in our compositor.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Compositor")]
pub struct DesktopArgs {
    /// What decides when the output refreshes [default: real]
    #[arg(long, conflicts_with = "against")]
    clock: Option<ClockName>,
    /// The output's size in pixels [default: 1280x800, or the display's]
    #[arg(long, value_name = "WxH", value_parser = size, conflicts_with = "against")]
    size: Option<[u32; 2]>,
    /// The output's refresh rate [default: 60, or the display's]
    #[arg(long, value_name = "HZ", value_parser = refresh_rate, conflicts_with = "against")]
    refresh: Option<f64>,
    /// The output's scale [default: 1]
    #[arg(long, value_name = "FACTOR", value_parser = scale, conflicts_with = "against")]
    scale: Option<f64>,
    /// Read each buffer's pixels, for the rule buffer-held
    #[arg(long, conflicts_with = "against")]
    check_buffers: bool,
}

impl DesktopArgs {
    pub fn apply(&self, desktop: &mut DesktopConfig) {
        desktop.clock = match self.clock {
            None | Some(ClockName::Real) => Clock::Real,
            Some(ClockName::Fast) => Clock::Fast,
            Some(ClockName::Stepped) => Clock::Stepped,
        };
        (desktop.size, desktop.refresh_hz) = (self.size, self.refresh);
        desktop.scale = self.scale.unwrap_or(desktop.scale);
        desktop.check_buffers |= self.check_buffers;
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum WsiName {
    /// The Vulkan driver's
    Driver,
    /// wsitrace's own, on the driver's core Vulkan
    Reference,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Vulkan")]
pub struct WsiArgs {
    /// Whose window-system integration [default: driver]
    #[arg(long)]
    wsi: Option<WsiName>,
    /// Break the reference WSI on purpose
    #[arg(long, value_name = "NAME")]
    fault: Option<String>,
}

impl WsiArgs {
    pub fn wsi(&self) -> anyhow::Result<Wsi> {
        let Some(name) = &self.fault else {
            let reference = self.wsi == Some(WsiName::Reference);
            return Ok(if reference { Wsi::Reference { fault: None } } else { Wsi::Driver });
        };
        ensure!(self.wsi != Some(WsiName::Driver), "--fault needs --wsi reference");
        let names = || FAULTS.iter().map(|fault| fault.name);
        let Some(fault) = Fault::named(name) else {
            let (near, all) = (nearest(name, names()).unwrap_or_default(), Vec::from_iter(names()));
            bail!("there is no fault {name:?}; did you mean {near}? All: {}", all.join(", "));
        };
        Ok(Wsi::Reference { fault: Some(fault) })
    }
}

/// A file, or if there is none of that name, a ready script.
pub fn read_script(path: &Path) -> anyhow::Result<Script> {
    let is_name = path.components().count() == 1 && (!path.exists() || path.is_dir());
    let text = match path.to_str().filter(|_| is_name).map(Script::ready_text) {
        Some(Some(ready)) => Ok(ready.into()),
        Some(None) if !path.exists() => {
            let names = Vec::from_iter(Script::ready_names()).join(", ");
            bail!("{}: no such file, and no ready script; those are {names}", path.display())
        }
        _ => File::open(path)
            .map_err(Into::into)
            .and_then(|it| anyhow::Ok(read_text(it, MAX_SCRIPT)?)),
    };
    text.and_then(|text| Ok(Script::parse(&text)?)).with_context(|| path.display().to_string())
}

/// A word as a POSIX shell reads it back.
pub fn shell_word(word: impl AsRef<OsStr>) -> String {
    let bytes = word.as_ref().as_encoded_bytes();
    let Ok(word) = str::from_utf8(bytes) else {
        let escaped = String::from_iter(bytes.iter().map(|byte| format!("\\{byte:03o}")));
        return format!("\"$(printf '{escaped}')\"");
    };
    let bare = |it: char| it.is_ascii_alphanumeric() || "_-./:,=+@%".contains(it);
    match !word.is_empty() && word.chars().all(bare) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// A number with either decimal mark.
pub fn number(text: &str) -> Result<f64, String> {
    if text.split_once(',').is_some_and(|(whole, rest)| whole != "0" && rest.len() == 3) {
        return Err("the comma may be a decimal mark or a thousands mark; leave it out".into());
    }
    let number = text.trim().replace(',', ".").parse::<f64>().ok();
    number.filter(|it| it.is_finite() && *it > 0.0).ok_or("it must be a number above 0".into())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    const YEAR: f64 = 365.0 * 86_400.0;
    match number(text.strip_suffix('s').unwrap_or(text))? {
        seconds if seconds <= YEAR => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it must be a year at most".into()),
    }
}

/// Gives `value` if a script could ask for the same.
fn within_limits<T>(value: T, action: Action) -> Result<T, String> {
    check_action(&action).map(|()| value).map_err(|(_, why)| why)
}

pub fn size(text: &str) -> Result<[u32; 2], String> {
    let sides = text.split_once(['x', 'X', '×']);
    let size = sides.and_then(|(width, height)| Some([width.parse().ok()?, height.parse().ok()?]));
    let size = size.filter(|size| !size.contains(&0)).ok_or("write it as 1280x800")?;
    within_limits(size, Action::Resize { size })
}

fn refresh_rate(text: &str) -> Result<f64, String> {
    number(text).and_then(|hz| within_limits(hz, Action::RefreshRate { hz }))
}

fn scale(text: &str) -> Result<f64, String> {
    number(text).and_then(|scale| within_limits(scale, Action::Scale { scale }))
}
