//! What the property tests of the three readers share.

use std::convert::Infallible;

use proptest::test_runner::{Config, RngSeed};

use crate::diff::{Form, Options};
use crate::record::Record;
use crate::rules::{Engine, Spec};

/// The same cases in every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Whatever a reader gives is safe to print, and panics neither the rules nor the normal form.
pub fn judge_any(records: &[Record]) {
    let mut engine = Engine::new(Spec::Current);
    for record in records {
        assert!(!record.to_string().contains(char::is_control), "{record:?}");
        engine.feed(record);
    }
    engine.finish(records.last());
    let again = || Ok::<_, Infallible>(records.iter().cloned().map(Ok));
    let Ok(form) = Form::of_records(again, Options::default());
    assert!(!form.to_string().contains(|it: char| it.is_control() && it != '\n'));
}
