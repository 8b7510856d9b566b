//! One frame at a time: drawn, queued, and presented when the kernel says that it has flipped.

use std::time::Duration;

use smithay::backend::drm::DrmEventMetadata;
use smithay::input::pointer::CursorImageStatus;
use smithay::output::Output;
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Ending;

use super::Drm;
use super::pipeline::{Content, Sprite};
use crate::Desktop;
use crate::backend::Canvas;
use crate::frame::Frame;
use crate::render::Layer;
use wsitrace_tap::host::Picture;

/// A seat takes the device away before it says so, and a cable is pulled before udev does, so
/// commits are tried again. This many failures in a row are something else.
const MAX_FAILURES: u32 = 100;

/// What is on the display, or on its way there.
pub(super) struct Queued {
    content: Content,
    /// The dmabufs that the GPU or the display may still read.
    held: Vec<Layer>,
    frame: Option<Frame>,
}

/// On a clock of our own, frames are drawn in memory, and the display follows.
#[derive(Default)]
pub(super) struct Mirror {
    canvas: Canvas,
    pub ahead: bool,
}

impl Drm {
    /// Our own clock takes over only after the frame that is on its way, or it could overtake it.
    pub fn paces(&self) -> bool {
        self.follows_display || self.queued.as_ref().is_some_and(|queued| queued.frame.is_some())
    }

    pub fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        let mirror = self.mirror.get_or_insert_default();
        mirror.ahead |= mirror.canvas.draw(output, layers)?.is_some();
        self.catch_up(output)
    }

    /// No frame comes while a script has unplugged the output, and the last must not keep its buffer.
    pub fn set_dark(&mut self, dark: bool, output: &Output) -> Result<(), String> {
        self.needs_blanking = dark;
        self.catch_up(output)
    }

    /// Shows what is due that no client waits for.
    pub(super) fn catch_up(&mut self, output: &Output) -> Result<(), String> {
        if self.is_free() && self.needs_blanking {
            self.needs_blanking = !self.submit(Vec::new(), None, 1.0)?;
        } else if self.is_free()
            && let Some(mirror) = self.mirror.as_mut().filter(|mirror| mirror.ahead)
        {
            let sprite =
                Sprite { picture: mirror.canvas.picture(output)?.into(), at: Default::default() };
            let queued = self.submit(Vec::new(), Some(&sprite), 1.0)?;
            self.mirror.get_or_insert_default().ahead = !queued;
        }
        Ok(())
    }

    pub fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        match (&mut self.mirror, &mut self.shown) {
            (Some(mirror), _) => mirror.canvas.picture(output),
            (_, Some(Queued { content: Content::Composited(buffer), .. })) => {
                self.card.pipeline.read(buffer).map_err(|error| error.to_string())
            }
            (_, shown) => {
                let mut canvas = Canvas::default();
                canvas.draw(output, shown.as_ref().map_or(&[], |shown| &shown.held))?;
                canvas.picture(output)
            }
        }
    }

    fn is_free(&self) -> bool {
        self.card.lit.is_some() && self.queued.is_none() && self.rest.is_none()
    }

    /// Returns whether the flip was queued.
    pub(super) fn submit(
        &mut self,
        mut layers: Vec<Layer>,
        sprite: Option<&Sprite>,
        scale: f64,
    ) -> Result<bool, String> {
        let started_ns = monotonic_ns();
        let submitted = self.card.pipeline.submit(&layers, sprite, scale);
        if submitted.is_err() || self.flips.lacks_vblanks() {
            self.rest_until(started_ns + self.period_ns());
        }
        match submitted {
            Ok(content) => {
                layers.retain(Layer::is_dmabuf);
                self.queued = Some(Queued { content, held: layers, frame: None });
                self.flips.begun_ns = started_ns;
                self.failures = 0;
            }
            Err(error) if self.failures == MAX_FAILURES => {
                return Err(format!("the display takes no frames: {error}"));
            }
            Err(_) => self.failures += 1,
        }
        Ok(self.queued.is_some())
    }

    fn rest_until(&mut self, at_ns: u64) {
        let delay = Duration::from_nanos(at_ns.saturating_sub(monotonic_ns()));
        let timer = calloop::timer::Timer::from_duration(delay);
        let inserted = self.sources.event_loop.insert_source(timer, |_, (), desktop| {
            desktop.with_drm(|drm, output| {
                drm.rest = None;
                drm.catch_up(output)
            });
            calloop::timer::TimeoutAction::Drop
        });
        self.rest = inserted.ok();
    }

    fn period_ns(&self) -> u64 {
        crate::output::period_ns(self.card.mode())
    }
}

impl Desktop {
    pub(in crate::backend) fn start_drm_frame(&mut self) {
        if !self.backend.drm().is_some_and(|drm| drm.is_free()) {
            return;
        }
        let (layers, scale) = (self.layers(), self.screen.scale());
        let cursor = match (self.cursor(), self.pointer_location()) {
            (CursorImageStatus::Named(icon), Some(at)) => Some((*icon, at.to_physical(scale))),
            _ => None,
        };
        let queued = self.with_drm(|drm, _| {
            let sprite = cursor.map(|(icon, at)| drm.cursors.sprite(icon, at, scale));
            drm.submit(layers, sprite.as_ref(), scale)
        });
        // Latched only now, so that a frame which failed has promised nothing.
        if queued == Some(true) {
            let mut frame = self.latch(true);
            if let Some(queued) = self.backend.drm().and_then(|drm| drm.queued.as_mut()) {
                frame.set_scanout(|id| queued.scans_out(id));
                queued.frame = Some(frame);
            }
        }
    }

    /// The kernel reports every flip that it accepted, even after a VT switch or an unplug.
    pub(super) fn page_flipped(&mut self, event: DrmEventMetadata) {
        let Some(drm) = self.backend.drm() else { return };
        let Some(mut queued) = drm.queued.take() else { return };
        drm.card.pipeline.flipped();
        let presentation = drm.flips.presentation(event, drm.period_ns());
        let (frame, mut held) = (queued.frame.take(), std::mem::take(&mut queued.held));
        held.retain(|layer| queued.scans_out(layer.id()));
        drm.shown = drm.card.lit.map(|_| Queued { held, ..queued });
        if let Some(frame) = frame {
            self.presented(frame, presentation);
        }
        self.with_drm(Drm::catch_up);
    }

    /// Runs `task`, and ends the recording if that fails.
    pub(crate) fn with_drm<T>(
        &mut self,
        task: impl FnOnce(&mut Drm, &Output) -> Result<T, String>,
    ) -> Option<T> {
        let outcome = task(self.backend.drm()?, &self.screen.output);
        outcome.map_err(|why| self.end(Ending::Failed(why))).ok()
    }
}

impl Queued {
    fn scans_out(&self, layer: &smithay::backend::renderer::element::Id) -> bool {
        matches!(&self.content, Content::Direct(direct) if direct == layer)
    }
}
