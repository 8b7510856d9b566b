//! Fetches the records that findings cite. Rules keep only their places, so judging needs no memory of the trace.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::record::{Direction, Message, Record};
use crate::rules::{Finding, Trail};
use crate::source::{Source, SourceError};

/// How many requests a trail shows.
const TRAIL: usize = 5;

/// Also adds each finding's trail to its evidence.
pub fn gather(
    source: &Source,
    findings: &mut [Finding],
) -> Result<BTreeMap<u64, Record>, SourceError> {
    let cited = BTreeSet::from_iter(findings.iter().flat_map(|it| it.evidence.iter().copied()));
    let mut found = BTreeMap::new();
    let Some(&last) = cited.last() else { return Ok(found) };
    let trailing = findings.iter_mut().filter(|finding| finding.trail.is_some());
    let mut trails = Vec::from_iter(trailing.map(|finding| (finding, VecDeque::new())));
    for record in source.records()? {
        let record = record?;
        let made = record.message().and_then(Message::created).map(|object| object.id);
        for (finding, trail) in trails.iter_mut().filter(|(finding, _)| leads_to(&record, finding))
        {
            // What came before was about another object with the same id.
            let is_new = made.is_some() && finding.trail == Some(Trail { object: made });
            trail.truncate(if is_new { 0 } else { TRAIL - 1 });
            trail.push_front(record.clone());
        }
        let seq = record.seq;
        if cited.contains(&seq) {
            found.insert(seq, record);
        }
        if seq >= last {
            break;
        }
    }
    for (finding, trail) in trails {
        finding.evidence.extend(trail.iter().map(|record| record.seq));
        finding.evidence.sort_unstable();
        finding.evidence.dedup();
        found.extend(trail.into_iter().map(|record| (record.seq, record)));
    }
    // A rule may have placed its finding at an earlier request than the one that it was given.
    for finding in findings.iter_mut().filter(|finding| finding.other.is_none()) {
        let sender = found.get(&finding.seq).and_then(|record| record.sender.as_ref());
        if let Some(sender) = sender.filter(|sender| sender.party == finding.blame) {
            finding.library = sender.library.clone().or(finding.library.take());
        }
    }
    Ok(found)
}

fn leads_to(record: &Record, finding: &Finding) -> bool {
    let subject = finding.trail.and_then(|trail| trail.object);
    record.client == finding.client
        && record.seq < finding.seq
        && record.kind() == Direction::Request.name()
        && subject.is_none_or(|id| record.mentions(id))
}
