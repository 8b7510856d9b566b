//! One ioctl, and the memory that it points to.

use std::ffi::{c_int, c_ulong, c_void};
use std::mem::MaybeUninit;
use std::os::fd::BorrowedFd;
use std::ptr;
use std::sync::LazyLock;

use rustix::io::{Errno, Result};
use rustix::ioctl::opcode;

type Ioctl = unsafe extern "C" fn(c_int, c_ulong, ...) -> c_int;

static NEXT: LazyLock<Option<Ioctl>> = LazyLock::new(|| {
    // SAFETY: the symbol has this type, and null becomes `None`.
    unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_NEXT, c"ioctl".as_ptr())) }
});

/// A structure of the kernel's interface.
///
/// # Safety
/// Any bytes must be a valid value.
pub unsafe trait Plain: Copy {}

macro_rules! plain {
    ($($name:ty),* $(,)?) => {$(
        // SAFETY: it holds nothing but integers and raw pointers.
        unsafe impl $crate::call::Plain for $name {}
    )*};
}
pub(crate) use plain;

plain!(u32, u64);

pub struct Call {
    fd: c_int,
    request: c_ulong,
    argument: *mut c_void,
}

impl Call {
    /// # Safety
    /// `argument` must be what `request` asks for, with all that it points to.
    pub unsafe fn new(fd: c_int, request: c_ulong, argument: *mut c_void) -> Self {
        Self { fd, request, argument }
    }

    pub fn kind(&self) -> u8 {
        (self.request >> 8) as u8
    }

    pub fn number(&self) -> u8 {
        self.request as u8
    }

    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        self.named_fd(self.fd).ok()
    }

    /// A descriptor that the argument names.
    pub fn named_fd(&self, fd: c_int) -> Result<BorrowedFd<'_>> {
        // SAFETY: the caller keeps it open during the call, or else the kernel refuses each use.
        (fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) }).ok_or(Errno::BADF)
    }

    pub fn pass_on(&self) -> c_int {
        // SAFETY: the caller's arguments, unchanged.
        NEXT.map_or(-1, |next| unsafe { next(self.fd, self.request, self.argument) })
    }

    /// Passes it on to the shim, which gives some errors as the kernel does and some as libc does.
    pub fn ask_shim(&self) -> Result<()> {
        match self.pass_on() {
            0.. => Ok(()),
            -1 => Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)),
            error => Err(Errno::from_raw_os_error(-error.max(-4095))),
        }
    }

    /// Makes a DRM ioctl of our own on the same device.
    ///
    /// # Safety
    /// `argument` must be what ioctl `number` asks for.
    pub unsafe fn ask_shim_for<T: Plain>(&self, number: u8, argument: &mut T) -> Result<()> {
        let request = opcode::read_write::<T>(crate::DRM, number).into();
        Self { fd: self.fd, request, argument: ptr::from_mut(argument).cast() }.ask_shim()
    }

    /// Structures grow with the kernel, so the caller's may be shorter or longer than ours.
    fn common_size<T>(&self) -> usize {
        let size = (self.request >> 16) as usize & 0x3fff;
        if self.argument.is_null() { 0 } else { size.min(size_of::<T>()) }
    }

    pub fn read<T: Plain>(&self) -> T {
        let mut value = MaybeUninit::<T>::zeroed();
        // SAFETY: both have that many bytes, and any bytes are a `T`.
        unsafe {
            let to = value.as_mut_ptr().cast::<u8>();
            to.copy_from_nonoverlapping(self.argument.cast(), self.common_size::<T>());
            value.assume_init()
        }
    }

    /// Lets `change` work on a copy of the argument, and writes that back if it succeeds.
    pub fn update<T: Plain>(&self, change: impl FnOnce(&mut T) -> Result<()>) -> Result<()> {
        let mut value = self.read();
        change(&mut value)?;
        let from = ptr::from_ref(&value).cast::<u8>();
        // SAFETY: both have that many bytes, and the request says that the kernel writes them.
        unsafe { from.copy_to_nonoverlapping(self.argument.cast(), self.common_size::<T>()) };
        Ok(())
    }
}

/// Copies an array of the caller's.
///
/// # Safety
/// The ioctl's argument must say that `count` of `T` are at `address`.
pub unsafe fn array<T: Plain>(address: u64, count: u32) -> Result<Vec<T>> {
    if address == 0 && count != 0 {
        return Err(Errno::FAULT);
    }
    let first = address as usize as *const T;
    // SAFETY: the caller's promise.
    Ok((0..count as usize).map(|index| unsafe { first.add(index).read_unaligned() }).collect())
}
