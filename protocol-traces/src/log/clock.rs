//! A log's timestamps, which wrap, as a time that never decreases.

use super::head::{digits, number};

/// Microseconds on one of the clocks that logs use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stamp {
    /// `[2693740.966]`: 32 bits, so it wraps every 71.6 minutes.
    Counter(u64),
    /// `[05:58:20.472016]`
    TimeOfDay(u64),
    /// `[1650012345.104211]`: seconds since 1970, from wayland-rs 0.27 to 0.29.
    Epoch(u64),
}

impl Stamp {
    /// The stamp that `text` begins with, and what follows it.
    pub fn parse(text: &str) -> Option<(Self, &str)> {
        let mut rest = text.strip_prefix('[')?.trim_start();
        let mut whole = u64::from(number::<u32>(&mut rest)?);
        let time_of_day = rest.starts_with(':');
        if time_of_day {
            for _ in 0..2 {
                rest = rest.strip_prefix(':')?;
                whole = whole * 60 + u64::from(number::<u8>(&mut rest)?);
            }
        }
        rest = rest.strip_prefix(['.', ','])?;
        let fraction = digits(&mut rest);
        let stamp = match (time_of_day, fraction.len(), fraction.parse::<u64>().ok()?) {
            (true, 6, micros) => Self::TimeOfDay(whole * 1_000_000 + micros),
            (false, 3, micros) => Self::Counter(whole * 1000 + micros),
            // The kernel's log counts seconds too, but from the boot.
            (false, 6, micros) if whole >= 1_000_000_000 => Self::Epoch(whole * 1_000_000 + micros),
            _ => return None,
        };
        Some((stamp, rest.strip_prefix(']')?))
    }
}

/// Threads stamp a line before they write it, so small steps back are usual.
const JITTER_US: u64 = 1_000_000;

#[derive(Default)]
pub struct Clock {
    now_us: u64,
    /// For each kind of stamp, the latest one and the time that it stood for.
    anchors: [Option<(u64, u64)>; 3],
}

impl Clock {
    pub fn now_ns(&self) -> u64 {
        self.now_us.saturating_mul(1000)
    }

    /// Moves on to `stamp`. False if it lies well before the last one, so that no time passed.
    pub fn advance(&mut self, stamp: Stamp) -> bool {
        let (kind, value, period) = match stamp {
            Stamp::Counter(value) => (0, value, 1 << 32),
            Stamp::TimeOfDay(value) => (1, value, 86_400_000_000),
            Stamp::Epoch(value) => (2, value, 1 << 62),
        };
        let value = value % period;
        let (last, then) = self.anchors[kind].unwrap_or((value, self.now_us));
        let ahead = (value + period - last) % period;
        if period - ahead < JITTER_US {
            return true;
        }
        let forward = value >= last || ahead < period / 2;
        let time = if forward { then.saturating_add(ahead) } else { self.now_us };
        self.anchors[kind] = Some((value, time));
        self.now_us = self.now_us.max(time);
        forward
    }
}
