//! `WAYLAND_DEBUG` logs as traces: `docs/logs.md`.
//!
//! A log is read twice. The first reading, the [`Survey`], learns what only its end can tell.

mod args;
mod clock;
mod connection;
mod head;
mod importer;
mod remarks;
mod scanner;
#[cfg(test)]
mod tests;

use std::io::{self, Read};

use self::importer::{Importer, LastLines};
use self::scanner::Scanner;
use crate::decode_text::Lines;
use crate::record::Record;

/// What one reading of a whole log found.
#[derive(Debug, Clone)]
pub struct Survey {
    /// What was skipped, mended or in doubt, one sentence each.
    pub remarks: Vec<String>,
    last_lines: LastLines,
}

impl Survey {
    /// Nothing if the text holds no message.
    pub fn of(input: impl Read + Send + 'static) -> io::Result<Option<Self>> {
        let mut importer = Importer::new(Scanner::new(Lines::new(input)?), LastLines::new());
        while importer.next_record()?.is_some() {}
        let (remarks, last_lines) = importer.finish();
        Ok((!last_lines.is_empty()).then(|| Self { remarks: remarks.sentences(), last_lines }))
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
