//! The trace file, as `docs/trace-format.md` specifies it: entries, compressed, in checked blocks.

mod blocks;
mod encoder;
mod entry;
mod prologue;
mod reader;
mod senders;
#[cfg(test)]
mod tests;
mod trim;

use blocks::VERSION;
pub use blocks::{BlockWriter, MAGIC};
pub use encoder::Encoder;
pub(crate) use entry::put_varint;
pub use reader::Reader;
pub use senders::SenderRef;
pub use trim::{Start, trim};

/// Why a trace file cannot be read, or cannot be read further.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("not a wsitrace trace")]
    NotATrace,
    #[error(
        "the trace is in format version {0}, and this wsitrace reads up to version {VERSION}; \
         use a newer wsitrace"
    )]
    NewerVersion(u32),
    #[error("the trace is damaged near byte {offset}: {what}")]
    Damaged { offset: u64, what: &'static str },
}
