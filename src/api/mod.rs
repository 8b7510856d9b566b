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
pub struct Error(String);

impl Error {
    fn new(cause: impl fmt::Display) -> Self {
        Self(format!("{cause:#}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
