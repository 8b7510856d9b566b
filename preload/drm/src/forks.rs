//! Keeps the child of a `fork` away from the shim's lock.
//!
//! The shim looks every descriptor up under one lock. If another thread held it at the fork, the
//! child waits for it for ever. So a child asks the kernel itself, where the shim has no part.

use std::ffi::{c_int, c_long};
use std::os::fd::BorrowedFd;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::is_simulated;

static IS_CHILD: AtomicBool = AtomicBool::new(false);

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = watch_for_forks;

extern "C" fn watch_for_forks() {
    extern "C" fn in_child() {
        IS_CHILD.store(true, Ordering::Relaxed);
    }
    // SAFETY: the handler only stores a flag.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

fn goes_past_the_shim(fd: c_int) -> bool {
    // SAFETY: it is only asked about, and the kernel refuses one that is not open.
    let is_the_shims = || fd >= 0 && is_simulated(unsafe { BorrowedFd::borrow_raw(fd) });
    IS_CHILD.load(Ordering::Relaxed) && !is_the_shims()
}

/// Takes the place of a function of libc's, whose first argument is a descriptor.
macro_rules! guard {
    ($name:ident(fd $(, $argument:ident: $type:ty)*), $system_call:expr) => {
        /// # Safety
        /// As for libc's.
        #[unsafe(no_mangle)]
        pub unsafe extern "C-unwind" fn $name(fd: c_int $(, $argument: $type)*) -> c_int {
            // A thread may be cancelled in it, which unwinds.
            type Next = unsafe extern "C-unwind" fn(c_int, ...) -> c_int;
            static NEXT: LazyLock<Option<Next>> = LazyLock::new(|| {
                let name = concat!(stringify!($name), "\0").as_ptr().cast();
                // SAFETY: the symbol takes these arguments, and null becomes `None`.
                unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_NEXT, name)) }
            });
            let next = if goes_past_the_shim(fd) { None } else { *NEXT };
            // SAFETY: the caller's arguments, unchanged.
            unsafe {
                match next {
                    Some(next) => next(fd $(, $argument)*),
                    None => libc::syscall($system_call, fd $(, $argument)*) as c_int,
                }
            }
        }
    };
}

// What a child calls to set its descriptors up for `exec`.
guard!(close(fd), libc::SYS_close);
guard!(dup(fd), libc::SYS_dup);
guard!(fcntl(fd, command: c_int, argument: c_long), libc::SYS_fcntl);
guard!(fcntl64(fd, command: c_int, argument: c_long), libc::SYS_fcntl);
