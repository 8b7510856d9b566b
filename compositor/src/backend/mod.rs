//! Where frames go. A backend takes a frame's layers, and gives back [`Event`]s. It knows nothing
//! of surfaces, windows or clients.

// Only the nested and the DRM backend have input, or pace frames.
#![cfg_attr(not(all(feature = "nested", feature = "drm")), allow(unused))]

#[cfg(feature = "drm")]
mod drm;
mod event;
mod headless;
#[cfg(feature = "nested")]
mod nested;

use calloop::LoopHandle;
use smithay::input::pointer::CursorIcon;
use smithay::output::{Mode, Output};
use smithay::utils::{Physical, Point, Rectangle};
use wsitrace_tap::host::Picture;

use crate::gpu::Hints;
use crate::render::Layer;
use crate::{BackendKind, DesktopConfig};
pub use event::{Event, Keymap, XKB_OFFSET, button, now_ms};

pub trait Backend {
    /// If not, nobody would see a frame, and none need be drawn.
    fn takes_frames(&self) -> bool {
        true
    }

    /// Draws a frame of our own clock, which counts as shown at once.
    fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String>;

    fn last_shown(&mut self, output: &Output) -> Result<Picture, String>;

    /// Whether its display says when a frame has been shown. If so, frames come by `submit`.
    fn paces(&self) -> bool {
        false
    }

    fn is_ready(&self) -> bool {
        false
    }

    /// Sends a frame to the display, once it `is_ready`. If this gives true, `Presented` follows.
    fn submit(&mut self, _display: &Display, _layers: Vec<Layer>) -> Result<bool, String> {
        Ok(false)
    }

    /// Does what is due, and gives what has happened. Call it until that is nothing.
    fn poll(&mut self, _display: &Display) -> Result<Vec<Event>, String> {
        Ok(Vec::new())
    }

    /// When to poll, if nothing wakes the loop before that.
    fn deadline_ns(&self) -> Option<u64> {
        None
    }

    /// Stops following the display or the host, so that a script can choose the refresh rate.
    fn use_own_clock(&mut self) {}

    fn gpu_hints(&self) -> Hints {
        Hints::default()
    }
}

/// How the display should be, its layers aside.
pub struct Display<'a> {
    pub output: &'a Output,
    /// The next frame will come by `submit`.
    pub paces: bool,
    /// No frame will come.
    pub dark: bool,
    pub pointer: Option<Point<f64, Physical>>,
    /// `None` if it is hidden, or among the layers.
    pub cursor: Option<CursorIcon>,
    pub hold: Hold,
}

/// What an active constraint does to the pointer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    Free,
    Locked,
    /// The bounds, on the output, of where it may go.
    Confined(Rectangle<i32, Physical>),
}

/// Opens a backend, and says which mode its output starts in.
pub fn open<D: 'static>(
    config: &DesktopConfig,
    event_loop: &LoopHandle<'static, D>,
) -> Result<(Box<dyn Backend>, Mode), String> {
    match config.backend {
        BackendKind::Headless => {
            Ok((Box::new(headless::Headless::new(config)), headless::mode(config)?))
        }
        #[cfg(feature = "drm")]
        BackendKind::Drm => drm::open(config, event_loop),
        #[cfg(feature = "nested")]
        BackendKind::Nested => nested::open(config, event_loop),
        #[cfg(not(all(feature = "nested", feature = "drm")))]
        other => Err(format!("this build has no {other:?} backend")),
    }
}
