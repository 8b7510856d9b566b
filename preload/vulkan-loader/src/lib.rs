//! What the two Vulkan layers share: the loader's interface, and the idioms of Vulkan's C API.

pub mod array;
pub mod chain;
pub mod loader;
pub mod probe;
mod registry;
mod unwind;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use ash::vk;

pub use registry::{Registry, dispatch_key};
pub use unwind::transparent;

/// Runs the body of an entry point, so that no panic crosses into C.
pub fn contain<T>(on_panic: T, body: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(on_panic)
}

/// [`contain`], for an entry point that returns a `VkResult`.
pub fn entry(body: impl FnOnce() -> vk::Result) -> vk::Result {
    contain(vk::Result::ERROR_UNKNOWN, body)
}

/// Locks `mutex`, also after a panic that [`contain`] has stopped.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Finds a function by its Vulkan name, checking it against its `PFN_` type if it has one.
#[macro_export]
macro_rules! find_hook {
    ($name:expr, { $($($vulkan:literal)|+ => $hook:path $(as $type:ty)?,)* }) => {
        match $name.to_str() {
            $(Ok($($vulkan)|+) => {
                $(let _: $type = $hook;)?
                let hook = $hook as *const ();
                // SAFETY: the caller casts it back to the type that the name stands for.
                Some(unsafe { std::mem::transmute::<*const (), unsafe extern "system" fn()>(hook) })
            })*
            _ => None,
        }
    };
}
