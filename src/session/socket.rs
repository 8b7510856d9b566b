//! Wayland sockets: finding one by name, and listening on one that only its owner can reach.

use std::fs::{self, File};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use rustix::fs::{FlockOperation, Mode};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

/// The path that `name` stands for, as in `WAYLAND_DISPLAY`.
pub fn resolve_socket(name: &Path) -> anyhow::Result<PathBuf> {
    if name.components().count() > 1 {
        return Ok(std::path::absolute(name)?);
    }
    let folder = std::env::var_os("XDG_RUNTIME_DIR").filter(|folder| !folder.is_empty());
    let folder = folder.with_context(|| {
        format!("XDG_RUNTIME_DIR is not set, so give the socket {} as a path", name.display())
    })?;
    Ok(std::path::absolute(Path::new(&folder).join(name))?)
}

/// A socket's name, held with the lock file that all compositors honour.
pub struct Socket {
    path: PathBuf,
    _lock: File,
}

impl Socket {
    pub fn claim(path: PathBuf) -> anyhow::Result<(Self, UnixListener)> {
        let name = path.display();
        let left = fs::symlink_metadata(&path).ok();
        ensure!(
            left.as_ref().is_none_or(|left| left.file_type().is_socket()),
            "{name} exists, and is no socket"
        );
        let mut options = File::options();
        options.write(true).create(true).truncate(false).mode(0o600);
        let lock =
            options.open(lock_path(&path)).with_context(|| format!("cannot listen on {name}"))?;
        let locked = rustix::fs::flock(&lock, FlockOperation::NonBlockingLockExclusive);
        ensure!(
            locked.is_ok() && (left.is_none() || UnixStream::connect(&path).is_err()),
            "{name} is in use by another compositor; choose another name"
        );
        let _ = fs::remove_file(&path);
        let socket = Self { path, _lock: lock };
        let listener = listen(&socket.path)?;
        Ok((socket, listener))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = fs::remove_file(lock_path(&self.path));
    }
}

fn lock_path(socket: &Path) -> PathBuf {
    let mut path = socket.as_os_str().to_owned();
    path.push(".lock");
    path.into()
}

pub fn listen(path: &Path) -> anyhow::Result<UnixListener> {
    let listen = || {
        let (family, kind) = (AddressFamily::UNIX, SocketType::STREAM);
        let socket = rustix::net::socket_with(family, kind, SocketFlags::CLOEXEC, None)?;
        // Linux gives the file the socket's own mode, so it is never open to others.
        rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
        rustix::net::bind(&socket, &SocketAddrUnix::new(path)?)?;
        rustix::net::listen(&socket, 1024)?;
        std::io::Result::Ok(socket.into())
    };
    listen().with_context(|| format!("cannot listen on {}", path.display()))
}
