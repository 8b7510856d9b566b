//! A trace file's entries, which are compressed and given right checksums before they are read.
//! An input that begins like a file is read as it is.

#![no_main]

use libfuzzer_sys::fuzz_target;
use wsitrace_fuzz::{is_sampled, judge, run_commands, seeds};
use wsitrace_traces::file::{BlockWriter, MAGIC, Reader, Start, trim};
use wsitrace_traces::record::Record;

/// A small file can unpack to a great many records, and that is no fault.
const MAX_RECORDS: usize = 10_000;

fuzz_target!(init: seeds::write(seeds::entries), |input: &[u8]| {
    let file = if input.starts_with(MAGIC) { input.to_vec() } else { packed(input) };
    let records = read(&file);
    judge(&records);
    if is_sampled(input) && (1..MAX_RECORDS).contains(&records.len()) {
        run_commands(&file);
        let start = Start { t_ns: records[records.len() / 2].t_ns, offset: 0 };
        if let Ok(Some(trimmed)) = trim(&file[..], Vec::new(), start) {
            judge(&read(&trimmed.into_inner()));
        }
    }
});

fn packed(entries: &[u8]) -> Vec<u8> {
    let mut blocks = BlockWriter::new(Vec::new()).unwrap();
    blocks.append(entries).unwrap();
    blocks.into_inner()
}

fn read(file: &[u8]) -> Vec<Record> {
    Reader::new(file).into_iter().flatten().flatten().take(MAX_RECORDS).collect()
}
