//! A frame's path, as named stops and as the coloured phases between them.

use serde::Serialize;

use crate::frames::Frame;

#[derive(Debug, Serialize)]
pub struct Stop {
    pub name: &'static str,
    pub seq: u64,
    pub t: u64,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Phase {
    pub phase: PhaseKind,
    pub start: u64,
    pub end: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PhaseKind {
    Render,
    Send,
    Queued,
    Shown,
    Discarded,
    /// The trace does not say whether it was shown.
    Held,
}

impl PhaseKind {
    pub fn description(self) -> &'static str {
        match self {
            Self::Render => "acquire to present",
            Self::Send => "present to commit",
            Self::Queued => "commit to screen",
            Self::Shown => "screen to release",
            Self::Discarded => "never shown",
            Self::Held => "commit to release",
        }
    }
}

/// In the order of time.
pub fn stops(frame: &Frame) -> Vec<Stop> {
    let all = [
        ("acquired", frame.acquired),
        ("presented", frame.presented),
        ("committed", Some(frame.committed)),
        ("applied", frame.applied),
        ("shown", frame.shown),
        ("discarded", frame.discarded),
        ("released", frame.released),
    ];
    let known = all
        .into_iter()
        .filter_map(|(name, it)| it.map(|it| Stop { name, seq: it.seq, t: it.t_ns }));
    let mut stops: Vec<_> = known.collect();
    stops.sort_by_key(|stop| stop.t);
    stops
}

/// At least one, each beginning where the one before ends.
pub fn phases(frame: &Frame) -> Vec<Phase> {
    let after_commit = match (frame.shown, frame.discarded) {
        (Some(_), _) => PhaseKind::Queued,
        (_, Some(_)) => PhaseKind::Discarded,
        _ => PhaseKind::Held,
    };
    let starts = [
        (PhaseKind::Render, frame.acquired),
        (PhaseKind::Send, frame.presented),
        (after_commit, Some(frame.committed)),
        (PhaseKind::Shown, frame.shown),
    ];
    let mut phases: Vec<Phase> = Vec::new();
    let mut end = frame.ended_ns.max(frame.discarded.map(|stop| stop.t_ns)).unwrap_or(0);
    for (phase, stop) in starts.into_iter().rev() {
        let Some(stop) = stop else { continue };
        // A compositor that copies a buffer releases it before it is shown.
        end = if phases.is_empty() { end.max(stop.t_ns) } else { end };
        phases.push(Phase { phase, start: stop.t_ns.min(end), end });
        end = stop.t_ns.min(end);
    }
    phases.reverse();
    phases
}
