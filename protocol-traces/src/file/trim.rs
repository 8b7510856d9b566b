//! Drops the start of a trace, so that a long recording keeps only its end.

use std::io::{Read, Write};

use super::prologue::Prologue;
use super::{BlockWriter, Encoder, FileError, Reader};
use crate::note::Note;
use crate::record::Record;

/// What to keep: the records from both of these on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Start {
    pub t_ns: u64,
    /// A place in the file.
    pub offset: u64,
}

/// Writes a prologue and the end of `input`. What was to be appended to `input` can be appended to
/// the writer that this gives. Nothing if no record can be dropped.
pub fn trim<W: Write>(
    input: impl Read,
    output: W,
    start: Start,
) -> Result<Option<BlockWriter<W>>, FileError> {
    let (mut reader, mut prologue) = (Reader::new(input)?, Prologue::default());
    // The gap takes the place of a record that nothing depends on.
    let last = loop {
        let offset = reader.offset();
        let mut record = Record::BLANK;
        let Some(bytes) = reader.written_into(&mut record)? else { return Ok(None) };
        if record.t_ns >= start.t_ns && offset >= start.offset && prologue.can_spare(&record) {
            break record;
        }
        prologue.add(record, bytes);
    };
    let mut encoder = Encoder::default();
    let kept = prologue.write(&mut encoder);
    encoder.skip_to(last.seq);
    encoder.set_time(last.t_ns);
    encoder.note(last.client, &Note::Gap { dropped: last.seq - kept });
    reader.hand_over(&mut encoder);
    let mut blocks = BlockWriter::new(output)?;
    blocks.append(&encoder.take())?;
    reader.copy_rest(&mut blocks)?;
    Ok(Some(blocks))
}
