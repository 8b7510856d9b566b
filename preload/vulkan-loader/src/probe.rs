//! Looks behind the application's pointers without trusting them.

use std::ffi::{CStr, c_void};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use rustix::fs::FileType;
use rustix::pipe::{PipeFlags, pipe_with};
use wayland_sys::client::{wayland_client_option, wl_display};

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
pub unsafe fn read_into<T: ?Sized>(address: usize, copy: &mut T) -> Option<()> {
    let length = size_of_val(copy);
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC).ok()?;
    // SAFETY: the kernel checks `address`, and `copy` has room for `length` bytes.
    let whole = unsafe {
        libc::write(writer.as_raw_fd(), address as *const c_void, length) == length as isize
            && libc::read(reader.as_raw_fd(), (&raw mut *copy).cast(), length) == length as isize
    };
    whole.then_some(())
}

pub fn is_readable(pointer: *const c_void) -> bool {
    // SAFETY: any bytes are a number.
    unsafe { read_into(pointer as usize, &mut 0_usize) }.is_some()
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

/// One connection. The address alone is not enough, since a later display may reuse it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Display {
    address: usize,
    /// What its first word held while it was alive.
    interface: usize,
    socket: Socket,
}

/// A descriptor of the application's, and the socket that it stood for when we first saw it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Socket {
    fd: RawFd,
    inode: u64,
}

impl Socket {
    pub fn probe(fd: RawFd) -> Option<Self> {
        Some(Self { fd, inode: socket_inode(fd)? })
    }

    pub fn is_open(&self) -> bool {
        socket_inode(self.fd) == Some(self.inode)
    }

    /// It is that socket only while [`Self::is_open`].
    pub fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `probe` saw that the number is not -1, and a closed one only makes calls fail.
        unsafe { BorrowedFd::borrow_raw(self.fd) }
    }
}

/// The inode of the socket that `fd` stands for now.
fn socket_inode(fd: RawFd) -> Option<u64> {
    // SAFETY: the number is not -1, and a closed one only makes the call fail.
    let fd = (fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) })?;
    let status = rustix::fs::fstat(fd).ok()?;
    (FileType::from_raw_mode(status.st_mode) == FileType::Socket).then_some(status.st_ino)
}

impl Display {
    /// The connected display that `pointer` leads to, if it does.
    pub fn probe(pointer: *mut c_void) -> Option<Self> {
        proxy_id(pointer, c"wl_display", Some(pointer))?;
        // SAFETY: the probe found a display there.
        let fd = unsafe { (wayland_client_option()?.wl_display_get_fd)(pointer.cast()) };
        // SAFETY: as above.
        let interface = unsafe { pointer.cast::<usize>().read() };
        Some(Self { address: pointer as usize, interface, socket: Socket::probe(fd)? })
    }

    /// The connected display that a live proxy belongs to.
    pub fn of(proxy: *mut c_void) -> Option<Self> {
        let mut start = ProxyStart::default();
        // SAFETY: it is plain numbers.
        unsafe { read_into(proxy as usize, &mut start)? };
        Self::probe(start.display as *mut c_void)
    }

    /// Disconnecting closes the socket and frees the display, so this must precede every use.
    pub fn is_connected(&self) -> bool {
        self.socket.is_open()
    }

    /// [`Self::is_connected`] with no system call: `free` puts its own links where the display began.
    ///
    /// # Safety
    /// The driver is about to use the display, or has just done so. If it is freed, this then reads
    /// no memory that the program would not have read without us.
    pub unsafe fn looks_connected(&self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (self.address as *const usize).read_volatile() == self.interface }
    }

    pub fn as_ptr(&self) -> *mut wl_display {
        self.address as *mut wl_display
    }

    /// It is the display's socket only while [`Self::is_connected`].
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.fd()
    }
}
