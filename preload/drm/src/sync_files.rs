//! Sync files, and the fences in a dmabuf. Each is signalled from the start, and a memfd always
//! polls as readable, so an empty one serves as a sync file.

use std::os::fd::{IntoRawFd, RawFd};

use rustix::fs::fcntl_get_seals;
use rustix::io::Result;
use wsitrace_syncobj::sealed_file;

use crate::Answer;
use crate::call::{Call, plain};

const DMA_BUF: u8 = b'b';
const SYNC_FILE: u8 = b'>';

#[derive(Clone, Copy)]
#[repr(C)]
struct DmaBufExportSyncFile {
    flags: u32,
    fd: RawFd,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct SyncMergeData {
    name: [u8; 32],
    fd2: RawFd,
    fence: RawFd,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct SyncFileInfo {
    name: [u8; 32],
    status: i32,
    flags: u32,
    num_fences: u32,
}

plain!(DmaBufExportSyncFile, SyncMergeData, SyncFileInfo);

pub fn signalled() -> Result<RawFd> {
    sealed_file(c"wsitrace-sync-file", 0).map(IntoRawFd::into_raw_fd)
}

pub fn answer(call: &Call) -> Answer {
    // The kernel has none of these ioctls for a memfd, so nothing real is taken from it.
    if ![DMA_BUF, SYNC_FILE].contains(&call.kind()) || fcntl_get_seals(call.fd()?).is_err() {
        return None;
    }
    Some(match (call.kind(), call.number()) {
        // SYNC, SET_NAME and IMPORT_SYNC_FILE.
        (DMA_BUF, 0 | 1 | 3) => Ok(()),
        (DMA_BUF, 2) => {
            call.update(|it: &mut DmaBufExportSyncFile| signalled().map(|fd| it.fd = fd))
        }
        (SYNC_FILE, 3) => call.update(|it: &mut SyncMergeData| signalled().map(|fd| it.fence = fd)),
        (SYNC_FILE, 4) => call.update(|info: &mut SyncFileInfo| {
            (info.status, info.num_fences) = (1, 0);
            Ok(())
        }),
        _ => return None,
    })
}
