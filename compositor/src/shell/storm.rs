//! Sizing windows as scripts do: in one step, or in a storm of configures.

use std::iter::Peekable;

use smithay::utils::{Logical, Size};
use wsitrace_channel::monotonic_ns;

use super::{Shell, WindowState};
use crate::surface::SurfaceId;

/// The most configures that may go out at once: clients must be able to take them all.
const MAX_BURST: usize = 500;

/// An interactive resize.
pub struct Storm {
    windows: Vec<SurfaceId>,
    sizes: Peekable<Box<dyn Iterator<Item = Size<i32, Logical>>>>,
    interval_ns: u64,
    pub(super) due_ns: u64,
}

impl Shell {
    /// Takes `windows` out of any storm, then configures them.
    pub fn change_windows(&mut self, windows: &[SurfaceId], change: impl Fn(&mut WindowState)) {
        self.end_storms_on(windows);
        for id in windows {
            self.change_window(id, |wanted| {
                wanted.resizing = false;
                change(wanted);
            });
        }
        self.ping_windows();
    }

    pub fn start_storm(
        &mut self,
        windows: Vec<SurfaceId>,
        sizes: Box<dyn Iterator<Item = Size<i32, Logical>>>,
        interval_ms: u32,
    ) {
        self.end_storms_on(&windows);
        let interval_ns = u64::from(interval_ms.max(1)) * 1_000_000;
        let storm = Storm { windows, sizes: sizes.peekable(), interval_ns, due_ns: 0 };
        self.blow(storm, if interval_ms == 0 { MAX_BURST } else { 1 });
        self.ping_windows();
    }

    pub(super) fn continue_storms(&mut self, now_ns: u64) {
        let due = Vec::from_iter(self.storms.extract_if(.., |storm| storm.due_ns <= now_ns));
        due.into_iter().for_each(|storm| self.blow(storm, 1));
    }

    fn end_storms_on(&mut self, windows: &[SurfaceId]) {
        self.storms.retain_mut(|storm| {
            storm.windows.retain(|id| !windows.contains(id));
            !storm.windows.is_empty()
        });
    }

    fn blow(&mut self, mut storm: Storm, configures: usize) {
        for _ in 0..configures {
            let Some(size) = storm.sizes.next() else { return };
            let resizing = storm.sizes.peek().is_some();
            for id in &storm.windows {
                self.change_window(id, |wanted| wanted.float(size, resizing));
            }
        }
        storm.due_ns = monotonic_ns() + storm.interval_ns;
        if storm.sizes.peek().is_some() {
            self.storms.push(storm);
        }
    }
}
