//! Perfetto's own format: protocol buffers of `TracePacket`s with track events.
//!
//! The field numbers are those of `perfetto_trace.proto`.

use std::io::{self, Write};

use rustc_hash::FxHashMap;
use serde_json::{Map, Value};

use super::timeline::{self, CallSpan, FrameSpan, Lane, Sink};
use super::{ExportError, Selection};
use crate::file::put_varint;
use crate::json;
use crate::model::Model;
use crate::record::{Body, Record};
use crate::rules::Finding;

/// `TrackEvent.Type`
const BEGIN: u64 = 1;
const END: u64 = 2;
const INSTANT: u64 = 3;
const COUNTER: u64 = 4;
/// `CounterDescriptor.Unit`
const TIME_NS: u64 = 1;

type Track = u64;

pub fn write_perfetto(selection: &Selection, out: &mut dyn Write) -> Result<(), ExportError> {
    let (tracks, lanes, args) = Default::default();
    let findings = &selection.report.findings;
    timeline::walk(selection, &mut Writer { out, findings, tracks, lanes, free_ns: 0, args })
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    findings: &'a [Finding],
    /// By parent, name, and a number that tells tracks of one name apart.
    tracks: FxHashMap<(Track, String, usize), Track>,
    lanes: Vec<Lane>,
    /// The earliest time that the next instant can have.
    free_ns: u64,
    /// What is known of each call that has begun, by its `seq`.
    args: FxHashMap<u64, Map<String, Value>>,
}

impl Sink for Writer<'_> {
    fn lane(&mut self, lane: Lane) -> Result<(), ExportError> {
        self.lanes.push(lane);
        Ok(())
    }

    fn record(&mut self, lane: usize, record: &Record, _: &Model) -> Result<(), ExportError> {
        let mut args = json::args(&record.body);
        match &record.body {
            Body::Return(end) => {
                self.args.entry(end.start.seq).and_modify(|all| {
                    all.insert("returned".into(), args.into());
                });
            }
            Body::Call(_) => {
                args.insert("seq".into(), record.seq.into());
                self.args.insert(record.seq, args);
            }
            _ => {
                args.insert("seq".into(), record.seq.into());
                args.extend(
                    record.sender.iter().map(|it| ("sender".into(), it.to_string().into())),
                );
                let name = match record.object() {
                    Some(object) => {
                        args.insert("object".into(), object.id.into());
                        format!("{}.{}", object.interface.name, record.name())
                    }
                    None => record.name().into(),
                };
                let track = self.lane_track(lane, "", 0)?;
                // Perfetto stacks instants of one time, and a batch of messages has one time.
                let t_ns = record.t_ns.max(self.free_ns);
                self.free_ns = t_ns.saturating_add(1);
                self.event(t_ns, event(INSTANT, track).text(23, &name).annotated(&args))?;
            }
        }
        for finding in self.findings.iter().filter(|finding| finding.seq == record.seq) {
            let Finding { rule, severity, blame, message, count, seq, .. } = finding;
            let args = serde_json::json!({
                "verdict": severity, "blame": blame, "message": message, "count": count, "seq": seq,
            });
            let found = event(INSTANT, self.track(0, "Findings", 0)?).text(23, rule.id);
            self.event(record.t_ns, args.as_object().into_iter().fold(found, Message::annotated))?;
        }
        Ok(())
    }

    fn call(&mut self, call: CallSpan) -> Result<(), ExportError> {
        let (track, args) = (self.lane_track(call.lane, "", 0)?, self.args.remove(&call.seq));
        let begin = event(BEGIN, track).text(23, call.name).annotated(&args.unwrap_or_default());
        self.event(call.start, begin)?;
        // Perfetto shows a slice without an end as one that did not end.
        if call.last.is_some() {
            self.event(call.end, event(END, track))?;
        }
        Ok(())
    }

    fn frame(&mut self, frame: FrameSpan) -> Result<(), ExportError> {
        let track = self.lane_track(frame.lane, "", frame.row)?;
        let args = frame.stops.iter().map(|stop| (format!("{}_seq", stop.name), stop.seq.into()));
        let begin = event(BEGIN, track).text(23, &format!("frame {}", frame.number));
        self.event(frame.phases[0].start, begin.annotated(&args.collect()))?;
        for phase in &frame.phases {
            self.event(phase.start, event(BEGIN, track).text(23, phase.phase.description()))?;
            self.event(phase.end, event(END, track))?;
        }
        self.event(frame.phases[frame.phases.len() - 1].end, event(END, track))?;
        if let Some(interval) = frame.interval {
            let track = self.lane_track(frame.lane, FRAME_TIME, 0)?;
            self.event(frame.t, event(COUNTER, track).number(30, interval))?;
        }
        Ok(())
    }
}

