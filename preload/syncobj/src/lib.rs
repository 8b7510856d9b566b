//! DRM syncobjs without a kernel driver, for `--drm-shim`.
//!
//! The simulated GPU takes no time, and the compositor signals from the CPU. So a fence is
//! signalled from the moment that it exists, and a syncobj is only the last point that it reached.
//! An exported one keeps that in a memfd, which every process that imports it maps.

mod shared;
mod wait;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use shared::Shared;
pub use shared::sealed_file;
pub use wait::{Watch, wait};

/// Any bit pattern is valid, since another process may write it.
#[derive(Default)]
#[repr(C)]
struct State {
    point: AtomicU64,
    has_fence: AtomicU32,
    /// The futex on which other processes wait.
    changes: AtomicU32,
}

#[derive(Default)]
pub struct Syncobj {
    /// Until it is exported. Programs have more fences than they may have descriptors.
    private: State,
    shared: OnceLock<Shared>,
    /// Keeps a change from being lost while the state moves.
    changing: Mutex<()>,
}

/// A point on a timeline. Point 0 is the fence of a binary syncobj.
#[derive(Clone)]
pub struct Point {
    pub syncobj: Arc<Syncobj>,
    pub value: u64,
}

impl Syncobj {
    /// Fails unless `fd` comes from [`Syncobj::export`].
    pub fn import(fd: impl AsFd) -> io::Result<Self> {
        Ok(Self { shared: Shared::open(fd.as_fd())?.into(), ..Self::default() })
    }

    pub fn export(&self) -> io::Result<OwnedFd> {
        let _changing = lock(&self.changing);
        if let Some(shared) = self.shared.get() {
            return shared.fd.try_clone();
        }
        let shared = Shared::new()?;
        shared.state().point.store(self.private.point.load(SeqCst), SeqCst);
        shared.state().has_fence.store(self.private.has_fence.load(SeqCst), SeqCst);
        let fd = self.shared.get_or_init(|| shared).fd.try_clone();
        // Those who wait must now listen to other processes too.
        wait::wake_this_process();
        fd
    }

    pub fn last_point(&self) -> u64 {
        self.state().point.load(SeqCst)
    }

    pub fn has_reached(&self, point: u64) -> bool {
        match point {
            0 => self.state().has_fence.load(SeqCst) != 0,
            _ => self.last_point() >= point,
        }
    }

    /// As in the kernel, point 0 replaces the whole timeline, and no other point takes it back.
    pub fn signal(&self, point: u64) {
        self.change(|state| {
            match point {
                0 => state.point.store(0, SeqCst),
                _ => drop(state.point.fetch_max(point, SeqCst)),
            }
            state.has_fence.store(1, SeqCst);
        });
    }

    pub fn reset(&self) {
        self.change(|state| {
            state.has_fence.store(0, SeqCst);
            state.point.store(0, SeqCst);
        });
    }

    fn state(&self) -> &State {
        self.shared.get().map_or(&self.private, Shared::state)
    }

    fn change(&self, change: impl FnOnce(&State)) {
        let _changing = lock(&self.changing);
        change(self.state());
        match self.shared.get() {
            Some(shared) => wait::wake(&shared.state().changes),
            None => wait::wake_this_process(),
        }
    }
}

impl Point {
    pub fn is_signalled(&self) -> bool {
        self.syncobj.has_reached(self.value)
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::thread;

    use rustix::event::{EventfdFlags, eventfd};
    use rustix::fs::{MemfdFlags, ftruncate, memfd_create};

    use super::*;

    /// A syncobj, and the same one as another process has it.
    fn pair() -> [Arc<Syncobj>; 2] {
        let ours = Syncobj::default();
        let theirs = Syncobj::import(ours.export().unwrap()).unwrap();
        [ours.into(), theirs.into()]
    }

    fn at(syncobj: &Arc<Syncobj>, value: u64) -> Point {
        Point { syncobj: syncobj.clone(), value }
    }

    #[test]
    fn a_timeline_only_goes_forward_and_keeps_its_point_when_exported() {
        let ours = Syncobj::default();
        assert!(!ours.has_reached(0));
        ours.signal(5);
        ours.signal(3);
        let theirs = Syncobj::import(ours.export().unwrap()).unwrap();
        assert_eq!([0, 5, 6].map(|point| theirs.has_reached(point)), [true, true, false]);
        theirs.reset();
        assert!(!ours.has_reached(0) && !ours.has_reached(5));
    }

    #[test]
    fn a_wait_ends_with_any_or_all_of_its_points_or_at_its_deadline() {
        let ([ours, theirs], private) = (pair(), Arc::default());
        let points = [at(&private, 0), at(&ours, 2)];
        assert_eq!(wait(&points, false, 1), None);
        thread::scope(|scope| {
            scope.spawn(|| theirs.signal(2));
            assert_eq!(wait(&points, false, i64::MAX), Some(1));
            assert_eq!(wait(&points, true, 0), None);
            scope.spawn(|| private.signal(0));
            assert_eq!(wait(&points, true, i64::MAX), Some(0));
        });
    }

    #[test]
    fn an_eventfd_tells_of_a_point() {
        let [ours, theirs] = pair();
        let fd = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
        let _watch = Watch::new(at(&ours, 7), fd.try_clone().unwrap()).unwrap();
        let signaller = thread::spawn(move || (6..=7).for_each(|point| theirs.signal(point)));
        rustix::io::read(&fd, &mut [0; 8]).unwrap();
        assert_eq!(ours.last_point(), 7);
        signaller.join().unwrap();
    }

    #[test]
    fn no_other_file_is_a_syncobj() {
        let shrinkable = memfd_create("other", MemfdFlags::CLOEXEC).unwrap();
        ftruncate(&shrinkable, size_of::<State>() as u64).unwrap();
        let dmabuf = sealed_file(c"other", 4096).unwrap();
        for fd in [shrinkable, dmabuf, eventfd(0, EventfdFlags::CLOEXEC).unwrap()] {
            assert!(Syncobj::import(fd).is_err());
        }
    }
}
