//! The library in `LD_PRELOAD`. It tells the tap which library and thread sent each request,
//! reports [`egl`]'s window calls, and lets the stacks of a [`crash`] be taken.
//!
//! It exports nothing. It rewrites the slots through which each loaded object calls the functions
//! of interest, and wraps what `dlsym` finds. So a program's own preloads and its own libwayland
//! stay as they were bound, and no probe for a symbol finds one of ours. Each object gets stubs of
//! its own, which name it even after a tail call, when the return address names someone else.

#![cfg(all(
    target_env = "gnu",
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

mod connections;
mod crash;
mod egl;
mod hooks;
mod objects;
mod patch;
mod requests;
mod stubs;

use std::sync::{Mutex, MutexGuard, PoisonError};

use wsitrace_channel::TAP_VAR;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = start;

extern "C" fn start() {
    // Read now, since a program may clear its environment.
    let Some(tap) = std::env::var_os(TAP_VAR) else { return };
    connections::start(tap);
    crash::start();
    patch::new_objects();
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
