//! Regression tests against a golden file.

use std::path::{Path, PathBuf};

use wsitrace_traces::diff::{Detail, Options};

use super::{ErrorKind, OfKind, Result, Trace};
use crate::golden::{Expected, SHOWN_LINES, Update, broken_rules};
use crate::overwrite::Guard;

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
    force: bool,
}

impl Golden {
    /// The file at `path`, compared in the way that it was written.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), options: Options::default(), force: false }
    }

    /// The number of times that a frame repeats counts too.
    pub fn counts(mut self) -> Self {
        self.options.detail = Detail::Counts;
        self
    }

    /// Lets it be written from a trace that breaks a rule, and over a file that is no golden.
    pub fn force(mut self) -> Self {
        self.force = true;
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

    /// Writes the trace's normal form. Without [`Golden::force`], the trace must break no rule, and
    /// no file but a golden is replaced.
    pub fn write_golden(&self, golden: impl Into<Golden>) -> Result<()> {
        let Golden { path, options, force } = golden.into();
        let write = || {
            if let Some(why) = broken_rules(&self.report).filter(|_| !force) {
                anyhow::bail!("{} was not written: {why}; Golden::force writes it", path.display());
            }
            let mut guard = if force { Guard::new(true) } else { Guard::strict() };
            Update::prepare(&path, options, &mut guard)?.write(&self.source)
        };
        write().of_kind(ErrorKind::File)
    }
}
