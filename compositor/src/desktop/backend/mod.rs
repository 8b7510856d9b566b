//! Where frames go.
//!
//! A backend that does not pace draws whenever our own clock refreshes. One that paces starts a
//! frame in `start_frame` ([`Desktop::latch`], [`Desktop::layers`], draw), and calls
//! [`Desktop::presented`] when its display has shown it. Real input goes to the methods of
//! [`super::input`].

mod headless;

use smithay::output::{Mode, Output};

pub(super) use headless::Canvas;

use super::render::Layer;
use super::{BackendKind, Desktop, DesktopConfig, DesktopError};
use crate::host::Picture;

pub(super) enum Backend {
    Headless(Canvas),
}

impl Backend {
    /// Opens the backend, and says which mode its output starts in.
    pub fn new(config: &DesktopConfig) -> Result<(Self, Mode), DesktopError> {
        match config.backend {
            BackendKind::Headless => {
                let mode = headless::mode(config).map_err(DesktopError::Config)?;
                Ok((Self::Headless(Canvas::default()), mode))
            }
            other => Err(DesktopError::Config(format!("this build has no {other:?} backend"))),
        }
    }

    /// Whether its display says when a frame has been shown.
    pub fn paces(&self) -> bool {
        match self {
            Self::Headless(_) => false,
        }
    }

    /// Whether it has a display to show on.
    pub fn is_active(&self) -> bool {
        match self {
            Self::Headless(_) => true,
        }
    }

    /// Draws a frame of our own clock.
    pub fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        match self {
            Self::Headless(canvas) => canvas.draw(output, layers).map(drop),
        }
    }

    pub fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        match self {
            Self::Headless(canvas) => canvas.picture(output),
        }
    }
}

impl Desktop {
    /// Called before the loop sleeps, while a frame is wanted and the backend paces.
    pub(super) fn start_frame(&mut self) {
        match self.backend {
            Backend::Headless(_) => {}
        }
    }
}
