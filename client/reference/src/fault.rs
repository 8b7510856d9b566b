//! Which misbehaviour, if any, this process was asked for.

use std::sync::{LazyLock, Mutex, MutexGuard};

pub use wsitrace_reference_api::FaultKind as Fault;
use wsitrace_reference_api::{HABITS_VAR, NVIDIA, ODD_VAR, REFERENCE_VAR};
use wsitrace_vulkan_loader::lock;

pub fn is_on(fault: Fault) -> bool {
    static CHOSEN: LazyLock<Option<Fault>> = LazyLock::new(|| {
        let name = std::env::var(REFERENCE_VAR).ok()?;
        wsitrace_reference_api::Fault::named(&name).map(|fault| fault.kind)
    });
    *CHOSEN == Some(fault)
}

/// Whether to do what is legal but unusual.
pub fn is_odd() -> bool {
    static ODD: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os(ODD_VAR).is_some_and(|value| !value.is_empty()));
    *ODD
}

/// Whether to do the legal things that NVIDIA's driver is known to do.
pub fn is_like_nvidia() -> bool {
    static LIKE: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os(HABITS_VAR).is_some_and(|value| value == NVIDIA));
    *LIKE
}

/// The one lock of [`Fault::GlobalLock`].
pub fn global_lock() -> Option<MutexGuard<'static, ()>> {
    static LOCK: Mutex<()> = Mutex::new(());
    is_on(Fault::GlobalLock).then(|| lock(&LOCK))
}
