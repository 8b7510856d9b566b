//! Turns the kernel's page-flip events into presentations.

use std::time::SystemTime;

use smithay::backend::drm::{DrmEventMetadata, DrmEventTime};
use wsitrace_channel::monotonic_ns;

use crate::pacer::Presentation;

#[derive(Default)]
pub(super) struct Flips {
    last: Option<Last>,
    /// When the frame that flips next was begun.
    pub begun_ns: u64,
}

#[derive(Clone, Copy)]
struct Last {
    at_ns: u64,
    sequence: u64,
    kernel_sequence: u32,
}

impl Flips {
    /// A device without vblanks, as most virtual ones are, flips at once and numbers every flip 0.
    pub fn lacks_vblanks(&self) -> bool {
        self.last.is_some_and(|last| last.kernel_sequence == 0)
    }

    pub fn presentation(&mut self, event: DrmEventMetadata, period_ns: u64) -> Presentation {
        let at_ns = match event.time {
            DrmEventTime::Monotonic(time) => time.as_nanos() as u64,
            DrmEventTime::Realtime(time) => {
                let age = SystemTime::now().duration_since(time).unwrap_or_default();
                monotonic_ns().saturating_sub(age.as_nanos() as u64)
            }
        };
        // The flip of a modeset may carry the last vblank from before the display went dark.
        let stale = at_ns == 0 || at_ns + period_ns < self.begun_ns;
        let hardware = event.sequence != 0 && !stale;
        let at_ns = if stale { monotonic_ns() } else { at_ns };
        let sequence = self.last.map_or(u64::from(event.sequence).max(1), |last| {
            // The kernel's count has 32 bits, and another CRTC has another count.
            let counted = event.sequence.wrapping_sub(last.kernel_sequence) as i32;
            let timed = (at_ns.saturating_sub(last.at_ns) + period_ns / 2) / period_ns;
            last.sequence + if hardware && counted > 0 { counted as u64 } else { timed.max(1) }
        });
        self.last = Some(Last { at_ns, sequence, kernel_sequence: event.sequence });
        Presentation { at_ns, sequence, period_ns, vsync: true, hardware }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn sequences<const N: usize>(events: [(u64, u32); N]) -> [(u64, bool); N] {
        let mut flips = Flips::default();
        events.map(|(at_ns, sequence)| {
            let time = DrmEventTime::Monotonic(Duration::from_nanos(at_ns));
            let shown = flips.presentation(DrmEventMetadata { time, sequence }, 100);
            (shown.sequence, shown.hardware)
        })
    }

    #[test]
    fn the_count_is_the_kernels_and_never_falls() {
        let top = u64::from(u32::MAX);
        let counted =
            sequences([(100, u32::MAX - 1), (200, u32::MAX), (400, 1), (700, u32::MAX - 9)]);
        assert_eq!(counted, [top - 1, top, top + 2, top + 5].map(|sequence| (sequence, true)));
    }

    #[test]
    fn a_time_from_before_the_frame_was_begun_is_not_believed() {
        let mut flips = Flips { begun_ns: monotonic_ns(), ..Flips::default() };
        let time = DrmEventTime::Monotonic(Duration::from_nanos(flips.begun_ns - 1000));
        let shown = flips.presentation(DrmEventMetadata { time, sequence: 7 }, 100);
        assert!(shown.at_ns >= flips.begun_ns && !shown.hardware, "{shown:?}");
    }

    #[test]
    fn without_vblanks_the_periods_are_counted() {
        let counted = sequences([(100, 0), (190, 0), (200, 0), (510, 0)]);
        assert_eq!(counted, [1, 2, 3, 6].map(|sequence| (sequence, false)));
    }
}
