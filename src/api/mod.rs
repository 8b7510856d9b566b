//! The test API. All that is public here is promised for good.

mod assertions;
mod builder;
mod compositor;
mod golden;
mod matcher;
mod record;
mod trace;

use std::fmt;

pub use builder::Builder;
pub use compositor::{Compositor, Process};
pub use golden::Golden;
pub use matcher::Match;
pub use record::{Record, Sender};
pub use trace::{Finding, Trace};

/// What this crate's functions return.
pub type Result<T> = std::result::Result<T, Error>;

/// Why something could not be done. Its text says so in full, also when a test unwraps it.
pub struct Error {
    kind: ErrorKind,
    text: String,
}

/// What sort of thing went wrong, for a test to match on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, a script, a pattern or an action is wrong, or does not go with the others.
    Invalid,
    /// The compositor or a command could not be started.
    Start,
    /// A command ended with a status other than 0.
    CommandFailed,
    /// What was awaited did not come within the timeout.
    Timeout,
    /// The recording has ended, or has failed.
    Ended,
    /// A file cannot be read or written, or is not what it should be.
    File,
}

impl Error {
    /// What sort of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl ErrorKind {
    fn because(self, cause: impl fmt::Display) -> Error {
        Error { kind: self, text: format!("{cause:#}") }
    }
}

/// Gives an inner error its kind.
trait OfKind<T> {
    fn of_kind(self, kind: ErrorKind) -> Result<T>;
}

impl<T, E: fmt::Display> OfKind<T> for std::result::Result<T, E> {
    fn of_kind(self, kind: ErrorKind) -> Result<T> {
        self.map_err(|cause| kind.because(cause))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}
