//! Where frames go.
//!
//! A backend that does not pace draws whenever our own clock refreshes. One that paces starts a
//! frame in `start_frame` ([`Desktop::latch`], [`Desktop::layers`], draw), and calls
//! [`Desktop::presented`] when its display has shown it. Real input goes to the methods of
//! [`super::input`].

#[cfg(feature = "drm")]
mod drm;
mod headless;
#[cfg(feature = "nested")]
mod nested;

use calloop::LoopHandle;
use smithay::output::{Mode, Output};

pub(super) use headless::Canvas;

use super::gpu::Hints;
use super::render::Layer;
use super::{BackendKind, Desktop, DesktopConfig, DesktopError};
use wsitrace_tap::host::Picture;

pub(super) enum Backend {
    Headless(Canvas),
    #[cfg(feature = "nested")]
    Nested(Box<nested::Nested>),
    #[cfg(feature = "drm")]
    Drm(Box<drm::Drm>),
}

impl Backend {
    /// Opens the backend, and says which mode its output starts in.
    #[cfg_attr(not(any(feature = "nested", feature = "drm")), allow(unused_variables))]
    pub fn new(
        config: &DesktopConfig,
        event_loop: &LoopHandle<'static, Desktop>,
    ) -> Result<(Self, Mode), DesktopError> {
        match config.backend {
            BackendKind::Headless => {
                let mode = headless::mode(config).map_err(DesktopError::Config)?;
                Ok((Self::Headless(Canvas::default()), mode))
            }
            #[cfg(feature = "drm")]
            BackendKind::Drm => {
                let (drm, mode) =
                    drm::Drm::open(config, event_loop).map_err(DesktopError::Config)?;
                Ok((Self::Drm(drm.into()), mode))
            }
            #[cfg(feature = "nested")]
            BackendKind::Nested => {
                let (nested, mode) = nested::Nested::open(config, event_loop)?;
                Ok((Self::Nested(nested.into()), mode))
            }
            #[cfg(not(all(feature = "nested", feature = "drm")))]
            other => Err(DesktopError::Config(format!("this build has no {other:?} backend"))),
        }
    }

    pub fn gpu_hints(&self) -> Hints {
        match self {
            Self::Headless(_) => Hints::default(),
            #[cfg(feature = "nested")]
            Self::Nested(nested) => nested.gpu_hints(),
            #[cfg(feature = "drm")]
            Self::Drm(drm) => drm.gpu_hints(),
        }
    }

    /// Whether its display says when a frame has been shown.
    pub fn paces(&self) -> bool {
        match self {
            Self::Headless(_) => false,
            #[cfg(feature = "nested")]
            Self::Nested(nested) => nested.paces,
            #[cfg(feature = "drm")]
            Self::Drm(drm) => drm.paces(),
        }
    }

    /// Whether it has a display to show on.
    pub fn is_active(&self) -> bool {
        match self {
            Self::Headless(_) => true,
            #[cfg(feature = "nested")]
            Self::Nested(nested) => !nested.concealed,
            #[cfg(feature = "drm")]
            Self::Drm(drm) => drm.is_active(),
        }
    }

    /// Draws a frame of our own clock.
    pub fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        match self {
            Self::Headless(canvas) => canvas.draw(output, layers).map(drop),
            #[cfg(feature = "nested")]
            Self::Nested(nested) => nested.draw(output, layers),
            #[cfg(feature = "drm")]
            Self::Drm(drm) => drm.draw(output, layers),
        }
    }

    pub fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        match self {
            Self::Headless(canvas) => canvas.picture(output),
            #[cfg(feature = "nested")]
            Self::Nested(nested) => nested.canvas.picture(output),
            #[cfg(feature = "drm")]
            Self::Drm(drm) => drm.last_shown(output),
        }
    }

    #[cfg(feature = "drm")]
    fn drm(&mut self) -> Option<&mut drm::Drm> {
        match self {
            Self::Drm(drm) => Some(drm),
            _ => None,
        }
    }
}

impl Desktop {
    /// Stops following the display or the host, so that a script can choose the refresh rate.
    pub(super) fn use_own_clock(&mut self) {
        match &mut self.backend {
            Backend::Headless(_) => {}
            #[cfg(feature = "nested")]
            Backend::Nested(_) => self.stop_following_host(),
            #[cfg(feature = "drm")]
            Backend::Drm(drm) => drm.follows_display = false,
        }
    }

    /// Called before the loop sleeps, while a frame is wanted and the backend paces.
    pub(super) fn start_frame(&mut self) {
        match self.backend {
            Backend::Headless(_) => {}
            #[cfg(feature = "nested")]
            Backend::Nested(_) => self.start_nested_frame(),
            #[cfg(feature = "drm")]
            Backend::Drm(_) => self.start_drm_frame(),
        }
    }
}
