//! What the rules have found. A fault that repeats is kept once, with its count.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;

use super::{Rule, Tally};
use crate::party::{Blame, Party};
use crate::record::Record;

/// How many different findings of one rule and severity are kept.
const MAX_KEPT: usize = 20;
const MAX_FAILED: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Warn,
    Fail,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    pub rule: &'static Rule,
    pub severity: Severity,
    pub blame: Blame,
    /// The file that holds the blamed party's code.
    pub library: Option<Arc<str>>,
    /// The blamed party's thread, where that is part of the fault.
    pub thread: Option<u32>,
    /// Who else had a hand in it.
    pub other: Option<Party>,
    /// Where it first happened.
    pub seq: u64,
    pub client: u32,
    /// It may hold a client's text.
    pub message: String,
    /// How often it happened.
    pub count: u64,
    /// The records that show it, in order.
    pub evidence: Vec<u64>,
    pub trail: Option<Trail>,
}

impl Finding {
    pub fn party(&self) -> Party {
        Party { blame: self.blame, library: self.library.clone(), thread: self.thread }
    }
}

/// The client's last requests before a finding belong to its evidence too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Trail {
    /// Only those that mention this id.
    pub object: Option<u32>,
}

pub(super) struct Findings {
    pub tallies: Vec<Tally>,
    /// Rules, each with a client that it has failed on.
    failed: VecDeque<(usize, u32)>,
}

/// Where a finding is kept, to add to it later.
#[derive(Debug, Clone, Copy)]
pub(super) struct FindingId(usize, usize);

/// A finding that has just been made. It takes no more if it was only counted.
pub(super) struct Draft<'a>(Option<(FindingId, &'a mut Finding)>);

impl Findings {
    pub fn new() -> Self {
        let tally = |rule| Tally { rule, checked: 0, findings: Vec::new(), omitted: 0 };
        Self { tallies: super::all().map(tally).collect(), failed: VecDeque::new() }
    }

    pub fn count(&mut self, rule: usize) {
        self.tallies[rule].checked += 1;
    }

    pub fn add(
        &mut self,
        rule: usize,
        record: &Record,
        severity: Severity,
        Party { blame, library, thread }: Party,
        message: String,
    ) -> Draft<'_> {
        if severity == Severity::Fail && !self.failed.contains(&(rule, record.client)) {
            self.failed.truncate(MAX_FAILED);
            self.failed.push_front((rule, record.client));
        }
        let tally = &mut self.tallies[rule];
        tally.checked += 1;
        let same = |it: &&mut Finding| {
            (it.severity, it.blame, &it.library, &it.message)
                == (severity, blame, &library, &message)
        };
        if let Some(known) = tally.findings.iter_mut().find(same) {
            known.count += 1;
            return Draft(None);
        }
        if tally.findings.iter().filter(|known| known.severity == severity).count() == MAX_KEPT {
            tally.omitted += 1;
            return Draft(None);
        }
        let &Record { seq, client, .. } = record;
        let id = FindingId(rule, tally.findings.len());
        let (rule, evidence) = (tally.rule, vec![seq]);
        let finding = Finding {
            rule,
            severity,
            blame,
            library,
            thread,
            other: None,
            seq,
            client,
            message,
            count: 1,
            evidence,
            trail: None,
        };
        tally.findings.push(finding);
        self.reopen(id)
    }

    pub fn reopen(&mut self, id: FindingId) -> Draft<'_> {
        Draft(Some((id, &mut self.tallies[id.0].findings[id.1])))
    }

    /// Whether the rule has failed on `client`, among the last few clients that it failed on.
    pub fn has_failed(&self, id: &str, client: u32) -> bool {
        self.failed.iter().any(|&(rule, on)| on == client && self.tallies[rule].rule.id == id)
    }
}

impl Draft<'_> {
    /// Adds records to the evidence. 0 stands for none.
    pub fn cite(self, seqs: impl IntoIterator<Item = u64>) -> Self {
        self.change(|finding| {
            finding.evidence.extend(seqs.into_iter().filter(|&seq| seq != 0));
            finding.evidence.sort_unstable();
            finding.evidence.dedup();
        })
    }

    /// Places the finding at an earlier record, which is the fault itself.
    pub fn at(self, client: u32, seq: u64) -> Self {
        self.change(|finding| (finding.client, finding.seq) = (client, seq)).cite([seq])
    }

    /// Moves the finding to an earlier record. This one only allowed it to be judged.
    pub fn instead_at(self, seq: u64) -> Self {
        self.change(|finding| (finding.seq, finding.evidence) = (seq, vec![seq]))
    }

    /// Names the second party of a fault that took two.
    pub fn with(self, other: impl Into<Option<Party>>) -> Self {
        self.change(|finding| finding.other = other.into())
    }

    pub fn trail(self, object: Option<u32>) -> Self {
        self.change(|finding| finding.trail = Some(Trail { object }))
    }

    pub fn id(&self) -> Option<FindingId> {
        self.0.as_ref().map(|(id, _)| *id)
    }

    fn change(mut self, change: impl FnOnce(&mut Finding)) -> Self {
        if let Some((_, finding)) = &mut self.0 {
            change(finding);
        }
        self
    }
}
