//! What the user should know about how a log was read.

use std::collections::BTreeMap;

use crate::text::count;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Skipped,
    Unread,
    Mended,
    Damaged,
    Missing,
    LateStart,
    Interchangeable,
    Confused,
    BothSides,
    UnknownSide,
    ClockWentBack,
    Legacy,
    Quotes,
}

/// How often each topic came up, and on which line first.
#[derive(Debug, Clone, Default)]
pub struct Remarks(BTreeMap<Topic, (u64, u64)>);

impl Remarks {
    pub fn note(&mut self, topic: Topic, line: u64) {
        self.add(topic, 1, line);
    }

    pub fn add(&mut self, topic: Topic, times: u64, line: u64) {
        let (total, first) = self.0.entry(topic).or_insert((0, line));
        (*total, *first) = (*total + times, line.min(*first));
    }

    pub fn sentences(&self) -> Vec<String> {
        self.0.iter().map(|(&topic, &(times, line))| sentence(topic, times, line)).collect()
    }
}

fn sentence(topic: Topic, times: u64, line: u64) -> String {
    let place = format!("{}line {line}", if times > 1 { "first at " } else { "" });
    let some = |noun| format!("{} ({place})", count(times, noun));
    const DISTRUST: &str = "state from before is not relied on there";
    match topic {
        Topic::Skipped => format!("skipped {} with no Wayland message", some("line")),
        Topic::Unread => format!("could not read {} with a part of a message", some("line")),
        Topic::Mended => format!("joined {} that ran over several lines", some("message")),
        Topic::Damaged => {
            format!("messages are damaged or cut out in {}; {DISTRUST}", some("place"))
        }
        Topic::Missing => format!(
            "the object ids do not add up in {}, as if lines were left out; {DISTRUST}",
            some("place")
        ),
        Topic::LateStart => {
            format!(
                "the log starts in the middle of {}, so earlier state is unknown",
                some("connection")
            )
        }
        Topic::Interchangeable => format!(
            "a log does not name connections, and {} would fit more than one; \
             each went to the one that the lines around it fit",
            some("message")
        ),
        Topic::Confused => format!(
            "connections that are active together use the same ids, so {} may be \
             with the wrong one; {DISTRUST}",
            some("message")
        ),
        Topic::BothSides => format!(
            "the log has both a client's and a server's lines (from line {line}), \
             so one connection may appear as two"
        ),
        Topic::UnknownSide => format!(
            "nothing shows whether a client or a server wrote line {line}; it was taken as a client's"
        ),
        Topic::ClockWentBack => {
            format!("the clock goes back in {}; no time is counted there", some("place"))
        }
        Topic::Legacy => {
            format!("read the text of {} as Windows-1252: it is not UTF-8", some("message"))
        }
        Topic::Quotes => format!(
            "quotes in the strings of {} hide where each ends; the first was taken as short",
            some("message")
        ),
    }
}
