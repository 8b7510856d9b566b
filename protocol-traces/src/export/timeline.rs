//! Sorts a trace into lanes, for either format.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;
use wsitrace_channel::vulkan::Return;

use super::path::{self, Phase, Stop};
use super::{ExportError, Selection};
use crate::frames::{Frame, Frames};
use crate::model::{Key, Model};
use crate::note::Note;
use crate::record::{Body, CallRecord, Record};
use crate::text::Plain;

/// How many frames of a surface are drawn above each other before they overlap.
const MAX_ROWS: usize = 12;

#[derive(Debug, Serialize)]
pub struct Lane {
    /// A client, or the compositor.
    pub group: String,
    pub title: String,
    pub kind: &'static str,
}

#[derive(Debug, Serialize)]
pub struct CallSpan {
    pub lane: usize,
    pub seq: u64,
    /// The `seq` of its return.
    pub last: Option<u64>,
    pub start: u64,
    pub end: u64,
    pub name: &'static str,
    pub failed: bool,
    pub marked: bool,
}

#[derive(Debug, Serialize)]
pub struct FrameSpan {
    pub lane: usize,
    pub row: usize,
    pub number: u64,
    /// The `seq` of its commit, and the time of that.
    pub commit: u64,
    pub t: u64,
    pub interval: Option<u64>,
    pub stops: Vec<Stop>,
    pub phases: Vec<Phase>,
}

