//! Host memory from the application's allocator, and the handles of the objects that live in it.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use wsitrace_vulkan_loader::lock;

/// A copy of a `pAllocator`, which may be null.
#[derive(Clone, Copy, Default)]
pub struct Allocator(Option<vk::AllocationCallbacks<'static>>);

impl Allocator {
    /// # Safety
    /// `callbacks` is null, or its functions work for as long as the result is used.
    pub unsafe fn new(callbacks: *const vk::AllocationCallbacks) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { callbacks.cast::<vk::AllocationCallbacks<'static>>().as_ref() }.copied())
    }

    /// An object without an allocator of its own uses its parent's.
    pub fn or(self, parent: Self) -> Self {
        Self(self.0.or(parent.0))
    }

    pub fn callbacks(&self) -> Option<&vk::AllocationCallbacks<'static>> {
        self.0.as_ref()
    }

    fn allocate(&self, layout: Layout) -> *mut u8 {
        let scope = vk::SystemAllocationScope::OBJECT;
        // SAFETY: the callbacks work, and none of our objects has size zero.
        unsafe {
            match self.0 {
                Some(vk::AllocationCallbacks {
                    pfn_allocation: Some(get), p_user_data, ..
                }) => get(p_user_data, layout.size(), layout.align(), scope).cast(),
                _ => std::alloc::alloc(layout),
            }
        }
    }

    unsafe fn free(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller has the memory from `allocate`.
        unsafe {
            match self.0 {
                Some(vk::AllocationCallbacks { pfn_free: Some(free), p_user_data, .. }) => {
                    free(p_user_data, memory.cast())
                }
                _ => std::alloc::dealloc(memory, layout),
            }
        }
    }
}

/// Our objects of one kind. A handle is its object's address, so none equals one of the driver's.
pub struct Handles<H, T> {
    live: Mutex<BTreeMap<u64, Allocator>>,
    kind: PhantomData<(H, T)>,
}

impl<H: Handle, T> Handles<H, T> {
    pub fn new() -> Self {
        Self { live: Mutex::default(), kind: PhantomData }
    }

    pub fn insert(&self, allocator: Allocator, object: T) -> VkResult<H> {
        let memory = allocator.allocate(Layout::new::<T>()).cast::<T>();
        if memory.is_null() {
            return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        }
        // SAFETY: the memory is new, and laid out for a `T`.
        unsafe { memory.write(object) };
        lock(&self.live).insert(memory as u64, allocator);
        Ok(H::from_raw(memory as u64))
    }

    pub fn contains(&self, raw: u64) -> bool {
        lock(&self.live).contains_key(&raw)
    }

    /// # Safety
    /// The object is not destroyed while the result is used.
    pub unsafe fn get(&self, handle: H) -> Option<&T> {
        let raw = handle.as_raw();
        // SAFETY: `insert` put a `T` there.
        self.contains(raw).then(|| unsafe { &*(raw as *const T) })
    }

    /// Calls `visit` for each object, none of which can be destroyed meanwhile.
    pub fn for_each(&self, visit: impl Fn(&T)) {
        // SAFETY: `insert` put a `T` at each address, and `remove` needs the lock.
        lock(&self.live).keys().for_each(|&raw| visit(unsafe { &*(raw as *const T) }));
    }

    /// Takes the object out, if it is ours, and frees its memory through `given` or else through
    /// the allocator that it came from.
    ///
    /// # Safety
    /// Nothing else is using the object, and `given` is compatible with that allocator.
    pub unsafe fn remove(&self, handle: H, given: Allocator) -> Option<T> {
        let raw = handle.as_raw();
        let original = lock(&self.live).remove(&raw)?;
        let allocator = if original.0.is_some() { given.or(original) } else { original };
        // SAFETY: `insert` put a `T` there, which nobody can find any more.
        unsafe {
            let object = (raw as *const T).read();
            allocator.free(raw as *mut u8, Layout::new::<T>());
            Some(object)
        }
    }
}
