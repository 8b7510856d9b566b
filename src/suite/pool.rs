//! Runs jobs side by side, behind a progress bar.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

/// Runs `job` on each item, starting them in order, and gives the results in that order. After an
/// error nothing more is started.
pub fn run_all<T: Sync, R: Send>(
    items: &[T],
    workers: usize,
    name: impl Fn(&T) -> &str + Sync,
    job: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {wide_msg}")?;
    let bar = ProgressBar::new(items.len() as u64).with_style(style);
    let next = AtomicUsize::new(0);
    let results = Mutex::new(Vec::new());
    let work = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { break };
            bar.set_message(name(item).to_owned());
            let result = job(item);
            if result.is_err() {
                next.store(items.len(), Ordering::Relaxed);
            }
            results.lock().expect("a push cannot panic").push((index, result));
            bar.inc(1);
        }
    };
    thread::scope(|scope| (0..workers.min(items.len())).for_each(|_| drop(scope.spawn(work))));
    bar.finish_and_clear();
    let mut results = results.into_inner().expect("a push cannot panic");
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
