//! A trace as a timeline, for a web page or for Perfetto: `docs/timeline.md`.

mod html;
mod path;
mod perfetto;
mod state;
mod timeline;

use std::io;
use std::ops::RangeInclusive;

pub use self::html::write_html;
pub use self::perfetto::write_perfetto;
use crate::report::Report;
use crate::source::{Source, SourceError};

/// What is exported.
pub struct Selection<'a> {
    pub source: &'a Source,
    pub report: &'a Report,
    /// The `seq` of the records.
    pub range: RangeInclusive<u64>,
}

#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    #[error(transparent)]
    Source(#[from] SourceError),
    #[error("cannot write the file: {0}")]
    Write(#[from] io::Error),
    #[error("the trace has no record to export there")]
    Empty,
    #[error(
        "a page holds up to 1,000,000 records; choose a part with --from and --to, \
         or use --format perfetto"
    )]
    TooLong,
}