/// What a format does with a timeline. Lanes are numbered from 0, and come before their items.
pub trait Sink {
    fn lane(&mut self, lane: Lane) -> Result<(), ExportError>;
    /// The model has taken in this record.
    fn record(&mut self, lane: usize, record: &Record, model: &Model) -> Result<(), ExportError>;
    fn call(&mut self, call: CallSpan) -> Result<(), ExportError>;
    fn frame(&mut self, frame: FrameSpan) -> Result<(), ExportError>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum LaneKey {
    Calls { process: u32, thread: u32, api: &'static str },
    Requests(u32),
    Events(u32),
    Frames(u32, Key, u32),
    Refreshes,
    Notes,
}

struct Walker<'a, S> {
    sink: &'a mut S,
    lanes: FxHashMap<LaneKey, usize>,
    /// For each lane of frames, when the last frame of each row ends.
    rows: FxHashMap<usize, Vec<u64>>,
    programs: FxHashMap<u32, String>,
    /// The connection that each process first marks a call in.
    homes: FxHashMap<u32, u32>,
    open: BTreeMap<u64, Arc<CallRecord>>,
}

pub fn walk(selection: &Selection, sink: &mut impl Sink) -> Result<(), ExportError> {
    let (lanes, rows, programs, homes, open) = Default::default();
    let mut walker = Walker { sink, lanes, rows, programs, homes, open };
    walker.survey(selection)?;
    let (mut frames, mut done, mut last_ns) = (Frames::default(), Vec::new(), None);
    for record in selection.source.records()? {
        let record = record?;
        if record.seq > *selection.range.end() {
            break;
        }
        frames.feed(&record, &mut |frame| done.push(frame));
        if selection.range.contains(&record.seq) {
            walker.record(&record, frames.model())?;
            last_ns = Some(record.t_ns);
        }
        done.drain(..).try_for_each(|frame| walker.frame(&frame, selection))?;
    }
    let last_ns = last_ns.ok_or(ExportError::Empty)?;
    for start in std::mem::take(&mut walker.open).into_values() {
        walker.call(&start, None, frames.model(), last_ns)?;
    }
    frames.finish(&mut |frame| done.push(frame));
    done.iter().try_for_each(|frame| walker.frame(frame, selection))
}

impl<S: Sink> Walker<'_, S> {
    /// A process makes its first calls before it has a connection to show them with.
    fn survey(&mut self, selection: &Selection) -> Result<(), ExportError> {
        if selection.source.is_log()? {
            return Ok(());
        }
        for record in selection.source.records()? {
            let record = record?;
            match record.body {
                _ if record.seq > *selection.range.end() => break,
                Body::Note(Note::Connected { program, .. }) => {
                    self.programs.insert(record.client, program);
                }
                Body::Call(start) if start.marked => {
                    self.homes.entry(start.process).or_insert(record.client);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn record(&mut self, record: &Record, model: &Model) -> Result<(), ExportError> {
        let lane = self.lane(match &record.body {
            Body::Call(start) => calls_lane(start),
            Body::Return(end) => calls_lane(&end.start),
            Body::Note(Note::Refresh { .. }) => LaneKey::Refreshes,
            Body::Note(_) => LaneKey::Notes,
            _ if record.kind() == "request" => LaneKey::Requests(record.client),
            _ => LaneKey::Events(record.client),
        })?;
        self.sink.record(lane, record, model)?;
        match &record.body {
            Body::Call(start) => drop(self.open.insert(start.seq, start.clone())),
            Body::Return(it) if self.open.remove(&it.start.seq).is_some() => {
                self.call(&it.start, Some((record.seq, &it.end)), model, record.t_ns)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn call(
        &mut self,
        call: &CallRecord,
        returned: Option<(u64, &Return)>,
        model: &Model,
        now_ns: u64,
    ) -> Result<(), ExportError> {
        let start = model.t_ns(call.call.at_ns);
        let span = CallSpan {
            lane: self.lane(calls_lane(call))?,
            seq: call.seq,
            last: returned.map(|(seq, _)| seq),
            start,
            end: returned.map_or(now_ns, |(_, end)| model.t_ns(end.at_ns)).max(start),
            name: call.call.function.name(),
            failed: returned.is_none_or(|(_, end)| end.result.0 < 0),
            marked: call.marked,
        };
        self.sink.call(span)
    }

    fn frame(&mut self, frame: &Frame, selection: &Selection) -> Result<(), ExportError> {
        if !selection.range.contains(&frame.committed.seq) {
            return Ok(());
        }
        let lane =
            self.lane(LaneKey::Frames(frame.client, frame.surface.into(), frame.surface.id))?;
        let (phases, mut stops) = (path::phases(frame), path::stops(frame));
        stops.retain(|stop| selection.range.contains(&stop.seq));
        let (start, end) = (phases[0].start, phases[phases.len() - 1].end);
        let rows = self.rows.entry(lane).or_default();
        let earliest = (0..rows.len()).min_by_key(|&row| rows[row]);
        let row = earliest.filter(|&row| rows[row] <= start || rows.len() == MAX_ROWS);
        let row = row.unwrap_or(rows.len());
        rows.resize(rows.len().max(row + 1), 0);
        rows[row] = end;
        let (commit, t) = (frame.committed.seq, frame.committed.t_ns);
        let (number, interval) = (frame.number, frame.interval_ns);
        self.sink.frame(FrameSpan { lane, row, number, commit, t, interval, stops, phases })
    }

    fn lane(&mut self, key: LaneKey) -> Result<usize, ExportError> {
        if let Some(&lane) = self.lanes.get(&key) {
            return Ok(lane);
        }
        let client = |client: u32| match self.programs.get(&client) {
            Some(program) => format!("c{client} {}", Plain(program)),
            None => format!("c{client}"),
        };
        let (group, title, kind) = match key {
            LaneKey::Calls { process, thread, api } => {
                let home = self.homes.get(&process).map(|&home| client(home));
                let group = home.unwrap_or_else(|| format!("{api} process {process}"));
                (group, format!("{api}, tid {thread}"), "calls")
            }
            LaneKey::Requests(of) => (client(of), "Requests".into(), "requests"),
            LaneKey::Events(of) => (client(of), "Events".into(), "events"),
            LaneKey::Frames(of, _, id) => (client(of), format!("Frames, surface {id}"), "frames"),
            LaneKey::Refreshes => ("Compositor".into(), "Refreshes".into(), "refreshes"),
            LaneKey::Notes => ("Compositor".into(), "Decisions".into(), "notes"),
        };
        self.sink.lane(Lane { group, title, kind })?;
        self.lanes.insert(key, self.lanes.len());
        Ok(self.lanes.len() - 1)
    }
}

fn calls_lane(start: &CallRecord) -> LaneKey {
    let api = if start.call.function.egl().is_some() { "EGL" } else { "Vulkan" };
    LaneKey::Calls { process: start.process, thread: start.call.thread, api }
}
