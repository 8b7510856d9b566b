//! Which records a test means.

use std::fmt;

use serde_json::Value;
use wsitrace_traces::filter::{check_pattern, matches_pattern};
use wsitrace_traces::record::Body;

use super::Record;

/// Chooses records. A `&str` or a `&Record` can stand in for one.
///
/// A name that no protocol, Vulkan function or note has is an error, so a misspelling cannot make
/// [`assert_never`](crate::Trace::assert_never) pass.
///
/// ```
/// use wsitrace::Match;
///
/// let tenth_frame = Match::new("wl_surface.attach").nth(10);
/// let large = Match::new("xdg_toplevel.configure").arg("width", 640);
/// let refused = Match::return_of("vkQueuePresentKHR").arg("result", "VK_ERROR_OUT_OF_DATE_KHR");
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Match {
    pattern: String,
    seq: Option<u64>,
    is_return: bool,
    args: Vec<(String, Value)>,
    client: Option<u32>,
    pub(super) sender: Option<String>,
    after: Option<u64>,
    nth: Option<usize>,
}

impl Match {
    /// `interface.message`, `interface#ID.message`, an interface, or the name of a message, a
    /// Vulkan function or a note. `*` stands for any text. A function means the start of a call.
    pub fn new(pattern: &str) -> Self {
        Self { pattern: pattern.into(), ..Self::default() }
    }

    /// The end of a call to this Vulkan function.
    pub fn return_of(function: &str) -> Self {
        Self { is_return: true, ..Self::new(function) }
    }

    /// Only where this [argument](Record::arg) has this value.
    pub fn arg(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.args.push((name.into(), value.into()));
        self
    }

    /// Only on this connection, counted from 1.
    pub fn client(self, client: u32) -> Self {
        Self { client: Some(client), ..self }
    }

    /// Only requests whose [sender](Record::sender) has this library, function or thread id, or
    /// is the `app`, the `driver` or a `layer`. `*` stands for any text.
    pub fn sender(self, pattern: &str) -> Self {
        Self { sender: Some(pattern.into()), ..self }
    }

    /// Only later than `record`.
    pub fn after(self, record: &Record) -> Self {
        Self { after: Some(record.seq()), ..self }
    }

    /// Only this one of the records that match otherwise, counted from 1.
    pub fn nth(self, number: usize) -> Self {
        Self { nth: Some(number), ..self }
    }

    pub(super) fn at(seq: u64) -> Self {
        Self { seq: Some(seq), ..Self::default() }
    }

    /// Says why nothing could ever match.
    pub(super) fn check(&self) -> Result<(), String> {
        if self.nth == Some(0) {
            return Err("nth counts from 1".into());
        }
        let args = self.args.iter().map(|(name, _)| name.as_str());
        self.seq.map_or_else(|| check_pattern(&self.pattern, args), |_| Ok(()))
    }

    /// Whether `record` has the name that is looked for, whatever else it has.
    pub(super) fn names(&self, record: &Record) -> bool {
        let by_pattern = || {
            matches!(record.0.body, Body::Return(_)) == self.is_return
                && matches_pattern(&self.pattern, &record.0)
        };
        self.seq.map_or_else(by_pattern, |seq| seq == record.seq())
    }

    /// A test for each record of a trace, in order.
    pub(super) fn filter(&self) -> impl FnMut(&Record) -> bool {
        let mut count = 0;
        move |record| {
            let fits = self.names(record)
                && self.client.is_none_or(|client| client == record.client())
                && self.sender.iter().all(|name| record.0.sender.iter().any(|it| it.matches(name)))
                && self.after.is_none_or(|seq| seq < record.seq())
                && self
                    .args
                    .iter()
                    .all(|(name, value)| record.arg(name).is_some_and(|it| same(&it, value)));
            count += usize::from(fits);
            fits && self.nth.is_none_or(|nth| nth == count)
        }
    }
}

/// A fixed-point 2.0 is the 2 that a test writes.
fn same(one: &Value, other: &Value) -> bool {
    one == other || (one.is_f64() || other.is_f64()) && one.as_f64() == other.as_f64()
}

impl From<&str> for Match {
    fn from(pattern: &str) -> Self {
        Self::new(pattern)
    }
}

/// That very record.
impl From<&Record> for Match {
    fn from(record: &Record) -> Self {
        Self::at(record.seq())
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.seq {
            Some(seq) => write!(f, "record {seq}")?,
            None => {
                write!(f, "{}{}", if self.is_return { "the return of " } else { "" }, self.pattern)?
            }
        }
        self.args.iter().try_for_each(|(name, value)| write!(f, " with {name} {value}"))?;
        self.sender.iter().try_for_each(|sender| write!(f, " from {sender}"))?;
        self.client.iter().try_for_each(|client| write!(f, " on connection {client}"))?;
        self.after.iter().try_for_each(|seq| write!(f, " after record {seq}"))?;
        self.nth.iter().try_for_each(|nth| write!(f, " (number {nth})"))
    }
}
