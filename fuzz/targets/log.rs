//! A `WAYLAND_DEBUG` log, in any encoding.

#![no_main]

use std::io::Cursor;

use libfuzzer_sys::fuzz_target;
use wsitrace_fuzz::{is_sampled, judge, run_commands};
use wsitrace_traces::log::Survey;

fuzz_target!(|input: &[u8]| {
    let log = Cursor::new(input.to_vec());
    let Ok(Some(survey)) = Survey::of(log.clone()) else { return };
    // What could be surveyed can be read.
    judge(&Vec::from_iter(survey.records(log).unwrap().map(Result::unwrap)));
    if is_sampled(input) {
        run_commands(input);
    }
});
