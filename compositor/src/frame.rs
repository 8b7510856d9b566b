//! One frame: what it takes from the surfaces, and who hears once it has been shown.

use std::mem;
use std::sync::Arc;

use smithay::backend::renderer::element::Id;
use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::{
    Kind, WpPresentationFeedback,
};
use wayland_server::protocol::wl_callback::WlCallback;
use wsitrace_traces::note::{Ending, Note};

use super::Desktop;
use super::clients::ClientState;
use super::pacer::SECOND_NS;
use super::surface::Barrier;

/// When a frame reached the display.
#[derive(Debug, Clone, Copy)]
pub struct Presentation {
    /// `CLOCK_MONOTONIC`.
    pub at_ns: u64,
    pub sequence: u64,
    pub period_ns: u64,
    pub vsync: bool,
    /// The time and the sequence are the kernel's.
    pub hardware: bool,
}

/// A frame on its way to the display. It must end in [`Desktop::presented`].
#[must_use]
#[derive(Default)]
pub struct Frame {
    surfaces: Vec<Latched>,
}

struct Latched {
    client: Arc<ClientState>,
    surface: u32,
    layer: Id,
    /// Of a buffer that this frame is the first to show.
    commit: Option<u64>,
    callbacks: Vec<WlCallback>,
    feedbacks: Vec<WpPresentationFeedback>,
    scanout: bool,
}

impl Frame {
    /// Records which layers, by their elements' ids, the display reads directly.
    pub fn set_scanout(&mut self, is_scanned_out: impl Fn(&Id) -> bool) {
        for latched in &mut self.surfaces {
            latched.scanout = is_scanned_out(&latched.layer);
        }
    }
}

impl Desktop {
    /// Takes the current state for a frame that draws [`Desktop::layers`]. With `vsync`, the frame
    /// also clears the fifo barriers that are set now.
    pub fn latch(&mut self, vsync: bool) -> Frame {
        self.arrange();
        self.pacer.satisfied();
        if vsync {
            for id in self.surfaces.with_barrier.clone() {
                self.surfaces[&id].current.barrier = Barrier::Latched;
            }
        } else if !self.surfaces.with_barrier.is_empty() {
            self.pacer.want(false);
        }
        let mut frame = Frame::default();
        for placed in self.scene.placed.iter().filter(|_| self.scene.is_shown()) {
            let surface = &mut self.surfaces[&placed.id];
            frame.surfaces.push(Latched {
                client: surface.client.clone(),
                surface: surface.protocol_id(),
                layer: surface.paint.id().clone(),
                commit: surface.current.unshown.take(),
                callbacks: mem::take(&mut surface.current.callbacks),
                feedbacks: mem::take(&mut surface.current.feedbacks),
                scanout: false,
            });
        }
        frame
    }

    /// Tells the trace and the clients that `frame` has been shown, and lets the next one start.
    pub fn presented(&mut self, frame: Frame, presentation: Presentation) {
        let Presentation { at_ns, sequence, period_ns, hardware, .. } = presentation;
        let time_ms = self.pacer.refreshed(&presentation);
        if !self.scene.dark || !frame.surfaces.is_empty() {
            self.notes.note(0, Note::Refresh { sequence, at_ns, period_ns, hardware });
        }
        for Latched { client, surface, commit, callbacks, feedbacks, scanout, .. } in frame.surfaces
        {
            if let Some(commit) = commit {
                self.note(&client, Note::Shown { surface, commit, sequence, scanout });
            }
            for feedback in feedbacks {
                self.send_presented(&feedback, &presentation, scanout);
            }
            callbacks.iter().for_each(|callback| callback.done(time_ms));
        }
        for id in mem::take(&mut self.surfaces.with_barrier) {
            match &mut self.surfaces[&id].current.barrier {
                barrier @ Barrier::Latched => *barrier = Barrier::Clear,
                _ => self.surfaces.with_barrier.push(id),
            }
        }
        self.advance_blocked();
    }

    fn send_presented(
        &self,
        feedback: &WpPresentationFeedback,
        presentation: &Presentation,
        scanout: bool,
    ) {
        for output in &self.screen.bound_by(feedback) {
            feedback.sync_output(output);
        }
        let mut flags = Kind::empty();
        flags.set(Kind::Vsync, presentation.vsync);
        flags.set(Kind::HwClock | Kind::HwCompletion, presentation.hardware);
        flags.set(Kind::ZeroCopy, scanout);
        let Presentation { at_ns, sequence, period_ns, .. } = *presentation;
        let (seconds, nanoseconds) = (at_ns / SECOND_NS, (at_ns % SECOND_NS) as u32);
        let high = |value: u64| (value >> 32) as u32;
        feedback.presented(
            high(seconds),
            seconds as u32,
            nanoseconds,
            period_ns as u32,
            high(sequence),
            sequence as u32,
            flags,
        );
    }

    /// A whole frame on our own clock: it counts as shown as soon as it is drawn.
    pub(super) fn refresh_now(&mut self, presentation: Presentation) {
        let frame = self.latch(presentation.vsync);
        if !self.scene.dark {
            let layers = self.layers();
            let drawn = self.backend.draw(&self.screen.output, &layers);
            self.check_drawn(drawn);
        }
        self.presented(frame, presentation);
    }

    pub(super) fn check_drawn(&mut self, outcome: Result<(), String>) {
        if let Err(reason) = outcome {
            self.end(Ending::Failed(format!("cannot draw a frame: {reason}")));
        }
    }
}
