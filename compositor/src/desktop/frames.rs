//! Makes frames when the pacer or the display asks for them.

use smithay::backend::renderer::element::Id;
use wsitrace_tap::host::Picture;
use wsitrace_traces::note::{Ending, Note};

use super::Desktop;
use crate::frame::Frame;
use crate::pacer::{Next, Presentation};

impl Desktop {
    /// Sees to it that a wanted frame comes. Returns whether it made one just now.
    pub(super) fn pace(&mut self) -> bool {
        self.refresh_if_due();
        self.finish_host_frame();
        if self.pacer.take_wake() | self.fence_has_signalled.take() {
            self.advance_blocked();
        }
        self.arrange();
        match self.pacer.next(|| self.surfaces.waits_for_barrier()) {
            Next::Now(presentation) => self.refresh_now(presentation),
            Next::OnDisplay if self.submitted.is_none() && self.backend.is_ready() => {
                return self.submit();
            }
            Next::OnDisplay | Next::Nothing => return false,
        }
        true
    }

    pub(super) fn refresh_if_due(&mut self) {
        if let Some(presentation) = self.pacer.take_due() {
            self.surfaces.advance_blocked(presentation.at_ns);
            self.refresh_now(presentation);
            // A backend may have to pass the frame on.
            self.serve_backend();
        }
    }

    /// Looks again at every update that was blocked.
    pub(super) fn advance_blocked(&mut self) {
        self.surfaces.advance_blocked(self.pacer.earliest_presentation_ns());
        self.arrange();
    }

    /// A whole frame on our own clock: it counts as shown as soon as it is drawn.
    pub(super) fn refresh_now(&mut self, presentation: Presentation) {
        self.arrange();
        let frame = self.latch(presentation.vsync);
        if self.backend.takes_frames() {
            self.draw();
        }
        self.presented(frame, presentation, None);
    }

    /// What the output shows. A backend that has drawn nothing starts with what there is now.
    pub(super) fn last_shown(&mut self) -> Result<Picture, String> {
        if !self.backend.takes_frames() {
            self.draw();
        }
        self.backend.last_shown(&self.screen.output)
    }

    fn draw(&mut self) {
        if !self.scene.dark {
            let layers = self.scene.layers(&mut self.surfaces, &self.shell);
            if let Err(reason) = self.backend.draw(&self.screen.output, &layers) {
                self.report.end(Ending::Failed(format!("cannot draw a frame: {reason}")));
            }
        }
    }

    fn submit(&mut self) -> bool {
        let layers = self.scene.layers(&mut self.surfaces, &self.shell);
        let is_on_its_way = self.with_backend(|backend, display| backend.submit(display, layers));
        // Latched only now, so that a frame which failed has promised nothing.
        self.submitted = is_on_its_way.then(|| self.latch(true));
        is_on_its_way
    }

    /// Takes the current state for a frame. With `vsync`, it also clears the fifo barriers.
    fn latch(&mut self, vsync: bool) -> Frame {
        self.pacer.satisfied();
        if vsync {
            self.surfaces.latch_barriers();
        } else if self.surfaces.has_barriers() {
            self.pacer.want(false);
        }
        Frame::latch(&self.scene.take_shown(&self.shell), &mut self.surfaces)
    }

    pub(super) fn finish_host_frame(&mut self) {
        if let Some(at) = self.pacer.take_shown() {
            self.submitted_is_shown(at, None);
        }
    }

    pub(super) fn submitted_is_shown(&mut self, at: Presentation, direct: Option<Id>) {
        if let Some(frame) = self.submitted.take() {
            self.presented(frame, at, direct);
        }
    }

    /// Tells the trace and the clients that `frame` has been shown, and lets the next one start.
    fn presented(&mut self, frame: Frame, at: Presentation, direct: Option<Id>) {
        let Presentation { at_ns, sequence, period_ns, hardware, .. } = at;
        let time_ms = self.pacer.refreshed(&at);
        if !self.scene.dark || !frame.is_empty() {
            self.report.notes.note(0, Note::Refresh { sequence, at_ns, period_ns, hardware });
        }
        frame.presented(&at, time_ms, direct, &self.screen, &self.report);
        self.surfaces.clear_barriers();
        self.advance_blocked();
    }
}
