//! One frame at a time: drawn, queued, and presented when the kernel says that it has flipped.

use smithay::backend::drm::DrmEventMetadata;
use smithay::output::Output;
use wsitrace_channel::monotonic_ns;
use wsitrace_tap::host::Picture;

use super::Drm;
use super::pipeline::{Content, Sprite};
use crate::backend::{Backend, Event};
use crate::canvas::Canvas;
use crate::render::Layer;

/// A seat takes the device away before it says so, and a cable is pulled before udev does, so
/// commits are tried again. This many failures in a row are something else.
const MAX_FAILURES: u32 = 100;

/// What is on the display, or on its way there.
pub(super) struct Queued {
    content: Content,
    /// The dmabufs that the GPU or the display may still read.
    held: Vec<Layer>,
    /// It came by `submit`.
    pub is_awaited: bool,
}

/// On a clock of our own, frames are drawn in memory, and the display follows.
#[derive(Default)]
pub(super) struct Mirror {
    pub canvas: Canvas,
    pub ahead: bool,
}

impl Drm {
    /// Shows what is due that no client waits for.
    pub(super) fn catch_up(&mut self, output: &Output) -> Result<(), String> {
        if self.is_ready() && self.needs_blanking {
            self.needs_blanking = !self.flip(Vec::new(), None, 1.0)?;
        } else if self.is_ready()
            && let Some(mirror) = self.mirror.as_mut().filter(|mirror| mirror.ahead)
        {
            let sprite =
                Sprite { picture: mirror.canvas.picture(output)?.into(), at: Default::default() };
            let queued = self.flip(Vec::new(), Some(&sprite), 1.0)?;
            self.mirror.get_or_insert_default().ahead = !queued;
        }
        Ok(())
    }

    pub(super) fn read_back(&mut self, output: &Output) -> Result<Picture, String> {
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

    /// Returns whether the flip was queued.
    pub(super) fn flip(
        &mut self,
        mut layers: Vec<Layer>,
        sprite: Option<&Sprite>,
        scale: f64,
    ) -> Result<bool, String> {
        let started_ns = monotonic_ns();
        let submitted = self.card.pipeline.submit(&layers, sprite, scale);
        if submitted.is_err() || self.flips.lacks_vblanks() {
            self.rest_until_ns = Some(started_ns + self.period_ns());
        }
        match submitted {
            Ok(content) => {
                layers.retain(Layer::is_dmabuf);
                self.queued = Some(Queued { content, held: layers, is_awaited: false });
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

    /// The kernel reports every flip that it accepted, even after a VT switch or an unplug.
    pub(super) fn page_flipped(&mut self, event: DrmEventMetadata) {
        let Some(mut queued) = self.queued.take() else { return };
        self.card.pipeline.flipped();
        let at = Some(self.flips.presentation(event, self.period_ns()));
        let direct = match &queued.content {
            Content::Direct(layer) => Some(layer.clone()),
            Content::Composited(_) => None,
        };
        queued.held.retain(|layer| direct.as_ref() == Some(layer.id()));
        self.events.extend(queued.is_awaited.then_some(Event::Presented { at, direct }));
        self.shown = self.card.lit.map(|_| queued);
    }

    fn period_ns(&self) -> u64 {
        crate::output::period_ns(self.card.mode())
    }
}
