//! A syncobj's state in a memfd.

use std::ffi::CStr;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};

use rustix::fs::{self, MemfdFlags, SealFlags};
use rustix::io::Errno;
use rustix::mm::{self, MapFlags, ProtFlags};

use crate::State;

const SIZE: usize = size_of::<State>();

/// A memfd whose size, like a dmabuf's, cannot change.
pub fn sealed_file(name: &CStr, size: u64) -> rustix::io::Result<OwnedFd> {
    let fd = fs::memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    fs::ftruncate(&fd, size)?;
    fs::fcntl_add_seals(&fd, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(fd)
}

pub(crate) struct Shared {
    pub fd: OwnedFd,
    state: NonNull<State>,
}

// SAFETY: the mapping belongs to no thread, and holds only atomics.
unsafe impl Send for Shared {}
// SAFETY: the same.
unsafe impl Sync for Shared {}

impl Shared {
    pub fn new() -> io::Result<Self> {
        Self::map(sealed_file(c"wsitrace-syncobj", SIZE as u64)?)
    }

    /// A file that could shrink would let its owner end us with SIGBUS.
    pub fn open(fd: BorrowedFd) -> io::Result<Self> {
        let sealed = fs::fcntl_get_seals(fd)?.contains(SealFlags::SHRINK);
        if !sealed || fs::fstat(fd)?.st_size != SIZE as i64 {
            return Err(Errno::INVAL.into());
        }
        Self::map(fd.try_clone_to_owned()?)
    }

    fn map(fd: OwnedFd) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the place, so nothing is replaced.
        let address = unsafe { mm::mmap(ptr::null_mut(), SIZE, access, MapFlags::SHARED, &fd, 0) }?;
        Ok(Self { fd, state: NonNull::new(address.cast()).ok_or(Errno::NOMEM)? })
    }

    pub fn state(&self) -> &State {
        // SAFETY: it is mapped while `self` lives, cannot shrink, and any bytes are a valid state.
        unsafe { self.state.as_ref() }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: every reference into the mapping has borrowed `self`.
        let _ = unsafe { mm::munmap(self.state.as_ptr().cast(), SIZE) };
    }
}
