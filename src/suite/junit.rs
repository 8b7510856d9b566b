//! The report that CI systems read.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::result::Verdict;

pub struct Case<'a> {
    pub name: &'a str,
    pub verdict: Verdict,
    pub message: &'a str,
    /// May hold colour escapes, which are left out.
    pub details: String,
    pub seconds: f64,
}

/// Fails now if `path` cannot be written after the run. A file that is there stays whole.
pub fn check_writable(path: &Path) -> Result<()> {
    File::options().append(true).create(true).open(path).map(drop).with_context(|| unwritable(path))
}

pub(super) fn write<'a>(
    path: &Path,
    properties: &[(&str, String)],
    cases: impl Iterator<Item = Case<'a>>,
) -> Result<()> {
    let mut suite = TestSuite::new("wsitrace");
    suite.add_properties(properties.iter().map(|(name, value)| (*name, value.as_str())));
    suite.add_test_cases(cases.map(test_case));
    let mut report = Report::new("wsitrace");
    report.add_test_suite(suite);
    let save = || {
        let mut file = BufWriter::new(File::create(path)?);
        report.serialize(&mut file)?;
        anyhow::Ok(file.into_inner().map(drop)?)
    };
    save().with_context(|| unwritable(path))
}

fn test_case(case: Case) -> TestCase {
    let mut status = match case.verdict {
        Verdict::Pass => TestCaseStatus::success(),
        Verdict::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Verdict::Skip => TestCaseStatus::skipped(),
    };
    status.set_message(case.message).set_description(case.details.as_str());
    let mut test = TestCase::new(case.name, status);
    test.set_classname(case.name.split('/').next().unwrap_or_default());
    test.set_time(Duration::from_secs_f64(case.seconds));
    if case.verdict == Verdict::Pass && !case.details.is_empty() {
        test.set_system_out(case.details);
    }
    test
}

fn unwritable(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
