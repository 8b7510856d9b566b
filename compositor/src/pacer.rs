//! When the output refreshes. Nothing here runs, and no timer is set, while nothing has changed.

use std::mem;
use std::time::Duration;

use calloop::RegistrationToken;
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Clock;

use super::Desktop;
use super::frame::Presentation;

pub(super) const SECOND_NS: u64 = 1_000_000_000;

/// How early a display's vblank may come, up to a second after the last one that we saw.
const VBLANK_DRIFT_NS: u64 = 200_000;

pub(super) struct Pacer {
    clock: Clock,
    grid: Grid,
    /// When the kernel last reported a vblank, to which `grid` is then tied.
    vblank_ns: Option<u64>,
    /// The number of the last refresh.
    sequence: u64,
    /// The time that frame callbacks report when the clock is not the real one.
    simulated_ns: u64,
    /// Something has changed since the last frame.
    wanted: bool,
    /// A client waits to hear of the next frame.
    awaited: bool,
    /// A fullscreen window wants its buffer shown without waiting for the refresh.
    tearing: bool,
    /// The next refresh, and its timer.
    due: Option<(u64, RegistrationToken)>,
    /// When to look again at commits that wait for their time, and its timer.
    wake: Option<(u64, RegistrationToken)>,
    /// The moment of the refresh that is being made.
    refreshing_at_ns: Option<u64>,
}

/// The moments of the refreshes: one of them, and the period.
#[derive(Debug, Clone, Copy)]
struct Grid {
    at_ns: u64,
    sequence: u64,
    period_ns: u64,
}

impl Grid {
    /// The last refresh up to `now_ns`.
    fn last(self, now_ns: u64) -> Self {
        let periods = now_ns.saturating_sub(self.at_ns) / self.period_ns;
        Self {
            at_ns: self.at_ns + periods * self.period_ns,
            sequence: self.sequence + periods,
            ..self
        }
    }

    fn next_ns(self, now_ns: u64) -> u64 {
        if now_ns < self.at_ns { self.at_ns } else { self.last(now_ns).at_ns + self.period_ns }
    }
}

impl Pacer {
    pub fn new(clock: Clock, period_ns: u64) -> Self {
        let now_ns = monotonic_ns();
        Self {
            clock,
            grid: Grid { at_ns: now_ns, sequence: 0, period_ns },
            vblank_ns: None,
            sequence: 0,
            simulated_ns: now_ns,
            wanted: false,
            awaited: false,
            tearing: false,
            due: None,
            wake: None,
            refreshing_at_ns: None,
        }
    }

    /// Asks for a frame, and says whether a client waits for it.
    pub fn want(&mut self, awaited: bool) {
        self.wanted = true;
        self.awaited |= awaited;
    }

    pub fn want_tearing(&mut self) {
        self.tearing = self.clock == Clock::Real;
    }

    #[cfg(test)]
    pub fn is_idle(&self) -> bool {
        self.due.is_none() && self.wake.is_none()
    }

    /// A frame has taken all changes so far.
    pub fn satisfied(&mut self) {
        (self.wanted, self.awaited, self.tearing) = (false, false, false);
    }

    /// A number for a refresh at `at_ns`, of a display that does not count its own.
    #[cfg(feature = "nested")]
    pub fn sequence_near(&self, at_ns: u64) -> u64 {
        self.grid.last(at_ns + self.grid.period_ns / 2).sequence.max(self.sequence + 1)
    }

    /// The display's vblanks, while they can be foreseen.
    fn vblanks(&self, now_ns: u64) -> Option<Grid> {
        self.vblank_ns.filter(|seen_ns| now_ns < seen_ns + SECOND_NS).map(|_| self.grid)
    }

    /// Takes note of a refresh, and returns the time for its frame callbacks.
    pub fn refreshed(&mut self, presentation: &Presentation) -> u32 {
        // Our own clock carries on from a display's last refresh, when the display goes dark.
        let Presentation { at_ns, sequence, vsync, .. } = *presentation;
        if self.clock == Clock::Real && vsync {
            let at_ns = at_ns.max(self.grid.at_ns);
            self.grid = Grid { at_ns, sequence: sequence.max(self.grid.sequence), ..self.grid };
        }
        self.vblank_ns = presentation.hardware.then_some(at_ns);
        self.sequence = presentation.sequence;
        self.simulated_ns += presentation.period_ns;
        let at_ns = if self.clock == Clock::Real { presentation.at_ns } else { self.simulated_ns };
        (at_ns / 1_000_000) as u32
    }
}

impl Desktop {
    /// Whether the backend's display, and not our timer, says when a frame has been shown.
    pub(super) fn display_paces(&self) -> bool {
        self.pacer.clock == Clock::Real && !self.scene.dark && self.backend.paces()
    }

