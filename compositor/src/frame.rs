//! One frame: what it takes from the surfaces, and who hears once it has been shown.

use std::mem;
use std::sync::Arc;

use smithay::backend::renderer::element::Id;
use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::{
    Kind, WpPresentationFeedback,
};
use wayland_server::protocol::wl_callback::WlCallback;
use wsitrace_traces::note::Note;

use crate::clients::ClientState;
use crate::output::Screen;
use crate::pacer::{Presentation, SECOND_NS};
use crate::report::Reporter;
use crate::surface::{SurfaceId, Surfaces};

/// A frame on its way to the display. It must end in [`Frame::presented`].
#[must_use]
pub struct Frame(Vec<Latched>);

struct Latched {
    client: Arc<ClientState>,
    surface: u32,
    layer: Id,
    /// Of a buffer that this frame is the first to show.
    commit: Option<u64>,
    callbacks: Vec<WlCallback>,
    feedbacks: Vec<WpPresentationFeedback>,
}

impl Frame {
    /// Takes the current state of the surfaces that the frame shows.
    pub fn latch(shown: &[SurfaceId], surfaces: &mut Surfaces) -> Self {
        let latch = |id| {
            let surface = &mut surfaces[id];
            surface.check_new_buffer();
            Latched {
                client: surface.client.clone(),
                surface: surface.protocol_id(),
                layer: surface.paint.id().clone(),
                commit: surface.current.unshown.take(),
                callbacks: mem::take(&mut surface.current.callbacks),
                feedbacks: mem::take(&mut surface.current.feedbacks),
            }
        };
        Self(shown.iter().map(latch).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Tells the trace and the clients. The display read the layer `direct` without a copy.
    pub fn presented(
        self,
        at: &Presentation,
        time_ms: u32,
        direct: Option<Id>,
        screen: &Screen,
        report: &Reporter,
    ) {
        for Latched { client, surface, layer, commit, callbacks, feedbacks } in self.0 {
            let (sequence, scanout) = (at.sequence, direct == Some(layer));
            if let Some(commit) = commit {
                report.note(&client, Note::Shown { surface, commit, sequence, scanout });
            }
            for feedback in feedbacks {
                screen.bound_by(&feedback).iter().for_each(|output| feedback.sync_output(output));
                send_presented(&feedback, at, scanout);
            }
            callbacks.iter().for_each(|callback| callback.done(time_ms));
        }
    }
}

fn send_presented(feedback: &WpPresentationFeedback, presentation: &Presentation, scanout: bool) {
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
