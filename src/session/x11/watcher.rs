//! Follows an X server's window sizes and grabs, in rounds. Each round notes all that came about
//! before it began.

use std::collections::{BTreeSet, HashMap};
use std::sync::mpsc::{Receiver, Sender, TryRecvError};

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec};
use wsitrace_channel::monotonic_ns;
use wsitrace_channel::vulkan::Extent;
use wsitrace_tap::host::Picture;
use wsitrace_tap::server::Remote;
use wsitrace_traces::note::{Note, Sighting, X11Fact};
use x11rb::connection::Connection;
use x11rb::errors::ReplyError;
use x11rb::protocol::Event;
use x11rb::protocol::res::{ClientIdMask, ClientIdSpec, ConnectionExt as _};
use x11rb::protocol::xproto::{ChangeWindowAttributesAux, ConnectionExt as _, EventMask};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::reexports::x11rb_protocol::parse_display::parse_display;
use x11rb::rust_connection::RustConnection;

use super::cookie::{Cookie, connect};
use super::recording::{Deed, Recording};
use super::screen::{keep_pictures, screenshot};

/// The longest time between rounds, and so how late a fact's earliest time can be.
const ROUND: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
/// How often a quiet server is noted. Until a note follows a call, the rules hold on to it.
const QUIET_NS: u64 = 1_000_000_000;

pub enum Request {
    /// The sender is dropped once it is done.
    CatchUp(Sender<()>),
    KeepPictures(Sender<Result<()>>),
    Screenshot(Sender<Result<Picture>>),
}

/// Watches until `requests` closes or the server goes.
pub fn run(
    display: &str,
    cookie: Option<&Cookie>,
    remote: &Remote,
    started: &Sender<Result<()>>,
    requests: &Receiver<Request>,
) {
    if let Err(error) = watch(display, cookie, remote, started, requests) {
        let _ = started.send(Err(error));
    }
}

fn watch(
    display: &str,
    cookie: Option<&Cookie>,
    remote: &Remote,
    started: &Sender<Result<()>>,
    requests: &Receiver<Request>,
) -> Result<()> {
    let number = parse_display(Some(display))?.display;
    let control = connect(display, cookie)?;
    let data = connect(display, cookie)?;
    // A program asks to be told of `close` only if this exists, as it does on any desktop.
    control.intern_atom(false, b"WM_PROTOCOLS")?.reply()?;
    // This lets us go on through another client's grab. Without XTEST, a grab is noted late.
    let _ = control.xtest_grab_control(true);
    let mut watcher = Watcher {
        recording: Recording::start(&control, &data)?,
        server: &control,
        remote,
        sizes: HashMap::new(),
        young: BTreeSet::from_iter(control.setup().roots.iter().map(|screen| screen.root)),
        grab: None,
        facts: vec![X11Fact::Watching { display: number }],
        known_until_ns: 0,
        noted_ns: 0,
    };
    watcher.round()?;
    let _ = started.send(Ok(()));
    watcher.serve(&data, requests).inspect_err(|_| watcher.note(X11Fact::Lost, monotonic_ns()))
}

struct Watcher<'a> {
    server: &'a RustConnection,
    recording: Recording<'a>,
    remote: &'a Remote,
    /// Each window's size, as last noted.
    sizes: HashMap<u32, Extent>,
    /// The windows that were first seen in the last round.
    young: BTreeSet<u32>,
    grab: Option<u32>,
    /// What this round has found.
    facts: Vec<X11Fact>,
    known_until_ns: u64,
    noted_ns: u64,
}

