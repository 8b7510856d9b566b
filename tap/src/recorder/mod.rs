//! Where the tap and the compositor put their records.

mod retention;
mod writer;

use std::cell::{Cell, RefCell, RefMut};
use std::io;
use std::sync::mpsc::Sender;
use std::time::Duration;

use wsitrace_channel::monotonic_ns;
use wsitrace_traces::file::Encoder;
use wsitrace_traces::note::Note;

use crate::host::NoteSink;
pub use retention::{Keep, Location, Retention};
use writer::Writer;
pub use writer::{Progress, TraceFile};

/// Entries go to the writer once there are this many bytes of them, however young.
const BATCH: usize = 128 * 1024;

pub struct Recorder {
    encoder: RefCell<Encoder>,
    /// The time is that of the requests being handled, so a note need not read the clock.
    dispatching: Cell<bool>,
    flush_at_ns: Cell<Option<u64>>,
    writer: Writer,
    epoch_ns: u64,
    flush_interval_ns: u64,
}

impl Recorder {
    /// No record waits longer than `flush_interval` to be written. `on_failure` runs on the
    /// writer's thread if writing fails.
    pub fn new(
        file: TraceFile,
        flush_interval: Duration,
        on_failure: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        Ok(Self {
            encoder: RefCell::default(),
            dispatching: Cell::new(false),
            flush_at_ns: Cell::new(None),
            writer: Writer::start(file, on_failure)?,
            epoch_ns: monotonic_ns(),
            flush_interval_ns: flush_interval.as_nanos() as u64,
        })
    }

    pub fn epoch_ns(&self) -> u64 {
        self.epoch_ns
    }

    pub fn progress(&self) -> Progress {
        self.writer.progress()
    }

    /// The encoder, with its time set to now.
    pub fn encoder(&self) -> RefMut<'_, Encoder> {
        let mut encoder = self.encoder.borrow_mut();
        if !self.dispatching.get() {
            // Whole microseconds: finer digits are noise, and would be much of the file.
            encoder.set_time((monotonic_ns() - self.epoch_ns) / 1000 * 1000);
        }
        encoder
    }

    /// Runs `dispatch`, whose notes all get the time of the last record.
    pub fn while_dispatching<T>(&self, dispatch: impl FnOnce() -> T) -> T {
        self.dispatching.set(true);
        let outcome = dispatch();
        self.dispatching.set(false);
        outcome
    }

    /// Hands over what is due, and says when more will be.
    pub fn flush_if_due(&self, now_ns: u64) -> Option<u64> {
        let gathered = self.encoder.borrow().gathered();
        if gathered == 0 {
            return None;
        }
        let due = self.flush_at_ns.get().unwrap_or(now_ns + self.flush_interval_ns);
        self.flush_at_ns.set(Some(due));
        if now_ns < due && gathered < BATCH {
            return Some(due);
        }
        self.flush(None);
        None
    }

    /// Hands over everything. `written` is dropped once it is in the file.
    pub fn flush(&self, written: Option<Sender<()>>) {
        let mut encoder = self.encoder.borrow_mut();
        self.flush_at_ns.set(None);
        self.writer.send(encoder.take(), encoder.t_ns(), written);
    }

    /// Why recording cannot go on.
    pub fn failure(&self) -> Option<String> {
        self.writer.failure()
    }

    /// Waits until everything is in the file.
    pub fn finish(&self) -> Result<(), String> {
        self.flush(None);
        self.writer.finish()
    }
}

impl NoteSink for Recorder {
    fn note(&self, client: u32, note: Note) {
        self.encoder().note(client, &note);
    }
}
