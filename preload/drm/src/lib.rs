//! Preloaded in front of Mesa's drm-shim, for `--drm-shim`.
//!
//! The shim stands in for a kernel driver, but nothing of it can leave the process. This library
//! answers the ioctls that share things: PRIME, syncobjs, sync files and those of a dmabuf. It also
//! signals what each submission would have signalled. All else goes on to the shim.

mod buffers;
mod call;
mod dri3;
mod drivers;
mod forks;
mod sync_files;
mod syncobjs;

use std::ffi::{c_int, c_ulong, c_void};
use std::os::fd::BorrowedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::fs::{fstat, makedev};
use rustix::io::Errno;

use call::Call;

/// What became of an ioctl. `None` leaves it to the next library.
type Answer = Option<rustix::io::Result<()>>;

const DRM: u8 = b'd';

/// Takes the place of libc's. Linux passes its variadic argument like any other.
///
/// # Safety
/// `argument` must be what `request` asks for.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ioctl(fd: c_int, request: c_ulong, argument: *mut c_void) -> c_int {
    // SAFETY: the caller's promise.
    let call = unsafe { Call::new(fd, request, argument) };
    match catch_unwind(AssertUnwindSafe(|| answer(&call))).unwrap_or(Some(Err(Errno::IO))) {
        None => call.pass_on(),
        Some(Ok(())) => 0,
        Some(Err(error)) => {
            // SAFETY: it is this thread's errno.
            unsafe { *libc::__errno_location() = error.raw_os_error() };
            -1
        }
    }
}

/// The shim's node is really /dev/null. rustix asks the kernel, and not the shim.
fn is_simulated(fd: BorrowedFd) -> bool {
    fstat(fd).is_ok_and(|file| file.st_rdev == makedev(1, 3))
}

fn answer(call: &Call) -> Answer {
    if call.kind() != DRM {
        return sync_files::answer(call);
    }
    if !is_simulated(call.fd()?) {
        return None;
    }
    syncobjs::answer(call).or_else(|| buffers::answer(call)).or_else(|| drivers::answer(call))
}
