//! PRIME: a buffer object leaves the process as an empty memfd of its size. No pixels travel.

use std::collections::BTreeMap;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::Mutex;

use drm_ffi::{drm_gem_close, drm_prime_handle};
use rustix::fs::{fcntl_get_seals, fstat};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec};
use wsitrace_syncobj::{lock, sealed_file};

use crate::call::{Call, plain};
use crate::{Answer, drivers};

plain!(drm_gem_close, drm_prime_handle);

struct Buffer {
    size: u64,
    dmabuf: Option<OwnedFd>,
}

/// By the device's descriptor and the handle.
static BUFFERS: Mutex<BTreeMap<(RawFd, u32), Buffer>> = Mutex::new(BTreeMap::new());

pub fn answer(call: &Call) -> Answer {
    let device = call.fd()?.as_raw_fd();
    match call.number() {
        // GEM_CLOSE, which the shim must see too.
        0x09 => {
            lock(&BUFFERS).remove(&(device, call.read::<drm_gem_close>().handle));
            None
        }
        0x2d => Some(call.update(|argument| handle_to_fd(device, argument))),
        0x2e => Some(call.update(|argument| fd_to_handle(call, device, argument))),
        _ => None,
    }
}

pub fn created(device: RawFd, handle: u32, size: u64) {
    lock(&BUFFERS).insert((device, handle), Buffer { size, dmabuf: None });
}

fn handle_to_fd(device: RawFd, argument: &mut drm_prime_handle) -> Result<()> {
    let mut buffers = lock(&BUFFERS);
    let buffer = buffers.get_mut(&(device, argument.handle)).ok_or(Errno::NOENT)?;
    let dmabuf = match buffer.dmabuf.take() {
        Some(dmabuf) => dmabuf,
        None => sealed_file(c"wsitrace-dmabuf", buffer.size.next_multiple_of(4096))?,
    };
    argument.fd = fcntl_dupfd_cloexec(buffer.dmabuf.insert(dmabuf), 0)?.into_raw_fd();
    Ok(())
}

/// Drivers rely on getting the same handle for the same dmabuf.
fn fd_to_handle(call: &Call, device: RawFd, argument: &mut drm_prime_handle) -> Result<()> {
    let fd = call.named_fd(argument.fd)?;
    fcntl_get_seals(fd)?;
    let file = fstat(fd)?;
    let is_same = |other: &OwnedFd| fstat(other).is_ok_and(|other| other.st_ino == file.st_ino);
    let mut buffers = lock(&BUFFERS);
    let mut known = buffers.range((device, 0)..=(device, u32::MAX));
    argument.handle = match known.find(|(_, buffer)| buffer.dmabuf.as_ref().is_some_and(is_same)) {
        Some((&(_, handle), _)) => handle,
        None => {
            let (size, dmabuf) = (file.st_size as u64, Some(fcntl_dupfd_cloexec(fd, 0)?));
            let handle = drivers::create_buffer(call, size)?;
            buffers.insert((device, handle), Buffer { size, dmabuf });
            handle
        }
    };
    Ok(())
}
