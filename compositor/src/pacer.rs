//! When the output refreshes. Nothing here runs, and no timer is set, while nothing has changed.

use std::mem;

use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Clock;

pub(super) const SECOND_NS: u64 = 1_000_000_000;

/// How early a display's vblank may come, up to a second after the last one that we saw.
const VBLANK_DRIFT_NS: i64 = 200_000;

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

pub enum Next {
    Nothing,
    /// The display takes a frame when it is ready.
    OnDisplay,
    Now(Presentation),
}

pub struct Pacer {
    clock: Clock,
    grid: Grid,
    /// When the display last reported a refresh, to which `grid` is then tied, and by how much the
    /// time of a later one may be taken to pass its forecast.
    vblank: Option<(u64, i64)>,
    /// The latest time for which an applied commit is meant.
    target_ns: u64,
    /// No earlier than this may the frame that is on its way count as shown.
    frame_target_ns: u64,
    /// A display that gives no times has shown that frame.
    frame_is_shown: bool,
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
    /// The next refresh, once one is planned.
    due_ns: Option<u64>,
    /// When to look again at commits that wait for their time.
    wake_ns: Option<u64>,
    /// A display, and not our timer, says when a frame has been shown.
    display_paces: bool,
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

    fn refresh(self) -> Presentation {
        let Self { at_ns, sequence, period_ns } = self;
        Presentation { at_ns, sequence, period_ns, vsync: true, hardware: false }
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
            vblank: None,
            target_ns: 0,
            frame_target_ns: 0,
            frame_is_shown: false,
            sequence: 0,
            simulated_ns: now_ns,
            wanted: false,
            awaited: false,
            tearing: false,
            due_ns: None,
            wake_ns: None,
            display_paces: false,
        }
    }

    /// Asks for a frame, and says whether a client waits for it.
    pub fn want(&mut self, awaited: bool) {
        self.wanted = true;
        self.awaited |= awaited;
    }

    /// A display that we do not follow gets its picture from the backend.
    pub fn want_on_display(&mut self) {
        self.wanted |= self.display_paces;
    }

    pub fn want_tearing(&mut self) {
        self.tearing = self.clock == Clock::Real;
    }

    /// A frame has taken all changes so far.
    pub fn satisfied(&mut self) {
        (self.wanted, self.awaited, self.tearing) = (false, false, false);
        self.frame_target_ns = self.target_ns;
    }

    /// A commit that is timed for `target_ns` has been applied.
    pub fn aim_at(&mut self, target_ns: u64) {
        self.target_ns = self.target_ns.max(target_ns);
    }

    /// A display that gives no times, a host desktop, has shown the frame.
    pub fn host_has_shown(&mut self) {
        self.frame_is_shown = true;
    }

    /// When that frame counts as shown: now, but never before the time that it was meant for.
    pub fn take_shown(&mut self) -> Option<Presentation> {
        let at_ns = self
            .frame_is_shown
            .then(monotonic_ns)
            .filter(|now_ns| *now_ns >= self.frame_target_ns)?;
        let nearest = self.grid.last(at_ns + self.grid.period_ns / 2);
        Some(Grid { at_ns, sequence: nearest.sequence.max(self.sequence + 1), ..nearest }.refresh())
    }

    /// The slack of the display's refreshes, while they can be foreseen.
    fn slack_ns(&self, now_ns: u64) -> Option<i64> {
        self.vblank
            .filter(|(seen_ns, _)| now_ns < seen_ns + SECOND_NS)
            .map(|(_, slack_ns)| slack_ns)
    }

    /// Takes note of a refresh, and returns the time for its frame callbacks.
    pub fn refreshed(&mut self, presentation: &Presentation) -> u32 {
        // Our own clock carries on from a display's last refresh, when the display goes dark.
        let Presentation { at_ns, sequence, vsync, .. } = *presentation;
        if self.clock == Clock::Real && vsync {
            let at_ns = at_ns.max(self.grid.at_ns);
            self.grid = Grid { at_ns, sequence: sequence.max(self.grid.sequence), ..self.grid };
        }
        // A host's frames come unevenly, and `take_shown` makes up for one that comes early.
        let of_host = mem::take(&mut self.frame_is_shown).then_some(self.grid.period_ns as i64 / 4);
        let slack_ns = presentation.hardware.then_some(-VBLANK_DRIFT_NS).or(of_host);
        self.vblank = slack_ns.map(|slack_ns| (at_ns, slack_ns));
        self.sequence = presentation.sequence;
        self.simulated_ns += presentation.period_ns;
        let at_ns = if self.clock == Clock::Real { presentation.at_ns } else { self.simulated_ns };
        (at_ns / 1_000_000) as u32
    }

    /// Only the real clock follows a display.
    pub fn follow_display(&mut self, follow: bool) -> bool {
        self.display_paces = follow && self.clock == Clock::Real;
        self.display_paces
    }

    /// Says how a wanted frame comes about, and plans it if that is for later.
    pub fn next(&mut self, waits_for_barrier: impl FnOnce() -> bool) -> Next {
        if !self.wanted || self.clock == Clock::Stepped {
            Next::Nothing
        } else if self.display_paces {
            Next::OnDisplay
        } else if self.clock == Clock::Fast && (self.awaited || waits_for_barrier()) {
            Next::Now(self.step())
        } else if mem::take(&mut self.tearing) {
            let at_ns = monotonic_ns();
            Next::Now(Presentation { at_ns, vsync: false, ..self.grid.last(at_ns).refresh() })
        } else {
            self.due_ns.get_or_insert_with(|| self.grid.next_ns(monotonic_ns()));
            Next::Nothing
        }
    }

    pub fn deadline_ns(&self) -> Option<u64> {
        let shown_ns = self.frame_is_shown.then_some(self.frame_target_ns);
        [self.due_ns, self.wake_ns, shown_ns].into_iter().flatten().min()
    }

    /// The planned refresh, once its moment has come.
    pub fn take_due(&mut self) -> Option<Presentation> {
        self.due_ns.take_if(|at_ns| *at_ns <= monotonic_ns())?;
        (self.wanted && !self.display_paces).then(|| match self.clock {
            Clock::Real => self.grid.last(monotonic_ns()).refresh(),
            _ => self.step(),
        })
    }

    /// True once it is time to look again at the commits that wait for their time.
    pub fn take_wake(&mut self) -> bool {
        self.wake_ns.take_if(|at_ns| *at_ns <= monotonic_ns()).is_some()
    }

    /// The next refresh of the fast or the stepped clock.
    pub fn step(&self) -> Presentation {
        Grid { at_ns: monotonic_ns(), sequence: self.sequence + 1, ..self.grid }.refresh()
    }

    /// The new period begins after the next refresh, which commits may have been timed for.
    pub fn set_period(&mut self, period_ns: u64) {
        self.grid = Grid { period_ns, ..self.grid.last(self.grid.next_ns(monotonic_ns())) };
    }

    /// The earliest moment at which an update that is applied now can be shown.
    pub fn earliest_presentation_ns(&self) -> u64 {
        if !self.display_paces {
            return self.due_ns.unwrap_or_else(|| self.grid.next_ns(monotonic_ns()));
        }
        // A commit that waited for its very time would miss the vblank that it was timed for.
        let now_ns = monotonic_ns();
        let next_ns = |slack_ns| self.grid.next_ns(now_ns).saturating_add_signed(slack_ns);
        self.slack_ns(now_ns).map_or(now_ns, next_ns).max(now_ns)
    }

    /// Plans to look at the blocked commits in time for one that may be shown from `target_ns`.
    pub fn wake_for(&mut self, target_ns: u64) {
        // Just after the last refresh that is too early.
        let at_ns = if self.display_paces {
            let last_ns = |slack_ns: i64| {
                self.grid.last(target_ns.saturating_add_signed(-slack_ns - 1)).at_ns
            };
            let vblank = self.slack_ns(monotonic_ns()).map(last_ns);
            vblank.map_or(target_ns, |at_ns| at_ns.saturating_add(1).min(target_ns))
        } else {
            self.grid.last(target_ns - 1).at_ns + 1
        };
        self.wake_ns = Some(self.wake_ns.map_or(at_ns, |known_ns| known_ns.min(at_ns)));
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

    #[test]
    fn on_a_host_a_timed_commit_is_sent_a_frame_ahead_and_counts_as_shown_at_its_time() {
        const PERIOD_NS: u64 = 3600 * SECOND_NS;
        let mut pacer = Pacer::new(Clock::Real, PERIOD_NS);
        pacer.follow_display(true);
        pacer.host_has_shown();
        let shown = pacer.take_shown().unwrap();
        // Dated an hour ahead, the host's frame stays recent however slow this machine is.
        let at_ns = shown.at_ns + PERIOD_NS;
        pacer.refreshed(&Presentation { at_ns, ..shown });
        assert!((at_ns..at_ns + PERIOD_NS / 2).contains(&pacer.earliest_presentation_ns()));

        pacer.aim_at(at_ns);
        pacer.satisfied();
        pacer.host_has_shown();
        assert_eq!((pacer.take_shown().is_none(), pacer.deadline_ns()), (true, Some(at_ns)));
    }
}
