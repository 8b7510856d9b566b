//! Watches the tap's sockets in the compositor's event loop, whatever that loop's data is.

use std::cell::RefCell;
use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction, RegistrationToken};
use rustix::io::Errno;
use rustix::net::SocketFlags;

/// Which socket needs attention.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ready {
    WaylandListener,
    ChannelListener,
    Client(u32),
    Upstream(u32),
    Peer(u32),
}

trait Sources {
    fn add(
        &self,
        fd: Rc<OwnedFd>,
        interest: Interest,
        ready: Ready,
    ) -> io::Result<RegistrationToken>;
    fn remove(&self, token: RegistrationToken);
}

struct LoopSources<D: 'static> {
    handle: LoopHandle<'static, D>,
    ready: Rc<RefCell<Vec<Ready>>>,
}

impl<D> Sources for LoopSources<D> {
    fn add(
        &self,
        fd: Rc<OwnedFd>,
        interest: Interest,
        ready: Ready,
    ) -> io::Result<RegistrationToken> {
        let list = self.ready.clone();
        let inserted = self.handle.insert_source(Generic::new(fd, interest, Mode::Level), {
            move |_, _, _| {
                list.borrow_mut().push(ready);
                Ok(PostAction::Continue)
            }
        });
        inserted.map_err(|failed| failed.error.into())
    }

    fn remove(&self, token: RegistrationToken) {
        self.handle.remove(token);
    }
}

/// The loop only notes which sockets are ready; the tap serves them after each dispatch.
#[derive(Clone)]
pub struct Poller {
    sources: Rc<dyn Sources>,
    ready: Rc<RefCell<Vec<Ready>>>,
}

impl Poller {
    pub fn new<D: 'static>(handle: LoopHandle<'static, D>) -> Self {
        let ready = Rc::<RefCell<_>>::default();
        Self { sources: Rc::new(LoopSources { handle, ready: ready.clone() }), ready }
    }

    /// Moves what is ready to the end of `list`.
    pub fn take_ready(&self, list: &mut Vec<Ready>) {
        list.append(&mut self.ready.borrow_mut());
    }

    /// Starts to watch `fd` for reading.
    pub fn watch(&self, fd: impl Into<OwnedFd>, ready: Ready) -> io::Result<Watched> {
        let (fd, sources) = (Rc::new(fd.into()), self.sources.clone());
        let mut watched = Watched { fd, ready, sources, interest: (false, false), token: None };
        watched.want(true, false)?;
        Ok(watched)
    }
}

/// A socket that is watched until it is dropped.
pub struct Watched {
    fd: Rc<OwnedFd>,
    ready: Ready,
    sources: Rc<dyn Sources>,
    interest: (bool, bool),
    token: Option<RegistrationToken>,
}

impl Watched {
    pub fn fd(&self) -> &OwnedFd {
        &self.fd
    }

    pub fn want(&mut self, readable: bool, writable: bool) -> io::Result<()> {
        if self.interest != (readable, writable) {
            self.unwatch();
            self.interest = (readable, writable);
            if readable || writable {
                let interest = Interest { readable, writable };
                self.token = Some(self.sources.add(self.fd.clone(), interest, self.ready)?);
            }
        }
        Ok(())
    }

    fn unwatch(&mut self) {
        if let Some(token) = self.token.take() {
            self.sources.remove(token);
        }
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.unwatch();
    }
}

pub fn accept(listener: &Watched) -> io::Result<Option<OwnedFd>> {
    match rustix::net::accept_with(listener.fd(), SocketFlags::CLOEXEC) {
        Ok(socket) => Ok(Some(socket)),
        Err(Errno::AGAIN | Errno::INTR | Errno::CONNABORTED) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// 0 for a process that our pid namespace does not hold.
pub fn peer_pid(socket: &OwnedFd) -> u32 {
    let credentials = rustix::net::sockopt::socket_peercred(socket);
    credentials.map_or(0, |credentials| credentials.pid.as_raw_pid() as u32)
}
