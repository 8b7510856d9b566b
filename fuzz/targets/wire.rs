//! One connection's bytes: each message comes after a byte that gives its direction.

#![no_main]

use libfuzzer_sys::fuzz_target;
use wsitrace_fuzz::{is_sampled, judge, seeds};
use wsitrace_traces::record::{Body, Direction, Record};
use wsitrace_traces::redact;
use wsitrace_traces::wire::{self, Decoder, Frame};

fuzz_target!(init: seeds::write(seeds::stream), |input: &[u8]| {
    let records = decode(input);
    judge(&records);
    if is_sampled(input) {
        assert!(records.iter().all(|record| !record.to_string().contains(char::is_control)));
    }
});

fn decode(mut input: &[u8]) -> Vec<Record> {
    let (mut decoder, mut records) = (Decoder::default(), Vec::new());
    while let Some((side, rest)) = input.split_first() {
        input = rest;
        // The tap would close the connection. Going on lets one input hold more.
        let Frame::Whole(size) = wire::frame(input) else { continue };
        let (bytes, rest) = input.split_at(size);
        input = rest;
        let direction = if side % 2 == 0 { Direction::Request } else { Direction::Event };
        let seq = records.len() as u64 + 1;
        let spec = decoder.identify(direction, bytes);
        let blanked = redact::blanked(&decoder, spec, bytes);
        let decoded = decoder.decode(direction, bytes, seq);
        if let (Some(blanked), Ok(_)) = (blanked, &decoded) {
            assert!(decoder.decode(direction, &blanked, seq).is_ok(), "blanking broke {bytes:?}");
        }
        let body = decoded.map_or_else(Body::Raw, Body::Message);
        records.push(Record { seq, t_ns: seq * 1_000_000, client: 1, body, sender: None });
    }
    records
}
