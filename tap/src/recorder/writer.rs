//! The thread that compresses and writes, so that the disk never holds up a client.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use wsitrace_traces::file::BlockWriter;

use super::Retention;

/// How far the disk may fall behind before the recording ends.
const MAX_QUEUED: usize = 256 << 20;

/// Where a recording goes.
pub struct TraceFile {
    /// Empty, and open for writing.
    pub file: File,
    pub retention: Option<Retention>,
}

struct Batch {
    entries: Vec<u8>,
    /// Of the last record.
    t_ns: u64,
    _written: Option<Sender<()>>,
}

#[derive(Default)]
struct Shared {
    queued: AtomicUsize,
    failure: OnceLock<String>,
    batches: Mutex<u64>,
    grown: Condvar,
}

/// Lets another thread wait for the file to grow.
#[derive(Clone)]
pub struct Progress(Arc<Shared>);

impl Progress {
    /// Waits for more than `seen` batches to be written, for at most `patience`. Gives their count.
    pub fn wait_beyond(&self, seen: u64, patience: Duration) -> u64 {
        let batches = self.0.batches.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.0.grown.wait_timeout_while(batches, patience, |count| *count <= seen);
        *waited.unwrap_or_else(PoisonError::into_inner).0
    }
}

pub struct Writer {
    shared: Arc<Shared>,
    running: RefCell<Option<(Sender<Batch>, JoinHandle<()>)>>,
}

impl Writer {
    pub fn start(file: TraceFile, on_failure: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let blocks = BlockWriter::new(file.file)?;
        let shared = Arc::<Shared>::default();
        let (sender, batches) = mpsc::channel();
        let theirs = shared.clone();
        let thread = thread::Builder::new().name("trace writer".into()).spawn(move || {
            if let Err(error) = write_batches(blocks, file.retention, &batches, &theirs) {
                theirs.failure.get_or_init(|| format!("cannot write the trace: {error}"));
                on_failure();
            }
        })?;
        Ok(Self { shared, running: RefCell::new(Some((sender, thread))) })
    }

    pub fn progress(&self) -> Progress {
        Progress(self.shared.clone())
    }

    pub fn send(&self, entries: Vec<u8>, t_ns: u64, written: Option<Sender<()>>) {
        if self.shared.queued.fetch_add(entries.len(), Ordering::Relaxed) > MAX_QUEUED {
            self.shared.failure.get_or_init(|| {
                "wsitrace has 256 MiB of records that the disk has not taken; use a faster one"
                    .into()
            });
        }
        if let Some((sender, _)) = &*self.running.borrow() {
            // If the thread has gone, it has left its reason in `failure`.
            let _ = sender.send(Batch { entries, t_ns, _written: written });
        }
    }

    pub fn failure(&self) -> Option<String> {
        self.shared.failure.get().cloned()
    }

    pub fn finish(&self) -> Result<(), String> {
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            thread.join().map_err(|_| "the trace writer crashed")?;
        }
        self.failure().map_or(Ok(()), Err)
    }
}

fn write_batches(
    mut blocks: BlockWriter<File>,
    mut retention: Option<Retention>,
    batches: &Receiver<Batch>,
    shared: &Shared,
) -> io::Result<()> {
    let mut t_ns = 0;
    for batch in batches {
        blocks.append(&batch.entries)?;
        t_ns = batch.t_ns;
        retention.iter_mut().try_for_each(|it| it.apply(&mut blocks, t_ns, false))?;
        shared.queued.fetch_sub(batch.entries.len(), Ordering::Relaxed);
        *shared.batches.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        shared.grown.notify_all();
    }
    retention.map_or(Ok(()), |mut retention| retention.apply(&mut blocks, t_ns, true))
}
