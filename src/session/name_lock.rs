//! Tells recordings that want the same file name about each other.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::FlockOperation::{LockShared, NonBlockingLockExclusive};
use rustix::fs::{Mode, OFlags, flock};

/// A shared lock on a hidden file beside the trace. The last holder removes that file.
pub struct NameLock {
    file: File,
    path: PathBuf,
    /// Nobody else held the lock when it was taken.
    pub is_first: bool,
}

impl NameLock {
    /// Nothing where the folder or its file system allows no lock.
    pub fn take(trace: &Path) -> Option<Self> {
        let mut name = OsString::from(".");
        name.extend([trace.file_name()?, ".lock".as_ref()]);
        let path = trace.with_file_name(name);
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        loop {
            let file = File::from(rustix::fs::open(&path, flags, Mode::RUSR | Mode::WUSR).ok()?);
            let is_first = flock(&file, NonBlockingLockExclusive).is_ok();
            flock(&file, LockShared).ok()?;
            // Otherwise its last holder has removed it since we opened it.
            if file.metadata().ok()?.nlink() > 0 {
                return Some(Self { file, path, is_first });
            }
        }
    }
}

impl Drop for NameLock {
    fn drop(&mut self) {
        let is_last = flock(&self.file, NonBlockingLockExclusive).is_ok();
        if is_last && self.file.metadata().is_ok_and(|it| it.nlink() > 0 && it.len() == 0) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
