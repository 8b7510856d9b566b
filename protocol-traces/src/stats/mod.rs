//! Frame rates and latencies, in constant memory: `docs/timeline.md`.
//!
//! The fields of [`Stats`] are those of `stats --json`, and are promised to scripts.

mod spread;
mod text;

use std::collections::BTreeMap;

use serde::Serialize;

use self::spread::Histogram;
pub use self::spread::Spread;
use crate::frames::{Frame, Frames};
use crate::model::{Gone, Key, Model, Size};
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Body, Record};
use crate::source::{Source, SourceError};

/// How many surfaces are listed. Those with the fewest frames are only counted.
const MAX_LISTED: usize = 64;

#[derive(Debug, Default, Serialize)]
pub struct Stats {
    pub records: u64,
    pub duration_ns: u64,
    pub refreshes: u64,
    /// The recording ends before its run did.
    pub cut: bool,
    /// Those with the most frames first.
    pub surfaces: Vec<SurfaceStats>,
    pub unlisted_surfaces: u64,
    /// How long the calls of each function took.
    pub calls: BTreeMap<&'static str, Spread>,
}

#[derive(Debug, Default, Serialize)]
pub struct SurfaceStats {
    pub client: u32,
    pub id: u32,
    pub title: Option<String>,
    /// Of the last frame.
    pub size: Option<Size>,
    pub present_mode: Option<String>,
    /// Commits that attach a buffer. For some, a trace does not say which of the next two they are.
    pub frames: u64,
    pub shown: u64,
    pub discarded: u64,
    pub frames_per_second: Option<f64>,
    pub shown_per_second: Option<f64>,
    pub frame_time: Option<Spread>,
    pub present_to_commit: Option<Spread>,
    pub commit_to_screen: Option<Spread>,
}

/// A surface that is still being counted.
#[derive(Default)]
struct Tally {
    title: Option<String>,
    last: Option<Frame>,
    discarded: u64,
    committed: Rate,
    shown: Rate,
    frame_time: Histogram,
    present_to_commit: Histogram,
    commit_to_screen: Histogram,
}

#[derive(Default)]
struct Rate {
    count: u64,
    first_ns: u64,
    last_ns: u64,
}

impl Stats {
    pub fn of(source: &Source) -> Result<Self, SourceError> {
        let (mut stats, mut frames) = (Self::default(), Frames::default());
        let mut tallies = BTreeMap::<Key, Tally>::new();
        let mut calls = BTreeMap::<_, Histogram>::new();
        let mut start_ns = None;
        stats.cut = !source.is_log()?;
        for record in source.records()? {
            let record = record?;
            frames.feed(&record, &mut |frame| add(&mut tallies, frame));
            let model = frames.model();
            stats.records += 1;
            if model.in_prologue {
                start_ns = None;
            } else {
                stats.duration_ns = record.t_ns - *start_ns.get_or_insert(record.t_ns);
            }
            match &record.body {
                Body::Note(Note::Ended { .. }) => stats.cut = false,
                Body::Note(Note::Refresh { .. }) => stats.refreshes += 1,
                Body::Return(it) => {
                    let took = it.end.at_ns.saturating_sub(it.start.call.at_ns);
                    calls.entry(record.name()).or_default().add(took);
                }
                _ => {}
            }
            if let Some((surface, title)) = title(model, &record) {
                tallies.entry(surface).or_default().title = Some(title.into());
            }
            for gone in model.gone() {
                if let Gone::Surface(surface) = gone {
                    tallies.remove(surface).into_iter().for_each(|tally| stats.list(tally));
                }
            }
        }
        frames.finish(&mut |frame| add(&mut tallies, frame));
        tallies.into_values().for_each(|tally| stats.list(tally));
        stats.calls = calls.iter().filter_map(|(name, it)| Some((*name, it.spread()?))).collect();
        Ok(stats)
    }

    fn list(&mut self, tally: Tally) {
        let Some(last) = tally.last else { return };
        let place = self.surfaces.partition_point(|it| it.frames >= tally.committed.count);
        let stats = SurfaceStats {
            client: last.client,
            id: last.surface.id,
            title: tally.title,
            size: last.size,
            present_mode: last.mode.map(|mode| mode.to_string()),
            frames: tally.committed.count,
            shown: tally.shown.count,
            discarded: tally.discarded,
            frames_per_second: tally.committed.per_second(),
            shown_per_second: tally.shown.per_second(),
            frame_time: tally.frame_time.spread(),
            present_to_commit: tally.present_to_commit.spread(),
            commit_to_screen: tally.commit_to_screen.spread(),
        };
        self.surfaces.insert(place, stats);
        if self.surfaces.len() > MAX_LISTED {
            self.surfaces.pop();
            self.unlisted_surfaces += 1;
        }
    }
}

fn add(tallies: &mut BTreeMap<Key, Tally>, frame: Frame) {
    let tally = tallies.entry(frame.surface.into()).or_default();
    let committed_ns = frame.committed.t_ns;
    tally.committed.add(committed_ns);
    tally.discarded += u64::from(frame.discarded.is_some());
    if let Some(interval) = frame.interval_ns {
        tally.frame_time.add(interval);
    }
    if let Some(presented) = frame.presented {
        tally.present_to_commit.add(committed_ns.saturating_sub(presented.t_ns));
    }
    if let Some(shown) = frame.shown {
        tally.shown.add(shown.t_ns);
        tally.commit_to_screen.add(shown.t_ns - committed_ns);
    }
    tally.last = Some(frame);
}

fn title<'a>(model: &Model, record: &'a Record) -> Option<(Key, &'a str)> {
    let message = record.message().filter(|message| message.op() == Op::XdgToplevelSetTitle)?;
    let surface = model.connection(record.client)?.surface_of(message.object)?;
    Some((surface.key(), message.string(0)))
}

impl Rate {
    fn add(&mut self, t_ns: u64) {
        if self.count == 0 {
            self.first_ns = t_ns;
        }
        (self.count, self.last_ns) = (self.count + 1, t_ns);
    }

    fn per_second(&self) -> Option<f64> {
        let span = self.last_ns.checked_sub(self.first_ns).filter(|&span| span > 0)?;
        Some((self.count - 1) as f64 * 1e9 / span as f64)
    }
}
