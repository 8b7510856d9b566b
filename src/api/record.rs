//! One record, as a test sees it.

use std::fmt;

use serde_json::Value;
use wsitrace_traces::party::Blame;
use wsitrace_traces::text::Line;
use wsitrace_traces::{json, record};

/// A request, an event, a Vulkan call, its return, or a note of the compositor's.
///
/// Its parts have the names and values that `wsitrace show --json` prints.
#[derive(Clone, PartialEq)]
pub struct Record(pub(super) record::Record);

/// Where a request came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sender<'a> {
    /// The name of the library's file, or of the program's. A log does not show it.
    pub library: Option<&'a str>,
    /// The function in that file, if symbols give it.
    pub function: Option<&'a str>,
    /// The kernel's id of the thread.
    pub thread: Option<u32>,
    /// Whose code that is.
    pub party: Blame,
}

impl Record {
    /// Its place in the trace, from 1. Within one connection, that is the true order.
    pub fn seq(&self) -> u64 {
        self.0.seq
    }

    /// When it was recorded, in nanoseconds from the start.
    pub fn t_ns(&self) -> u64 {
        self.0.t_ns
    }

    /// Its connection, counted from 1, or 0 for none.
    pub fn client(&self) -> u32 {
        self.0.client
    }

    /// `request`, `event`, `call`, `return` or `compositor`.
    pub fn kind(&self) -> &str {
        self.0.kind()
    }

    /// The interface of the object that a message is addressed to.
    pub fn interface(&self) -> Option<&str> {
        self.0.object().map(|object| object.interface.name)
    }

    /// The id of that object.
    pub fn id(&self) -> Option<u32> {
        self.0.object().map(|object| object.id)
    }

    /// The name of the message, the Vulkan function or the note.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Who sent a request, if that is known.
    pub fn sender(&self) -> Option<Sender<'_>> {
        self.0.sender.as_deref().map(|sender| Sender {
            library: sender.library.as_deref(),
            function: sender.function.as_deref(),
            thread: sender.thread,
            party: sender.party,
        })
    }

    /// An argument, by its name. An object is its id. A return has a `result`.
    pub fn arg(&self, name: &str) -> Option<Value> {
        json::args(&self.0.body).remove(name)
    }
}

/// The line that `wsitrace show` prints.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Line(&self.0))
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Lines for a message, with a mark at the record whose `seq` is `marked`.
pub(super) fn excerpt(records: &[Record], marked: Option<u64>) -> String {
    let mark = |record: &Record| if Some(record.seq()) == marked { '>' } else { ' ' };
    records.iter().map(|record| format!(" {}{record}\n", mark(record))).collect()
}
