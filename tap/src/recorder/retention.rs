//! Keeps only the end of a long recording.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use wsitrace_traces::file::{BlockWriter, Start, trim};
use wsitrace_traces::source::Source;

/// How much of its end a recording keeps. With both, whichever is less.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Keep {
    pub time: Option<Duration>,
    pub bytes: Option<u64>,
}

/// The file that holds a recording now, and where it is. Whoever reads it goes by the file, since
/// anyone may put another under its name.
pub struct Location {
    pub file: File,
    pub path: PathBuf,
}

/// Lets the file grow to twice what is kept, and then replaces it with a trimmed copy. So the file
/// is whole at every moment, and each record is copied about once.
pub struct Retention {
    keep: Keep,
    location: Arc<Mutex<Location>>,
    /// Past either of these, it is time to trim.
    due: (u64, u64),
}

impl Retention {
    pub fn new(keep: Keep, location: Arc<Mutex<Location>>) -> Self {
        let mut retention = Self { keep, location, due: (0, 0) };
        let (time_ns, bytes) = retention.limits();
        retention.postpone(time_ns, bytes);
        retention
    }

    /// The last record is at `t_ns`. At the `end`, no slack is left.
    pub(super) fn apply(
        &mut self,
        blocks: &mut BlockWriter<File>,
        t_ns: u64,
        end: bool,
    ) -> io::Result<()> {
        let ((time_ns, bytes), size) = (self.limits(), blocks.written());
        let due = if end { (time_ns, bytes) } else { self.due };
        if t_ns <= due.0 && size <= due.1 {
            return Ok(());
        }
        let start =
            Start { t_ns: t_ns.saturating_sub(time_ns), offset: size.saturating_sub(bytes) };
        let mut location = self.location.lock().unwrap_or_else(PoisonError::into_inner);
        let folder = location.path.parent().unwrap_or(&location.path);
        let (file, name) =
            tempfile::Builder::new().prefix(".wsitrace-").tempfile_in(folder)?.into_parts();
        let input = Source::from_file(String::new(), location.file.try_clone()?).bytes();
        if let Some(trimmed) = trim(input, file.try_clone()?, start).map_err(io::Error::other)? {
            name.persist(&location.path)?;
            (*blocks, location.file) = (trimmed, file);
        }
        drop(location);
        self.postpone(t_ns, blocks.written());
        Ok(())
    }

    fn limits(&self) -> (u64, u64) {
        (
            self.keep.time.map_or(u64::MAX, |time| time.as_nanos() as u64),
            self.keep.bytes.unwrap_or(u64::MAX),
        )
    }

    fn postpone(&mut self, t_ns: u64, size: u64) {
        let (time_ns, bytes) = self.limits();
        self.due = (t_ns.saturating_add(time_ns), size.saturating_add(bytes));
    }
}
