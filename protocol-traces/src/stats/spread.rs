//! Percentiles of any number of durations, in bounded memory.

use rustc_hash::FxHashMap;
use serde::Serialize;

/// How many leading bits of a duration are kept: an error of at most 0.2%.
const BITS: u32 = 9;

#[derive(Debug, Default)]
pub struct Histogram {
    counts: FxHashMap<u64, u64>,
    range: Option<(u64, u64)>,
    sum: u128,
}

/// The names here are promised to scripts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Spread {
    pub count: u64,
    pub min_ns: u64,
    pub mean_ns: u64,
    pub median_ns: u64,
    pub p95_ns: u64,
    pub p99_ns: u64,
    pub max_ns: u64,
}

impl Histogram {
    pub fn add(&mut self, ns: u64) {
        let dropped = (u64::BITS - ns.leading_zeros()).saturating_sub(BITS);
        let middle = ns >> dropped << dropped | 1 << dropped >> 1;
        *self.counts.entry(middle).or_default() += 1;
        self.range = Some(self.range.map_or((ns, ns), |(min, max)| (min.min(ns), max.max(ns))));
        self.sum += u128::from(ns);
    }

    /// Nothing if it is empty.
    pub fn spread(&self) -> Option<Spread> {
        let (min_ns, max_ns) = self.range?;
        let mut buckets = Vec::from_iter(self.counts.iter().map(|(&ns, &count)| (ns, count)));
        buckets.sort_unstable();
        let count: u64 = self.counts.values().sum();
        let percentile = |percent: u64| {
            let mut rank = (count * percent).div_ceil(100);
            // The last bucket holds the longest, which is known exactly.
            let reached = buckets[..buckets.len() - 1].iter().find(|(_, count)| {
                rank = rank.saturating_sub(*count);
                rank == 0
            });
            reached.map_or(max_ns, |&(ns, _)| ns.clamp(min_ns, max_ns))
        };
        let [median_ns, p95_ns, p99_ns] = [50, 95, 99].map(percentile);
        let mean_ns = (self.sum / u128::from(count)) as u64;
        Some(Spread { count, min_ns, mean_ns, median_ns, p95_ns, p99_ns, max_ns })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_close_and_take_little_room() {
        let mut histogram = Histogram::default();
        (1..=200_000).for_each(|step| histogram.add(step * 1000));
        let spread = histogram.spread().unwrap();
        assert_eq!(
            (spread.min_ns, spread.mean_ns, spread.max_ns),
            (1000, 100_000_500, 200_000_000)
        );
        for (found, true_ms) in
            [(spread.median_ns, 100), (spread.p95_ns, 190), (spread.p99_ns, 198)]
        {
            assert!(found.abs_diff(true_ms * 1_000_000) <= true_ms * 2000, "{spread:?}");
        }
        assert!(histogram.counts.len() < 3000);
    }
}
