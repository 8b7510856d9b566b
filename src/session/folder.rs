//! Finds a place for a session's sockets and layers.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{Access, StatVfsMountFlags};
use tempfile::TempDir;

/// A socket's path holds 107 bytes, and our folder and the socket's name need the rest.
const MAX_PARENT: usize = 75;

/// `XDG_RUNTIME_DIR`, if it is set and can be used.
pub fn runtime_dir() -> Option<PathBuf> {
    let folder = PathBuf::from(std::env::var_os("XDG_RUNTIME_DIR")?);
    (folder.is_absolute() && rustix::fs::access(&folder, Access::WRITE_OK).is_ok())
        .then_some(folder)
}

pub fn private() -> anyhow::Result<TempDir> {
    let usual = ["/tmp", "/var/tmp", "/dev/shm"].map(PathBuf::from);
    let parents = runtime_dir().into_iter().chain([std::env::temp_dir()]).chain(usual);
    let mut builder = tempfile::Builder::new();
    builder.prefix("wsitrace-").permissions(Permissions::from_mode(0o700));
    let made = parents.filter(|it| suits(it)).find_map(|parent| builder.tempdir_in(parent).ok());
    made.context(
        "no folder can hold the sockets and the Vulkan layer; \
         set TMPDIR to a short path that is writable and not mounted noexec",
    )
}

/// The Vulkan loader splits its search paths at colons, and must be able to map the layer. Paths
/// in it are sent as JSON.
fn suits(parent: &Path) -> bool {
    let name = parent.as_os_str().as_encoded_bytes();
    let mount = rustix::fs::statvfs(parent);
    parent.is_absolute()
        && parent.to_str().is_some()
        && name.len() <= MAX_PARENT
        && !name.contains(&b':')
        && mount.is_ok_and(|mount| !mount.f_flag.contains(StatVfsMountFlags::NOEXEC))
}