impl Watcher<'_> {
    fn serve(&mut self, data: &RustConnection, requests: &Receiver<Request>) -> Result<()> {
        loop {
            let mut sockets = [self.server, data].map(|it| PollFd::new(it.stream(), PollFlags::IN));
            let _ = rustix::event::poll(&mut sockets, Some(&ROUND));
            let request = requests.try_recv();
            if matches!(request, Err(TryRecvError::Disconnected)) {
                return Ok(());
            }
            self.round()?;
            let overdue = self.known_until_ns > self.noted_ns + QUIET_NS;
            if overdue || matches!(request, Ok(Request::CatchUp(_))) {
                self.note(X11Fact::Quiet, monotonic_ns());
            }
            match request {
                Ok(Request::CatchUp(done)) => drop(done),
                Ok(Request::KeepPictures(reply)) => drop(reply.send(keep_pictures(self.server))),
                Ok(Request::Screenshot(reply)) => drop(reply.send(screenshot(self.server))),
                Err(_) => {}
            }
        }
    }

    fn round(&mut self) -> Result<()> {
        let began_ns = monotonic_ns();
        let deeds = self.recording.take()?;
        // Before the deeds, which may give a destroyed window's id to a new one.
        self.take_events()?;
        let mut born = BTreeSet::new();
        for deed in deeds {
            match deed {
                Deed::Create { window, size } => {
                    born.insert(window);
                    self.set_size(window, Some(size));
                }
                // It may have come before we asked for the window's events. If it had no effect,
                // the true size follows in this round, so that no call is judged by it alone.
                Deed::Resize { window, sides }
                    if born.contains(&window) || self.young.contains(&window) =>
                {
                    let old = self.sizes.get(&window);
                    let new = old.map(|old| [0, 1].map(|axis| sides[axis].unwrap_or(old[axis])));
                    self.set_size(window, new);
                }
                Deed::Grab { client } if self.grab != Some(client) => {
                    self.grab = Some(client);
                    self.facts
                        .push(X11Fact::Grabbed { connection: client, pid: self.pid_of(client) });
                }
                Deed::LetGo { client } if self.grab == Some(client) => {
                    self.grab = None;
                    self.facts.push(X11Fact::Ungrabbed);
                }
                _ => {}
            }
        }
        let mut measured = std::mem::replace(&mut self.young, born);
        measured.extend(&self.young);
        self.measure(measured)?;
        let by_ns = monotonic_ns();
        std::mem::take(&mut self.facts).into_iter().for_each(|fact| self.note(fact, by_ns));
        self.known_until_ns = began_ns;
        Ok(())
    }

    fn take_events(&mut self) -> Result<()> {
        while let Some(event) = self.server.poll_for_event()? {
            match event {
                // Any client can send a false one.
                _ if event.sent_event() => {}
                Event::ConfigureNotify(it) => {
                    self.set_size(it.window, Some([it.width.into(), it.height.into()]))
                }
                Event::DestroyNotify(it) => self.set_size(it.window, None),
                _ => {}
            }
        }
        Ok(())
    }

    /// Asks for the events of `windows`, and then for their sizes.
    fn measure(&mut self, windows: BTreeSet<u32>) -> Result<()> {
        let events = ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY);
        let server = self.server;
        let mut questions = Vec::new();
        for window in windows {
            server.change_window_attributes(window, &events)?.ignore_error();
            questions.push((window, server.get_geometry(window)?));
        }
        for (window, question) in questions {
            match question.reply() {
                Ok(it) => self.set_size(window, Some([it.width.into(), it.height.into()])),
                Err(ReplyError::X11Error(_)) => self.set_size(window, None),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn set_size(&mut self, window: u32, size: Option<Extent>) {
        self.facts.extend(match size {
            Some(size) => (self.sizes.insert(window, size) != Some(size))
                .then_some(X11Fact::Size { window, size }),
            None => self.sizes.remove(&window).map(|_| X11Fact::Destroyed { window }),
        });
    }

    fn pid_of(&self, client: u32) -> Option<u32> {
        let wanted = [ClientIdSpec { client, mask: ClientIdMask::LOCAL_CLIENT_PID }];
        let reply = self.server.res_query_client_ids(&wanted).ok()?.reply().ok()?;
        reply.ids.first()?.value.first().copied()
    }

    fn note(&mut self, fact: X11Fact, by_ns: u64) {
        self.noted_ns = self.known_until_ns;
        self.remote.note(Note::X11(Sighting { fact, after_ns: self.known_until_ns, by_ns }));
    }
}
