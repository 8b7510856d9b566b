//! A session's X server, and our own connection to it, which writes what it sees into the trace.

mod cookie;
mod display;
mod manager;
mod recording;
mod screen;
mod watcher;
mod xwayland;

use std::ffi::OsString;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use wsitrace_tap::host::Picture;
use wsitrace_tap::server::{Remote, X11Step};
use x11rb::rust_connection::RustConnection;

use watcher::Request;
use xwayland::Xwayland;

const START_PATIENCE: Duration = Duration::from_secs(30);
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum XServer {
    /// Our own, on the session's compositor.
    Xwayland,
    /// One that is running, named as in `DISPLAY`.
    Running(String),
}

impl XServer {
    /// Why it cannot be had, if that is known without trying.
    pub fn missing(&self) -> Option<&'static str> {
        (*self == Self::Xwayland && Xwayland::find().is_none()).then_some(xwayland::MISSING)
    }
}

pub struct X11 {
    /// As in `DISPLAY`.
    display: String,
    watcher: Sender<Request>,
    xwayland: Option<Xwayland>,
}

impl X11 {
    /// Returns once the server is being watched.
    pub fn start(
        server: XServer,
        wayland: &Path,
        folder: &Path,
        variables: &[(OsString, OsString)],
        remote: Remote,
        steps: Receiver<X11Step>,
    ) -> anyhow::Result<Self> {
        let (display, xwayland) = match server {
            XServer::Running(display) => (display, None),
            XServer::Xwayland => {
                Xwayland::start(wayland, folder, variables).map(|it| (it.display(), Some(it)))?
            }
        };
        let ((watcher, requests), (started, startup)) = (mpsc::channel(), mpsc::channel());
        let cookie = xwayland.as_ref().and_then(|it| it.cookie.clone());
        let (name, key, noter) = (display.clone(), cookie.clone(), remote.clone());
        thread::Builder::new()
            .name("x11-manager".into())
            .spawn(move || manager::run(&name, key.as_ref(), &steps, &noter))?;
        let (name, is_shared) = (display.clone(), xwayland.is_none());
        let watch = move || {
            if is_shared {
                prevent_reset(&name);
            }
            watcher::run(&name, cookie.as_ref(), &remote, &started, &requests);
        };
        // Nothing waits for this thread without a limit, since a server may stop answering.
        thread::Builder::new().name("x11".into()).spawn(watch)?;
        let Err(error) = startup.recv_timeout(START_PATIENCE).unwrap_or(Err(silence())) else {
            return Ok(Self { display, watcher, xwayland });
        };
        Err(match xwayland {
            Some(it) => {
                // Its last words may be only a warning, so our own error stays too.
                let said = it.last_words().map(|words| format!(": {words}")).unwrap_or_default();
                error.context(format!("Xwayland did not start{said}"))
            }
            None => error.context(format!("cannot use the X server {display}")),
        })
    }

    /// The variables that lead a program to this server.
    pub fn environment(&self) -> impl Iterator<Item = (OsString, OsString)> {
        let cookie = self.xwayland.as_ref().and_then(|it| it.cookie.as_ref());
        let authority = cookie.map(|cookie| ("XAUTHORITY".into(), cookie.path.clone().into()));
        [("DISPLAY".into(), self.display.clone().into())].into_iter().chain(authority)
    }

    /// Our Xwayland's.
    pub fn pid(&self) -> Option<u32> {
        self.xwayland.as_ref().map(|xwayland| xwayland.pid)
    }

    /// Returns once all that the server has done so far is noted, so that all calls can be judged.
    pub fn catch_up(&self) {
        let (done, waiting) = mpsc::channel();
        let _ = self.watcher.send(Request::CatchUp(done));
        let _ = waiting.recv_timeout(PATIENCE);
    }

    /// From now on, a window that goes leaves its last picture on the screen.
    pub fn keep_pictures(&self) -> anyhow::Result<()> {
        self.ask(Request::KeepPictures)
    }

    /// The screen, with all that was drawn, even if Xwayland has not yet committed it.
    pub fn screenshot(&self) -> anyhow::Result<Picture> {
        self.ask(Request::Screenshot)
    }

    fn ask<T>(&self, request: fn(Sender<anyhow::Result<T>>) -> Request) -> anyhow::Result<T> {
        let (reply, answer) = mpsc::channel();
        self.watcher.send(request(reply)).ok().context("the X server has gone")?;
        answer.recv_timeout(PATIENCE).map_err(|_| silence())?
    }
}

/// An X server resets when its last client leaves, and turns away whoever is connecting just then.
/// So one connection stays open from the first session to the end of this process.
fn prevent_reset(display: &str) {
    static KEPT: OnceLock<Option<RustConnection>> = OnceLock::new();
    KEPT.get_or_init(|| RustConnection::connect(Some(display)).ok().map(|(kept, _)| kept));
}

fn silence() -> anyhow::Error {
    anyhow!("the X server does not answer")
}
