//! Over DRI3 the X server sends a descriptor of its device. The shim of this process does not know
//! that one, so the driver would take it for another GPU, or for none.

use std::ffi::{CString, c_int, c_void};
use std::os::fd::BorrowedFd;

type ReplyFds = unsafe extern "C" fn(*mut c_void, *mut c_void) -> *mut c_int;

/// Takes the place of libxcb's, and gives the same device as this process opens it.
///
/// # Safety
/// As for libxcb's: `reply` answers a `DRI3Open`, and so has one descriptor.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xcb_dri3_open_reply_fds(
    connection: *mut c_void,
    reply: *mut c_void,
) -> *mut c_int {
    // SAFETY: the symbol has this type, and the caller keeps its library loaded. The descriptor is
    // the caller's to close, so it may as well be another.
    unsafe {
        // Drivers are loaded with RTLD_LOCAL, and RTLD_NEXT does not see what they link.
        let library = libc::dlopen(c"libxcb-dri3.so.0".as_ptr(), libc::RTLD_LAZY);
        let real = libc::dlsym(library, c"xcb_dri3_open_reply_fds".as_ptr());
        if library.is_null() || real.is_null() {
            libc::abort();
        }
        let fd = std::mem::transmute::<*mut c_void, ReplyFds>(real)(connection, reply);
        if *fd >= 0
            && crate::is_simulated(BorrowedFd::borrow_raw(*fd))
            && let Some(own) = open_node()
        {
            libc::close(fd.replace(own));
        }
        fd
    }
}

/// The shim hides every node but its own, whose number differs between versions.
fn open_node() -> Option<c_int> {
    let paths = (128..192).filter_map(|it| CString::new(format!("/dev/dri/renderD{it}")).ok());
    // SAFETY: the path is a C string.
    let open = |path: CString| unsafe { libc::open(path.as_ptr(), libc::O_RDWR | libc::O_CLOEXEC) };
    paths.map(open).find(|&fd| fd >= 0)
}
