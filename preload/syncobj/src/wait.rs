//! Waiting for points, which this process or another may signal.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{io, thread};

use rustix::io::Errno;
use rustix::thread::futex::{self, Flags, Wait, WaitFlags, WaitvFlags};
use rustix::time::{ClockId, Timespec, clock_gettime};

use crate::{Point, Syncobj};

const SECOND_NS: i64 = 1_000_000_000;

/// The futex of all syncobjs that have not been exported.
static PRIVATE_CHANGES: AtomicU32 = AtomicU32::new(0);

pub(crate) fn wake(changes: &AtomicU32) {
    changes.fetch_add(1, SeqCst);
    let _ = futex::wake(changes, Flags::empty(), i32::MAX as u32);
}

pub(crate) fn wake_this_process() {
    wake(&PRIVATE_CHANGES);
}

/// Waits for any of `points`, or for `all`, and gives the index of the first that is signalled.
/// Gives `None` once `CLOCK_MONOTONIC` has reached `deadline_ns`.
pub fn wait(points: &[Point], all: bool, deadline_ns: i64) -> Option<usize> {
    let deadline = Timespec { tv_sec: deadline_ns / SECOND_NS, tv_nsec: deadline_ns % SECOND_NS };
    loop {
        // Read before the points are, so that no change in between is missed.
        let mut futexes = vec![as_it_is(&PRIVATE_CHANGES)];
        let shared = points.iter().filter_map(|point| point.syncobj.shared.get());
        futexes.extend(shared.map(|shared| as_it_is(&shared.state().changes)));
        if let Some(first) = points.iter().position(Point::is_signalled)
            && (!all || points.iter().all(Point::is_signalled))
        {
            return Some(first);
        }
        if clock_gettime(ClockId::Monotonic) >= deadline {
            return None;
        }
        match futex::waitv(&futexes, WaitvFlags::empty(), Some(&deadline), ClockId::Monotonic) {
            Ok(_) | Err(Errno::AGAIN | Errno::INTR | Errno::TIMEDOUT) => {}
            // Linux before 5.16, a sandbox, or more than 128 futexes.
            Err(_) => thread::sleep(Duration::from_millis(1)),
        }
    }
}

fn as_it_is(changes: &AtomicU32) -> Wait {
    let mut wait = Wait::new();
    wait.val = changes.load(SeqCst).into();
    wait.uaddr = changes.as_ptr().cast::<std::ffi::c_void>().into();
    wait.flags = WaitFlags::SIZE_U32;
    wait
}

/// Writes to an eventfd once a point is signalled, unless it has been dropped by then.
pub struct Watch {
    dropped: Option<Arc<Syncobj>>,
}

impl Watch {
    pub fn new(point: Point, eventfd: OwnedFd) -> io::Result<Self> {
        let dropped = Arc::<Syncobj>::default();
        let points = [point, Point { syncobj: dropped.clone(), value: 0 }];
        let signalled = points[0].is_signalled();
        let tell = move || {
            if wait(&points, false, i64::MAX) == Some(0) {
                let _ = rustix::io::write(&eventfd, &1_u64.to_ne_bytes());
            }
        };
        match signalled {
            true => tell(),
            false => drop(thread::Builder::new().name("wsitrace-syncobj".into()).spawn(tell)?),
        }
        Ok(Self { dropped: Some(dropped) })
    }

    /// Lets it go on with no owner.
    pub fn detach(mut self) {
        self.dropped = None;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.dropped.iter().for_each(|dropped| dropped.signal(0));
    }
}
