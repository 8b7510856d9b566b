//! The memory behind a client's buffer: reading it, and passing it on.

use std::os::fd::OwnedFd;

use rustix::fs::{SealFlags, fcntl_add_seals, fcntl_get_seals, fstat};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::wayland::dmabuf::get_dmabuf;
use smithay::wayland::shm::{BufferData, with_buffer_contents};
use wayland_server::protocol::wl_buffer::WlBuffer;

#[cfg_attr(not(feature = "nested"), allow(dead_code))]
pub enum Memory<'a> {
    /// The buffer lies within the first `length` bytes of `file`.
    Shared {
        file: &'a OwnedFd,
        layout: BufferData,
        length: i32,
    },
    Dmabuf(&'a Dmabuf),
}

impl<'a> Memory<'a> {
    /// `None` unless another compositor can read it safely. `file` is that of a shared-memory pool.
    pub fn of(buffer: &'a WlBuffer, file: Option<&'a OwnedFd>) -> Option<Self> {
        let Some(file) = file.filter(|_| !is_unaligned(buffer)) else {
            return get_dmabuf(buffer).ok().map(Self::Dmabuf);
        };
        // A host that finds the file cut short disconnects us, and not the client.
        if !fcntl_get_seals(file).ok()?.contains(SealFlags::SHRINK) {
            fcntl_add_seals(file, SealFlags::SHRINK).ok()?;
        }
        let layout = with_buffer_contents(buffer, |_, _, layout| layout).ok()?;
        let length = layout.stride.checked_mul(layout.height)?.checked_add(layout.offset)?;
        (fstat(file).ok()?.st_size >= length.into()).then_some(Self::Shared {
            file,
            layout,
            length,
        })
    }
}

/// wl_shm allows any stride and offset, but the renderers read only whole pixels.
pub fn is_unaligned(buffer: &WlBuffer) -> bool {
    with_buffer_contents(buffer, |_, _, layout| (layout.stride | layout.offset) % 4 != 0)
        .unwrap_or(false)
}

/// Reads a shared-memory buffer's last byte, so that a file which was cut short costs its client
/// the error that it would get from a desktop.
pub fn check_pool(buffer: &WlBuffer) {
    let _ = with_buffer_contents(buffer, |pool, length, layout| {
        let end = layout.offset as usize + layout.stride as usize * layout.height as usize;
        // SAFETY: the byte lies inside the pool, which Smithay keeps mapped, and guards against
        // SIGBUS, during this closure.
        end.min(length).checked_sub(1).map(|last| unsafe { pool.add(last).read_volatile() })
    });
}

/// A hash of a shared-memory buffer's pixels.
pub fn checksum(buffer: &WlBuffer) -> Option<u32> {
    let mut hasher = crc32fast::Hasher::new();
    read_shm_rows(buffer, |row| hasher.update(row))?;
    Some(hasher.finalize())
}

/// Hands `take` a copy of each row of a shared-memory buffer, without its padding.
pub fn read_shm_rows(buffer: &WlBuffer, mut take: impl FnMut(&[u8])) -> Option<BufferData> {
    let read = |pool: *const u8, length: usize, layout: BufferData| {
        // Every format that we offer has four bytes a pixel.
        let mut row = vec![0; layout.width as usize * 4];
        for y in 0..layout.height as usize {
            let start = layout.offset as usize + y * layout.stride as usize;
            (start + row.len() <= length).then_some(())?;
            // SAFETY: the row lies inside the pool, which Smithay keeps mapped, and guards against
            // SIGBUS, during this closure. The client may write to it, so no reference is made.
            unsafe { pool.add(start).copy_to_nonoverlapping(row.as_mut_ptr(), row.len()) };
            take(&row);
        }
        Some(layout)
    };
    with_buffer_contents(buffer, read).ok()?
}
