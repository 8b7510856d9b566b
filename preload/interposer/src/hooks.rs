//! Plain wrappers, for the functions whose caller does not matter.

use std::ffi::CStr;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// Each module's hooks.
static GROUPS: &[&[&Hook]] = &[crate::crash::HOOKS, crate::egl::HOOKS];

/// A wrapper, and the function that it has replaced.
pub struct Hook {
    name: &'static CStr,
    wrapper: *const (),
    real: AtomicUsize,
}

// SAFETY: the pointer leads to code.
unsafe impl Sync for Hook {}

impl Hook {
    /// `wrapper` has the signature of the function with this name.
    pub const fn new(name: &'static CStr, wrapper: *const ()) -> Self {
        Self { name, wrapper, real: AtomicUsize::new(0) }
    }

    /// It is set before anyone can call the wrapper.
    pub fn real(&self) -> usize {
        self.real.load(Acquire)
    }
}

fn all() -> impl Iterator<Item = &'static Hook> {
    GROUPS.iter().copied().flatten().copied()
}

pub fn is_wanted(name: &CStr) -> bool {
    all().any(|hook| hook.name == name)
}

/// What to hand out in the place of `real`. Only the first function of a name is wrapped: a
/// second is most likely what someone else's wrapper calls, and would lead back to us.
pub fn replace(name: &CStr, real: usize) -> usize {
    let Some(hook) = all().find(|hook| hook.name == name && real != 0) else { return real };
    match hook.real.compare_exchange(0, real, AcqRel, Acquire) {
        Err(first) if first != real => real,
        _ => hook.wrapper as usize,
    }
}

/// The object at these addresses has been unloaded.
pub fn forget(object: Range<usize>) {
    for hook in all().filter(|hook| object.contains(&hook.real.load(Acquire))) {
        hook.real.store(0, Release);
    }
}
