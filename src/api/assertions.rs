//! What a test can assert about a trace.

use std::collections::BTreeMap;

use wsitrace_traces::record::Body;
use wsitrace_traces::report::Verdict;

use super::record::excerpt;
use super::{Match, Record, Trace};

/// How many records are shown on each side of a failure.
const AROUND: usize = 5;

impl Trace {
    /// The first record that matches `earlier` comes before the first that matches `later`.
    #[track_caller]
    pub fn assert_before(&self, earlier: impl Into<Match>, later: impl Into<Match>) {
        let (earlier, later) = (earlier.into(), later.into());
        let (first, second) = (self.some(&earlier)[0], self.some(&later)[0]);
        if first.seq() >= second.seq() {
            let (found, due) = (self.around(second), self.around(first));
            panic!(
                "expected {earlier} before {later}, but this came first:\n{found}and this only then:\n{due}"
            );
        }
    }

    /// Every record that matches `inner` stands, on its own connection, between the marks of a
    /// Vulkan call that matches `call`.
    #[track_caller]
    pub fn assert_inside(&self, inner: impl Into<Match>, call: impl Into<Match>) {
        let (inner, call) = (inner.into(), call.into());
        // For each marked call, by its client and `seq`: the `seq` of its return.
        let starts = self
            .some(&call)
            .into_iter()
            .filter(|it| matches!(&it.0.body, Body::Call(it) if it.marked));
        let mut spans =
            BTreeMap::from_iter(starts.map(|start| ((start.client(), start.seq()), u64::MAX)));
        for record in self.records() {
            if let Body::Return(end) = &record.0.body {
                spans.entry((record.client(), end.start.seq)).and_modify(|end| *end = record.seq());
            }
        }
        for record in self.some(&inner) {
            let mut begun =
                spans.range((record.client(), 0)..(record.client(), record.seq())).rev();
            if !begun.any(|(_, end)| *end > record.seq()) {
                panic!(
                    "expected each {inner} inside {call}, but this one is not:\n{}",
                    self.around(record)
                );
            }
        }
    }

    /// No record matches. It fails on a trace in which no client said anything.
    #[track_caller]
    pub fn assert_never(&self, unwanted: impl Into<Match>) {
        let unwanted = unwanted.into();
        if let Some(record) = self.find(unwanted.clone()).first() {
            panic!("expected no {unwanted}, but found:\n{}", self.around(record));
        }
        self.assert_recorded(&format!("no {unwanted}"));
    }

    /// The rule with this id was exercised, and found nothing.
    #[track_caller]
    pub fn assert_passes(&self, rule: &str) {
        let verdict = self.verdict(rule);
        if verdict != Verdict::Pass {
            let reason = self.report.result(rule).and_then(|result| result.reason);
            let what = reason
                .map_or("it has findings".into(), |why| format!("it was not exercised: {why}"));
            panic!("expected {rule} to pass, but {what}\n\n{}", self.report);
        }
    }

    /// No rule failed. Warnings are allowed. It fails on a trace in which no client said anything.
    #[track_caller]
    pub fn assert_clean(&self) {
        assert!(!self.report.has_failed(), "expected no rule to fail, but:\n\n{}", self.report);
        self.assert_recorded("no rule to fail");
    }

    #[track_caller]
    fn assert_recorded(&self, expected: &str) {
        let has_messages = self.records().iter().any(|record| record.interface().is_some());
        assert!(
            has_messages,
            "expected {expected}, but the trace has no message at all\n\n{}",
            self.report
        );
    }

    /// The records that match, of which there must be one.
    #[track_caller]
    fn some(&self, wanted: &Match) -> Vec<&Record> {
        let found = self.find(wanted.clone());
        if found.is_empty() {
            let alike =
                Vec::from_iter(self.records().iter().filter(|it| wanted.names(it)).cloned());
            let (title, shown) = match alike.is_empty() {
                true => ("the trace ends with", self.records()),
                false => ("the last of that name are", &alike[..]),
            };
            let lines = excerpt(&shown[shown.len().saturating_sub(2 * AROUND)..], None);
            panic!("nothing matches {wanted}; {title}:\n{lines}");
        }
        found
    }

    fn around(&self, record: &Record) -> String {
        let records = self.records();
        let index = records.partition_point(|other| other.seq() < record.seq());
        let range = index.saturating_sub(AROUND)..records.len().min(index + AROUND + 1);
        excerpt(&records[range], Some(record.seq()))
    }
}
