//! When a commit may be shown, and when it was: fifo, commit-timing, tearing-control and
//! presentation-time.

use wayland_protocols::wp::commit_timing::v1::server::{
    wp_commit_timer_v1::{self as timer, WpCommitTimerV1},
    wp_commit_timing_manager_v1::{self as timing_manager, WpCommitTimingManagerV1},
};
use wayland_protocols::wp::fifo::v1::server::{
    wp_fifo_manager_v1::{self as fifo_manager, WpFifoManagerV1},
    wp_fifo_v1::{self as fifo, WpFifoV1},
};
use wayland_protocols::wp::presentation_time::server::{
    wp_presentation::{self, WpPresentation},
    wp_presentation_feedback::WpPresentationFeedback,
};
use wayland_protocols::wp::tearing_control::v1::server::{
    wp_tearing_control_manager_v1::{self as tearing_manager, WpTearingControlManagerV1},
    wp_tearing_control_v1::{self as tearing, WpTearingControlV1},
};
use wayland_server::{DisplayHandle, Resource, WEnum};
use wsitrace_traces::note::Clock;

use crate::dispatch::{Init, offer};
use crate::pacer::SECOND_NS;
use crate::surface::{SurfaceId, Surfaces};

pub(super) fn create_globals(display: &DisplayHandle, clock: Clock) {
    offer::<WpFifoManagerV1>(display, 1);
    offer::<WpTearingControlManagerV1>(display, 1);
    // Clients compare these times with the real clock.
    if clock == Clock::Real {
        offer::<WpPresentation>(display, 2);
        offer::<WpCommitTimingManagerV1>(display, 1);
    }
}

global!(WpFifoManagerV1);
requests!(WpFifoManagerV1, () => surfaces.fifo_manager_request(object, request, init));
requests!(WpFifoV1, SurfaceId => surfaces.fifo_request(object, request, data), surfaces.extension_destroyed(object, data));
global!(WpCommitTimingManagerV1);
requests!(WpCommitTimingManagerV1, () => surfaces.timing_manager_request(object, request, init));
requests!(WpCommitTimerV1, SurfaceId => surfaces.timer_request(object, request, data), surfaces.extension_destroyed(object, data));
global!(WpTearingControlManagerV1);
requests!(WpTearingControlManagerV1, () => surfaces.tearing_manager_request(object, request, init));
requests!(WpTearingControlV1, SurfaceId => surfaces.tearing_request(request, data), surfaces.extension_destroyed(object, data));
global!(WpPresentation, |bound: &WpPresentation| bound
    .clock_id(rustix::time::ClockId::Monotonic as u32));
requests!(WpPresentation, () => surfaces.presentation_request(request, init));
requests!(WpPresentationFeedback, ());

impl Surfaces {
    fn fifo_manager_request(
        &mut self,
        manager: &WpFifoManagerV1,
        request: fifo_manager::Request,
        init: &mut Init<'_>,
    ) {
        if let fifo_manager::Request::GetFifo { id, surface } = request {
            let fifo = init.init(id, surface.id());
            self.extend(&surface.id(), &fifo, manager, fifo_manager::Error::AlreadyExists);
        }
    }

    fn fifo_request(&mut self, fifo: &WpFifoV1, request: fifo::Request, id: &SurfaceId) {
        match (request, self.get_mut(id)) {
            (fifo::Request::SetBarrier, Some(surface)) => surface.pending.once.set_barrier = true,
            (fifo::Request::WaitBarrier, Some(surface)) => surface.pending.once.wait_barrier = true,
            (fifo::Request::Destroy, _) => {}
            _ => self.surface_is_gone(fifo, fifo::Error::SurfaceDestroyed),
        }
    }

    fn timing_manager_request(
        &mut self,
        manager: &WpCommitTimingManagerV1,
        request: timing_manager::Request,
        init: &mut Init<'_>,
    ) {
        if let timing_manager::Request::GetTimer { id, surface } = request {
            let timer = init.init(id, surface.id());
            self.extend(&surface.id(), &timer, manager, timing_manager::Error::CommitTimerExists);
        }
    }

    fn timer_request(&mut self, timer: &WpCommitTimerV1, request: timer::Request, id: &SurfaceId) {
        let timer::Request::SetTimestamp { tv_sec_hi, tv_sec_lo, tv_nsec } = request else {
            return;
        };
        let Some(surface) = self.get_mut(id) else {
            return self.surface_is_gone(timer, timer::Error::SurfaceDestroyed);
        };
        if u64::from(tv_nsec) >= SECOND_NS {
            let message = format!("{tv_nsec} nanoseconds are a second or more");
            return self.report.error(timer, timer::Error::InvalidTimestamp, message);
        }
        let seconds = u64::from(tv_sec_hi) << 32 | u64::from(tv_sec_lo);
        let target_ns = seconds.saturating_mul(SECOND_NS).saturating_add(tv_nsec.into());
        if surface.pending.once.target_ns.replace(target_ns).is_some() {
            let message = "the next commit already has a timestamp";
            self.report.error(timer, timer::Error::TimestampExists, message);
        }
    }

    fn tearing_manager_request(
        &mut self,
        manager: &WpTearingControlManagerV1,
        request: tearing_manager::Request,
        init: &mut Init<'_>,
    ) {
        if let tearing_manager::Request::GetTearingControl { id, surface } = request {
            let control = init.init(id, surface.id());
            self.extend(
                &surface.id(),
                &control,
                manager,
                tearing_manager::Error::TearingControlExists,
            );
        }
    }

    /// Destroying the object also goes back to vsync.
    fn tearing_request(&mut self, request: tearing::Request, id: &SurfaceId) {
        if let Some(surface) = self.get_mut(id) {
            surface.pending.tearing = matches!(
                request,
                tearing::Request::SetPresentationHint {
                    hint: WEnum::Value(tearing::PresentationHint::Async)
                }
            );
        }
    }

    fn presentation_request(&mut self, request: wp_presentation::Request, init: &mut Init<'_>) {
        if let wp_presentation::Request::Feedback { surface, callback } = request {
            self[&surface.id()].pending.once.feedbacks.push(init.init(callback, ()));
        }
    }
}
