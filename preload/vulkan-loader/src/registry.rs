//! A layer's own data for each instance or device.

use std::ptr::null_mut;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use ash::vk::Handle;

/// What an instance shares with its physical devices, and a device with its queues.
///
/// # Safety
/// `handle` is a live dispatchable handle.
pub unsafe fn dispatch_key(handle: impl Handle) -> usize {
    // SAFETY: the loader keeps a pointer to its dispatch table at the start of each such object.
    unsafe { *(handle.as_raw() as *const usize) }
}

/// A list that only grows, and reuses its slots. Reading takes no lock, so a frame waits for no
/// other thread, and a fork cannot leave a lock held.
pub struct Registry<T> {
    /// 0 while the slot is free.
    key: AtomicUsize,
    value: AtomicPtr<T>,
    next: OnceLock<Box<Self>>,
}

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self { key: AtomicUsize::new(0), value: AtomicPtr::new(null_mut()), next: OnceLock::new() }
    }
}

impl<T: Send + Sync> Registry<T> {
    /// # Safety
    /// `handle` is a live dispatchable handle, which no other thread knows yet.
    pub unsafe fn insert(&self, handle: impl Handle, value: T) {
        // SAFETY: the caller's promise.
        let key = unsafe { dispatch_key(handle) };
        let mut slot = self;
        while slot.key.compare_exchange(0, key, AcqRel, Acquire).is_err() {
            slot = slot.next.get_or_init(Box::default);
        }
        slot.value.store(Box::into_raw(Box::new(value)), Release);
    }

    /// The data of `handle`, or of its parent.
    ///
    /// # Safety
    /// `handle` is a dispatchable handle that stays alive while the result is used.
    pub unsafe fn get(&self, handle: impl Handle) -> &T {
        // SAFETY: the value is freed only by `remove`, when the handle is destroyed.
        let value = unsafe { self.slot(handle).and_then(|slot| slot.value.load(Acquire).as_ref()) };
        value.expect("the loader passes only handles that were created through this layer")
    }

    /// # Safety
    /// `handle` is null, or a live dispatchable handle that nothing else is using.
    pub unsafe fn remove(&self, handle: impl Handle + Copy) -> Option<Box<T>> {
        if handle.is_null() {
            return None;
        }
        // SAFETY: the caller's promise.
        let slot = unsafe { self.slot(handle)? };
        let value = slot.value.swap(null_mut(), AcqRel);
        slot.key.store(0, Release);
        // SAFETY: `insert` made it from a box, and the swap took the only pointer.
        (!value.is_null()).then(|| unsafe { Box::from_raw(value) })
    }

    unsafe fn slot(&self, handle: impl Handle) -> Option<&Self> {
        // SAFETY: both callers have a live handle.
        let key = unsafe { dispatch_key(handle) };
        std::iter::successors(Some(self), |slot| slot.next.get().map(Box::as_ref))
            .find(|slot| slot.key.load(Acquire) == key)
    }
}
