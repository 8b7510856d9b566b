//! Sizing every window at once, as scripts do: in one step, or in a storm of configures.

use smithay::utils::{Logical, Size};
use wsitrace_channel::monotonic_ns;

use super::{Shell, WindowState};
use crate::surface::SurfaceId;

/// The most configures that may go out at once: clients must be able to take them all.
const MAX_BURST: usize = 500;

impl Shell {
    /// The X11 screen is left out: its windows have no manager that would follow it.
    pub fn sizable(&self) -> Vec<SurfaceId> {
        let is_sizable = |id: &&SurfaceId| self.xdg(id).is_some_and(|xdg| !xdg.is_x11_screen);
        self.windows().filter(is_sizable).cloned().collect()
    }

    /// Ends any storm, then configures every window.
    pub fn change_windows(&mut self, change: impl Fn(&mut WindowState)) {
        self.storm = None;
        for id in self.sizable() {
            self.change_window(&id, |wanted| {
                wanted.resizing = false;
                change(wanted);
            });
        }
        self.ping_windows();
    }

    pub fn start_storm(
        &mut self,
        [from, to]: [Size<i32, Logical>; 2],
        count: u32,
        interval_ms: u32,
    ) {
        let interval_ns = u64::from(interval_ms.max(1)) * 1_000_000;
        let mut storm = Storm { from, to, count, sent: 0, interval_ns, due_ns: 0 };
        let Some((size, resizing)) = storm.next() else { return };
        self.change_windows(|wanted| wanted.float(size, resizing));
        self.blow(storm, if interval_ms == 0 { MAX_BURST - 1 } else { 0 });
    }

    pub(super) fn continue_storm(&mut self, now_ns: u64) {
        if let Some(storm) = self.storm.take_if(|storm| storm.due_ns <= now_ns) {
            self.blow(storm, 1);
        }
    }

    fn blow(&mut self, mut storm: Storm, configures: usize) {
        for (size, resizing) in storm.by_ref().take(configures) {
            for id in self.sizable() {
                self.change_window(&id, |wanted| wanted.float(size, resizing));
            }
        }
        storm.due_ns = monotonic_ns() + storm.interval_ns;
        self.storm = (storm.sent < storm.count).then_some(storm);
    }
}

/// The sizes of an interactive resize, and for each whether more follow.
pub struct Storm {
    from: Size<i32, Logical>,
    to: Size<i32, Logical>,
    count: u32,
    sent: u32,
    interval_ns: u64,
    pub(super) due_ns: u64,
}

impl Iterator for Storm {
    type Item = (Size<i32, Logical>, bool);

    fn next(&mut self) -> Option<Self::Item> {
        let left = (self.count - self.sent).checked_sub(1)?;
        self.sent += 1;
        let remaining = f64::from(left) / f64::from((self.count - 1).max(1));
        let side = |from: i32, to: i32| to + (f64::from(from - to) * remaining).round() as i32;
        Some(((side(self.from.w, self.to.w), side(self.from.h, self.to.h)).into(), left > 0))
    }
}
