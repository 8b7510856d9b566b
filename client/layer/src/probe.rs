//! Looks behind the application's pointers without trusting them.

use std::ffi::{CStr, c_void};

use rustix::fd::AsRawFd;
use rustix::pipe::{PipeFlags, pipe_with};
use wsitrace_channel::vulkan::Pointer;

/// The start of libwayland's `wl_proxy`, which has not changed since 1.2. Its accessors would
/// crash on the very pointers that we are here to find.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct ProxyStart {
    interface: usize,
    implementation: usize,
    id: u32,
    display: usize,
    queue: usize,
    flags: u32,
}

const PROXY_DESTROYED: u32 = 1 << 1;

/// Fills `copy` from `address` by way of a pipe, so that a bad address is an error, not a signal.
///
/// # Safety
/// Any bytes make a valid `T`.
unsafe fn read_into<T: ?Sized>(address: usize, copy: &mut T) -> Option<()> {
    let length = size_of_val(copy);
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC).ok()?;
    // SAFETY: the kernel checks `address`, and `copy` has room for `length` bytes.
    let whole = unsafe {
        libc::write(writer.as_raw_fd(), address as *const c_void, length) == length as isize
            && libc::read(reader.as_raw_fd(), (&raw mut *copy).cast(), length) == length as isize
    };
    whole.then_some(())
}

/// Whether `pointer` is null, unreadable or neither.
pub fn readable(pointer: *mut c_void) -> Pointer {
    // SAFETY: any bytes are a number.
    classify(pointer, unsafe { read_into(pointer as usize, &mut 0_usize) }.is_some())
}

pub fn classify(pointer: *mut c_void, valid: bool) -> Pointer {
    match valid {
        true => Pointer::Valid,
        false if pointer.is_null() => Pointer::Null,
        false => Pointer::Invalid,
    }
}

/// The protocol id of `proxy`, if it is a live `class` of `display`. With no `display`, any will do.
pub fn proxy_id(proxy: *mut c_void, class: &CStr, display: Option<*mut c_void>) -> Option<u32> {
    let mut start = ProxyStart::default();
    let mut name_address = 0_usize;
    let mut name = vec![0_u8; class.count_bytes() + 1];
    // SAFETY: all three are plain numbers. A `wl_interface` begins with its name.
    unsafe {
        read_into(proxy as usize, &mut start)?;
        read_into(start.interface, &mut name_address)?;
        read_into(name_address, name.as_mut_slice())?;
    }
    let valid = name == class.to_bytes_with_nul()
        && start.flags & PROXY_DESTROYED == 0
        && display.is_none_or(|display| start.display == display as usize);
    valid.then_some(start.id)
}