    /// Sees to it that a wanted frame comes. Returns whether it made one just now.
    pub(super) fn pace(&mut self) -> bool {
        if !self.pacer.wanted || self.pacer.clock == Clock::Stepped {
            return false;
        }
        if self.display_paces() {
            self.start_frame();
        } else if self.pacer.clock == Clock::Fast
            && (self.pacer.awaited || self.waits_for_barrier())
        {
            self.step();
            return true;
        } else if mem::take(&mut self.pacer.tearing) {
            let now_ns = monotonic_ns();
            let Grid { sequence, period_ns, .. } = self.pacer.grid.last(now_ns);
            self.refresh_now(Presentation {
                at_ns: now_ns,
                sequence,
                period_ns,
                vsync: false,
                hardware: false,
            });
            return true;
        } else if self.pacer.due.is_none() {
            let now_ns = monotonic_ns();
            let at_ns = self.pacer.grid.next_ns(now_ns);
            let timer = self.later(Duration::from_nanos(at_ns - now_ns), |desktop| {
                desktop.pacer.due = None;
                desktop.tick();
            });
            self.pacer.due = timer.map(|timer| (at_ns, timer));
        }
        false
    }

    pub(super) fn refresh_if_due(&mut self) {
        if let Some((_, timer)) = self.pacer.due.take_if(|(at_ns, _)| *at_ns <= monotonic_ns()) {
            self.event_loop.remove(timer);
            self.tick();
        }
    }

    /// The refresh that the timer was set for.
    fn tick(&mut self) {
        if !self.pacer.wanted || self.display_paces() {
            return;
        }
        if self.pacer.clock != Clock::Real {
            return self.step();
        }
        let Grid { at_ns, sequence, period_ns } = self.pacer.grid.last(monotonic_ns());
        self.pacer.refreshing_at_ns = Some(at_ns);
        self.advance_blocked();
        self.pacer.refreshing_at_ns = None;
        self.refresh_now(Presentation { at_ns, sequence, period_ns, vsync: true, hardware: false });
    }

    /// One refresh of the fast or the stepped clock.
    pub(super) fn step(&mut self) {
        let (sequence, period_ns) = (self.pacer.sequence + 1, self.pacer.grid.period_ns);
        self.refresh_now(Presentation {
            at_ns: monotonic_ns(),
            sequence,
            period_ns,
            vsync: true,
            hardware: false,
        });
    }

    /// The new period begins after the next refresh, which commits may have been timed for.
    pub(super) fn set_period(&mut self, period_ns: u64) {
        let (grid, now_ns) = (self.pacer.grid, monotonic_ns());
        self.refresh_if_due();
        self.pacer.grid = Grid { period_ns, ..grid.last(grid.next_ns(now_ns)) };
        self.advance_blocked();
    }

    /// The earliest moment at which an update that is applied now can be shown.
    pub(super) fn earliest_presentation_ns(&self) -> u64 {
        let Pacer { refreshing_at_ns, due, grid, .. } = &self.pacer;
        match refreshing_at_ns.or(due.map(|(at_ns, _)| at_ns)) {
            // A commit that waited for its very time would miss the vblank that it was timed for.
            _ if self.display_paces() => {
                let now_ns = monotonic_ns();
                let next = self.pacer.vblanks(now_ns).map(|grid| grid.next_ns(now_ns));
                next.map_or(now_ns, |next_ns| now_ns.max(next_ns - VBLANK_DRIFT_NS))
            }
            Some(at_ns) => at_ns,
            None => grid.next_ns(monotonic_ns()),
        }
    }

    /// Looks at the blocked commits again, in time for one that may be shown from `target_ns`.
    pub(super) fn wake_for(&mut self, target_ns: u64) {
        // Just after the last refresh that is too early.
        let at_ns = if self.display_paces() {
            let last_ns = |grid: Grid| grid.last(target_ns.saturating_add(VBLANK_DRIFT_NS)).at_ns;
            let vblank = self.pacer.vblanks(monotonic_ns()).map(last_ns);
            vblank.map_or(target_ns, |at_ns| at_ns.saturating_add(1).min(target_ns))
        } else {
            self.pacer.grid.last(target_ns - 1).at_ns + 1
        };
        if self.pacer.wake.is_some_and(|(known_ns, _)| known_ns <= at_ns) {
            return;
        }
        if let Some((_, timer)) = self.pacer.wake.take() {
            self.event_loop.remove(timer);
        }
        let timer =
            self.later(Duration::from_nanos(at_ns.saturating_sub(monotonic_ns())), |desktop| {
                desktop.pacer.wake = None;
                desktop.refresh_if_due();
                desktop.advance_blocked();
            });
        self.pacer.wake = timer.map(|timer| (at_ns, timer));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_counts_the_periods_that_passed() {
        let grid = Grid { at_ns: 100, sequence: 7, period_ns: 10 };
        assert_eq!((grid.last(135).at_ns, grid.last(135).sequence), (130, 10));
        assert_eq!(grid.next_ns(130), 140);
        assert_eq!(grid.next_ns(99), 100);
    }
}
