//! How our compositor is set up.

use std::path::PathBuf;

use wsitrace_channel::dmabuf::SimulatedDevice;
use wsitrace_traces::note::Clock;

/// Where the output goes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum BackendKind {
    #[default]
    Headless,
    Nested,
    Drm,
}

impl BackendKind {
    /// Nested inside a desktop, and otherwise headless.
    pub fn for_this_environment() -> Self {
        let in_desktop = ["WAYLAND_DISPLAY", "DISPLAY"].into_iter().find_map(host_variable);
        if cfg!(feature = "nested") && in_desktop.is_some() { Self::Nested } else { Self::Headless }
    }
}

/// An environment variable that names the user's desktop. An empty one names none.
pub(super) fn host_variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

#[derive(Debug, Clone)]
pub struct DesktopConfig {
    pub backend: BackendKind,
    pub clock: Clock,
    /// The output's size in pixels; by default 1280×800, or the display's preferred mode.
    pub size: Option<[u32; 2]>,
    /// By default 60, or the display's preferred mode.
    pub refresh_hz: Option<f64>,
    pub scale: f64,
    pub render_node: Option<PathBuf>,
    /// Takes the place of any render node.
    pub simulated_device: Option<SimulatedDevice>,
    /// For the DRM backend; by default the first card, and connector, that has a display.
    pub drm_device: Option<PathBuf>,
    pub connector: Option<String>,
    /// Rules whose protocol errors are not raised, wherever the compositor can carry on.
    pub tolerated: Vec<String>,
    /// Compare each buffer's pixels when it is let go with those when it was ready.
    pub check_buffers: bool,
    /// Composite each frame from its damage, even where nobody would see it. Then a `LastShown`
    /// screenshot has what a desktop would show of a client that damages too little.
    pub draws_every_frame: bool,
    /// A `LastCommitted` screenshot will be asked for, so keep the picture when a window goes.
    pub keep_last_picture: bool,
    /// Configure a window again when it is mapped, as wlcs expects. That event would race with a
    /// client's first frames, and make equal runs differ.
    pub configure_on_map: bool,
}

impl Default for DesktopConfig {
    fn default() -> Self {
        Self {
            backend: BackendKind::default(),
            clock: Clock::default(),
            size: None,
            refresh_hz: None,
            scale: 1.0,
            render_node: None,
            simulated_device: None,
            drm_device: None,
            connector: None,
            tolerated: Vec::new(),
            check_buffers: false,
            draws_every_frame: false,
            keep_last_picture: false,
            configure_on_map: false,
        }
    }
}
