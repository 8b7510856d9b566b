//! `WAYLAND_DEBUG` logs as traces: `docs/logs.md`.
//!
//! A log is read twice. The first reading, the [`Survey`], learns what only its end can tell.

mod args;
mod clean;
mod clock;
mod connection;
mod entry;
mod head;
mod importer;
mod mend;
mod remarks;
mod scanner;
mod senders;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod verdict_tests;
mod wrap;

use std::io::{self, Read};

use self::importer::{Importer, LastLines};
use self::scanner::Scanner;
use crate::decode_text::Lines;
use crate::note::Note;
use crate::record::{Body, Record};

/// What one reading of a whole log found.
#[derive(Debug, Clone)]
pub struct Survey {
    /// What was skipped, mended or in doubt, one sentence each.
    pub remarks: Vec<String>,
    last_lines: LastLines,
}

impl Survey {
    /// Nothing if the text holds no message and no error.
    pub fn of(input: impl Read + Send + 'static) -> io::Result<Option<Self>> {
        let mut importer = Importer::new(Scanner::new(Lines::new(input)?), LastLines::new());
        let (mut is_log, mut first_unread) = (false, None);
        while let Some(record) = importer.next_record()? {
            match record.body {
                Body::Note(Note::Unread { line, .. }) => first_unread = first_unread.or(Some(line)),
                _ => is_log = true,
            }
        }
        if let (false, Some(line)) = (is_log, first_unread) {
            return Err(io::Error::other(format!(
                "line {line} looks like a Wayland message, but neither it nor any other is whole"
            )));
        }
        let (remarks, last_lines) = importer.finish();
        Ok(is_log.then(|| Self { remarks: remarks.sentences(), last_lines }))
    }

    /// The records of the same log. After an error it gives no more.
    pub fn records<R: Read + Send + 'static>(
        &self,
        input: R,
    ) -> io::Result<impl Iterator<Item = io::Result<Record>> + Send + use<R>> {
        let scanner = Scanner::new(Lines::new(input)?);
        let mut importer = Some(Importer::new(scanner, self.last_lines.clone()));
        Ok(std::iter::from_fn(move || {
            let next = importer.as_mut()?.next_record().transpose()?;
            importer.take_if(|_| next.is_err());
            Some(next)
        }))
    }
}
