//! Decodes records on a second thread, while the first judges them.

use std::sync::mpsc;

use wsitrace_channel::vulkan::{Function, Output};

use crate::note::Note;
use crate::record::{Arg, Body, Record};
use crate::source::{Filler, Source, SourceError};

/// A batch ends at about this many bytes: enough that waking the other thread costs little.
const BATCH_BYTES: usize = 512 << 10;
/// What is assumed of a rare record that may hold much text.
const RARE_BYTES: usize = 32 << 10;

/// Gives `take` each record in order, and returns the last.
pub fn for_each(
    source: &Source,
    mut take: impl FnMut(&Record),
) -> Result<Option<Record>, SourceError> {
    let mut fill = source.filler()?;
    std::thread::scope(|scope| {
        // Batches go back to be refilled, since freeing on another thread is slow.
        let ((filled, batches), (done, used)) = (mpsc::sync_channel(2), mpsc::channel());
        let decoder = std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut last = None;
            loop {
                let mut batch = used.try_recv().unwrap_or_default();
                refill(&mut batch, &mut fill)?;
                last = batch.last().cloned().or(last);
                if batch.is_empty() || filled.send(batch).is_err() {
                    return Ok(last);
                }
            }
        });
        let decoder = decoder.map_err(|cause| source.error(cause))?;
        for batch in batches {
            batch.iter().for_each(&mut take);
            let _ = done.send(batch);
        }
        decoder.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Each new record takes an old one's place, so the allocator can reuse what that one held.
fn refill(batch: &mut Vec<Record>, fill: &mut Filler) -> Result<(), SourceError> {
    let (mut length, mut bytes) = (0, 0);
    while bytes < BATCH_BYTES {
        if length == batch.len() {
            batch.push(Record::BLANK);
        }
        if !fill(&mut batch[length])? {
            break;
        }
        bytes += size_of::<Record>() + heap_bytes(&batch[length]);
        length += 1;
    }
    batch.truncate(length);
    Ok(())
}

/// An estimate, which keeps a file of huge records from filling memory.
fn heap_bytes(record: &Record) -> usize {
    let of_arg = |arg: &Arg| match arg {
        Arg::String(text) => text.len(),
        Arg::Array(bytes) => bytes.len(),
        _ => 0,
    };
    match &record.body {
        Body::Message(message) => {
            message.args.capacity() * size_of::<Arg>()
                + message.args.iter().map(of_arg).sum::<usize>()
        }
        Body::Raw(raw) => raw.bytes.len(),
        Body::Call(start) => match &start.call.function {
            Function::Present { images, .. } => size_of_val(&images[..]),
            function if function.is_per_frame() || function.surface().is_some() => 0,
            _ => RARE_BYTES,
        },
        Body::Return(end) => match &end.end.output {
            Output::Results(results) => size_of_val(&results[..]),
            Output::PresentModes(modes) => size_of_val(&modes[..]),
            _ => 0,
        },
        Body::Note(
            Note::Applied { .. }
            | Note::Refresh { .. }
            | Note::Shown { .. }
            | Note::Discarded { .. }
            | Note::Released { .. }
            | Note::BufferChecked { .. },
        ) => 0,
        Body::Note(_) => RARE_BYTES,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::{BlockWriter, Encoder};
    use crate::record::Direction;

    const RECORDS: u64 = 30_000;

    fn trace(ending: &[u8]) -> Source {
        let mut encoder = Encoder::default();
        let sync = crate::wire::encode(1, 0, &[2]);
        (0..RECORDS).for_each(|_| encoder.message(1, Direction::Request, &sync));
        let mut blocks = BlockWriter::new(tempfile::tempfile().unwrap()).unwrap();
        blocks.append(&[&encoder.take(), ending].concat()).unwrap();
        Source::from_file("trace".into(), blocks.into_inner())
    }

    #[test]
    fn every_record_of_many_batches_comes_once_and_in_order() {
        let mut seen = Vec::new();
        let last = for_each(&trace(&[]), |record| seen.push(record.seq)).unwrap();
        assert_eq!((seen, last.unwrap().seq), (Vec::from_iter(1..=RECORDS), RECORDS));
    }

    #[test]
    fn damage_in_a_late_batch_is_an_error() {
        let error = for_each(&trace(&[0xff]), |_| {}).unwrap_err();
        assert!(error.to_string().contains("damaged"), "{error}");
    }
}
