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
    /// It ended the program, or its connection.
    pub fatal: bool,
    /// Further lines, each with a label of a word. One labelled `cure` replaces the rule's advice.
    /// They may hold a client's text.
    pub notes: Vec<(&'static str, String)>,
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
    /// The newest first.
    failed: VecDeque<LastFailure>,
    /// For each rule, whether the trace lacked what it needed on some occasion.
    pub undecided: Vec<bool>,
}

/// A rule's last failure on a client, which may yet turn out to be fatal.
struct LastFailure {
    rule: usize,
    client: u32,
    place: Place,
}

enum Place {
    Kept(usize),
    Omitted(Box<Finding>),
}

/// Where a finding is kept, to add to it later.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct FindingId(usize, usize);

/// A finding that has just been made. It takes no more if it was only counted.
pub(super) struct Draft<'a>(Option<(Option<FindingId>, &'a mut Finding)>);

impl Findings {
    pub fn new() -> Self {
        let tally = |rule| Tally { rule, checked: 0, findings: Vec::new(), omitted: 0 };
        let undecided = vec![false; super::all().count()];
        Self { tallies: super::all().map(tally).collect(), failed: VecDeque::new(), undecided }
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
        let tally = &mut self.tallies[rule];
        tally.checked += 1;
        let same = |it: &Finding| {
            (it.severity, it.blame, &it.library, &it.message)
                == (severity, blame, &library, &message)
        };
        let &Record { seq, client, .. } = record;
        if let Some(index) = tally.findings.iter().position(same) {
            tally.findings[index].count += 1;
            self.remember(rule, client, severity, Place::Kept(index));
            return Draft(None);
        }
        let finding = Finding {
            rule: tally.rule,
            severity,
            blame,
            library,
            thread,
            other: None,
            seq,
            client,
            message,
            count: 1,
            evidence: vec![seq],
            trail: None,
            fatal: false,
            notes: Vec::new(),
        };
        if tally.findings.iter().filter(|known| known.severity == severity).count() >= MAX_KEPT {
            tally.omitted += 1;
            return match self.remember(rule, client, severity, Place::Omitted(Box::new(finding))) {
                Some(Place::Omitted(finding)) => Draft(Some((None, finding))),
                _ => Draft(None),
            };
        }
        let index = tally.findings.len();
        tally.findings.push(finding);
        self.remember(rule, client, severity, Place::Kept(index));
        self.reopen(FindingId(rule, index))
    }

    fn remember(
        &mut self,
        rule: usize,
        client: u32,
        severity: Severity,
        place: Place,
    ) -> Option<&mut Place> {
        if severity != Severity::Fail {
            return None;
        }
        self.failed.retain(|last| (last.rule, last.client) != (rule, client));
        self.failed.truncate(MAX_FAILED);
        self.failed.push_front(LastFailure { rule, client, place });
        self.failed.front_mut().map(|last| &mut last.place)
    }

    pub fn reopen(&mut self, id: FindingId) -> Draft<'_> {
        Draft(Some((Some(id), &mut self.tallies[id.0].findings[id.1])))
    }

    /// The rule's last failure on `client` has cost it its connection, so it is kept in any case.
    pub fn mark_fatal(&mut self, id: &str, client: u32) -> Option<FindingId> {
        let is_meant =
            |it: &&mut LastFailure| it.client == client && self.tallies[it.rule].rule.id == id;
        let last = self.failed.iter_mut().find(is_meant)?;
        let tally = &mut self.tallies[last.rule];
        let index = match &last.place {
            Place::Kept(index) => *index,
            Place::Omitted(finding) => {
                // Past this, the newest takes the last place again and again.
                if tally.findings.len() > 2 * MAX_KEPT {
                    tally.findings.pop();
                } else {
                    tally.omitted -= 1;
                }
                tally.findings.push(Finding::clone(finding));
                tally.findings.len() - 1
            }
        };
        (last.place, tally.findings[index].fatal) = (Place::Kept(index), true);
        Some(FindingId(last.rule, index))
    }

    /// Whether the rule has been exercised, could judge every occasion, and has found nothing.
    pub fn held_throughout(&self, id: &str) -> bool {
        self.tallies.iter().zip(&self.undecided).any(|(tally, undecided)| {
            tally.rule.id == id && tally.checked > 0 && tally.findings.is_empty() && !undecided
        })
    }

    /// Whether the rule has failed on `client`, among the last few clients that it failed on.
    pub fn has_failed(&self, id: &str, client: u32) -> bool {
        self.failed.iter().any(|it| it.client == client && self.tallies[it.rule].rule.id == id)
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

    pub fn note(self, label: &'static str, text: impl Into<String>) -> Self {
        self.change(|finding| finding.notes.push((label, text.into())))
    }

    pub fn blame(&self) -> Option<Blame> {
        self.0.as_ref().map(|(_, finding)| finding.blame)
    }

    pub fn append(self, text: &str) -> Self {
        self.change(|finding| finding.message += text)
    }

    /// For a finding whose figure has grown since.
    pub fn reword(self, message: String) -> Self {
        self.change(|finding| finding.message = message)
    }

    pub fn trail(self, object: Option<u32>) -> Self {
        self.change(|finding| finding.trail = Some(Trail { object }))
    }

    pub fn id(&self) -> Option<FindingId> {
        self.0.as_ref().and_then(|(id, _)| *id)
    }

    fn change(mut self, change: impl FnOnce(&mut Finding)) -> Self {
        if let Some((_, finding)) = &mut self.0 {
            change(finding);
        }
        self
    }
}
