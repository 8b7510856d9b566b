//! Regression tests against a golden file.

use std::path::{Path, PathBuf};

use wsitrace_traces::diff::{Detail, Options};

use super::{Error, Result, Trace};
use crate::golden::{Expected, SHOWN_LINES, Update};

const UPDATE_VAR: &str = "WSITRACE_UPDATE";
const CURE: &str = "to write it, run the test with WSITRACE_UPDATE=1";

/// A golden file, as `wsitrace run --expect` takes it, and what is compared with it. Any path
/// converts to one.
///
/// ```no_run
/// use wsitrace::{Golden, Trace};
///
/// let trace = Trace::open("app.wsitrace")?;
/// trace.assert_golden("tests/start.golden");
/// trace.assert_golden(Golden::new("tests/frames.golden").only("wl_surface").counts());
/// # Ok::<(), wsitrace::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Golden {
    path: PathBuf,
    options: Options,
}

impl Golden {
    /// The file at `path`, compared in the way that it was written.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), options: Options::default() }
    }

    /// The number of times that a frame repeats counts too.
    pub fn counts(mut self) -> Self {
        self.options.detail = Detail::Counts;
        self
    }

    /// Compares only what matches this pattern, or another that is given in this way.
    pub fn only(mut self, pattern: &str) -> Self {
        self.options.only.push(pattern.into());
        self
    }

    /// Leaves out what matches this pattern, such as `xdg_toplevel.set_title`.
    pub fn ignore(mut self, pattern: &str) -> Self {
        self.options.ignore.push(pattern.into());
        self
    }
}

impl<P: AsRef<Path>> From<P> for Golden {
    fn from(path: P) -> Self {
        Self::new(path)
    }
}

impl Trace {
    /// The trace has the golden's normal form. A missing or empty golden fails.
    ///
    /// With `WSITRACE_UPDATE=1` in the environment, it writes the golden first.
    #[track_caller]
    pub fn assert_golden(&self, golden: impl Into<Golden>) {
        let golden = golden.into();
        let update = std::env::var_os(UPDATE_VAR).is_some_and(|value| value == "1");
        if update && let Err(error) = self.write_golden(golden.clone()) {
            panic!("{error}");
        }
        let expected = Expected::open(&golden.path, CURE);
        match expected.and_then(|expected| expected.compare(&self.source, &golden.options)) {
            Ok(diff) if diff.is_equal() => {}
            Ok(diff) => panic!("{}; {CURE}\n{diff:.SHOWN_LINES$}", diff.summary()),
            Err(error) => panic!("{error:#}"),
        }
    }

    /// Writes the trace's normal form. It replaces no file but a golden.
    pub fn write_golden(&self, golden: impl Into<Golden>) -> Result<()> {
        let Golden { path, options } = golden.into();
        Update::prepare(&path, options).and_then(|it| it.write(&self.source)).map_err(Error::new)
    }
}