/// Ends the name of a counter's track.
const FRAME_TIME: &str = ": frame time";

impl Writer<'_> {
    fn lane_track(&mut self, lane: usize, suffix: &str, row: usize) -> io::Result<Track> {
        let Lane { group, title, .. } = &self.lanes[lane];
        let (group, name) = (group.clone(), format!("{title}{suffix}"));
        let parent = self.track(0, &group, 0)?;
        self.track(parent, &name, row)
    }

    /// Describes a track when it is first used. Perfetto draws rows of one name as one track.
    fn track(&mut self, parent: Track, name: &str, row: usize) -> io::Result<Track> {
        let next = self.tracks.len() as Track + 1;
        let track = *self.tracks.entry((parent, name.into(), row)).or_insert(next);
        if track == next {
            let mut descriptor = Message::default().number(1, track).text(2, name);
            if parent != 0 {
                descriptor = descriptor.number(5, parent);
            }
            if parent != 0 && name.ends_with(FRAME_TIME) {
                descriptor = descriptor.nested(8, Message::default().number(3, TIME_NS));
            }
            self.packet(Message::default().nested(60, descriptor))?;
        }
        Ok(track)
    }

    fn event(&mut self, t_ns: u64, event: Message) -> io::Result<()> {
        self.packet(Message::default().number(8, t_ns).nested(11, event))
    }

    /// All packets are on one sequence.
    fn packet(&mut self, packet: Message) -> io::Result<()> {
        self.out.write_all(&Message::default().nested(1, packet.number(10, 1)).0)
    }
}

/// A `TrackEvent`.
fn event(kind: u64, track: Track) -> Message {
    Message::default().number(9, kind).number(11, track)
}

/// An encoded protocol buffer.
#[derive(Default)]
struct Message(Vec<u8>);

impl Message {
    fn number(mut self, field: u64, value: u64) -> Self {
        put_varint(&mut self.0, field << 3);
        put_varint(&mut self.0, value);
        self
    }

    fn bytes(mut self, field: u64, bytes: &[u8]) -> Self {
        put_varint(&mut self.0, field << 3 | 2);
        put_varint(&mut self.0, bytes.len() as u64);
        self.0.extend(bytes);
        self
    }

    fn text(self, field: u64, text: &str) -> Self {
        self.bytes(field, text.as_bytes())
    }

    fn nested(self, field: u64, inner: Self) -> Self {
        self.bytes(field, &inner.0)
    }

    /// Adds a `DebugAnnotation` to a track event for each argument.
    fn annotated(self, args: &Map<String, Value>) -> Self {
        args.iter().fold(self, |event, (name, value)| event.nested(4, annotation(name, value)))
    }
}

fn annotation(name: &str, value: &Value) -> Message {
    let named = Message::default().text(10, name);
    match (value, value.as_i64()) {
        (_, Some(number)) => named.number(4, number as u64),
        (Value::String(text), _) => named.text(6, text),
        (Value::Object(fields), _) => {
            fields.iter().fold(named, |all, (name, value)| all.nested(11, annotation(name, value)))
        }
        (other, _) => named.text(6, &other.to_string()),
    }
}
