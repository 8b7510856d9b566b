//! What the targets share: their seeds, and what is done with the records that they read.

pub mod seeds;

use std::convert::Infallible;
use std::fs::{self, File};
use std::io::{self, Write};

use wsitrace_traces::diff::{Detail, Form, Options};
use wsitrace_traces::export::{Selection, write_html, write_perfetto};
use wsitrace_traces::record::Record;
use wsitrace_traces::report::{Policy, Report};
use wsitrace_traces::rules::{Engine, Spec};
use wsitrace_traces::source::Source;
use wsitrace_traces::stats::Stats;

/// Gives records to the rules and to the normal form.
pub fn judge(records: &[Record]) {
    assert!(records.is_sorted_by(|one, next| one.seq <= next.seq && one.t_ns <= next.t_ns));
    let mut engine = Engine::new(Spec::Current);
    records.iter().for_each(|record| engine.feed(record));
    engine.finish(records.last());
    for detail in [Detail::Folded, Detail::Counts] {
        let again = || Ok::<_, Infallible>(records.iter().cloned().map(Ok));
        let Ok(form) = Form::of_records(again, Options { detail, ..Options::default() });
        assert_printable(&form.to_string());
    }
}

/// Whether this input is one of the few that also get the slow checks.
pub fn is_sampled(input: &[u8]) -> bool {
    input.len().is_multiple_of(16)
}

/// Does with a file what `show`, `check`, `stats` and `export` do. Errors are fine.
pub fn run_commands(file: &[u8]) {
    let source = Source::from_file("input".into(), unnamed_file(file).unwrap());
    for record in source.records().into_iter().flatten().flatten() {
        assert!(!record.to_string().contains(char::is_control), "{record:?}");
    }
    let Ok(report) = Report::of(&source, &Policy::default()) else { return };
    assert_printable(&report.to_string());
    assert_printable(&Stats::of(&source).unwrap().to_string());
    let selection = Selection { source: &source, report: &report, range: 0..=u64::MAX };
    let _ = write_html(&selection, &mut io::sink());
    let _ = write_perfetto(&selection, &mut io::sink());
}

fn assert_printable(text: &str) {
    assert!(!text.contains(|it: char| it.is_control() && it != '\n'), "{text:?}");
}

fn unnamed_file(bytes: &[u8]) -> io::Result<File> {
    let path = std::env::temp_dir().join(format!("wsitrace-fuzz-{}", std::process::id()));
    let mut file = File::create_new(&path)?;
    fs::remove_file(path)?;
    file.write_all(bytes)?;
    Ok(file)
}
