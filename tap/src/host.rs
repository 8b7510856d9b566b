//! What the tap needs from the compositor behind it, ours or someone else's.

use std::io;
use std::os::fd::RawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::rc::Rc;

use calloop::LoopHandle;
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Clock, Ending, Note};
use wsitrace_traces::wire;

/// The settings of a [`Host`], which starts on the tap's thread.
pub trait HostConfig: Send + 'static {
    type Host: Host;

    /// The backend's name and its clock, for the trace's first record.
    fn describe(&self) -> (&'static str, Clock);

    fn start(
        self,
        event_loop: LoopHandle<'static, Self::Host>,
        notes: Rc<dyn NoteSink>,
    ) -> Result<Self::Host, String>;
}

/// Where a compositor writes its decisions.
pub trait NoteSink {
    /// Records a note about `client`, or about none if that is 0.
    fn note(&self, client: u32, note: Note);
}

/// The compositor behind the tap. It is the data of the one event loop that both share.
pub trait Host: 'static {
    /// Makes a connection for the tap's client number `client`, and returns the tap's end.
    fn connect(&mut self, client: u32, program: &str) -> io::Result<UnixStream>;

    /// Runs before the tap records a client's requests. A refresh whose moment has passed must not
    /// show them, nor come after them in the trace.
    fn catch_up(&mut self) {}

    /// Handles as many of these whole requests as it can without its socket, from the first on, and
    /// gives their length. If that is all of them, it flushes the answers. It has read all earlier
    /// ones. It may add events to `events`, if they come before all that the socket holds.
    fn take(&mut self, _client: u32, _requests: &[u8], _events: &mut Vec<u8>) -> usize {
        0
    }

    /// Handles what the tap has just forwarded from `client`, or its hang-up, and flushes the
    /// answers. Our compositor does not poll its clients' sockets: only this reads them.
    fn dispatch(&mut self, client: u32);

    /// Disconnects `client` for a request that the tap has held back. It holds none back from
    /// someone else's compositor.
    fn refuse(&mut self, _client: u32, _refusal: Refusal) {}

    /// Runs before the loop sleeps: finishes deferred work, and flushes events to every client.
    fn settle(&mut self);

    /// When `settle` must run again. A timer in the event loop does not wake the tap.
    fn deadline_ns(&self) -> Option<u64> {
        None
    }

    /// Carries out an action, or says why it cannot. `Disconnect` and `Inject` are the tap's.
    fn act(&mut self, action: &Action) -> Result<(), String>;

    /// What the person at the display has asked for, if the tap must carry it out as it does a
    /// script's step, since it may be meant for X11 windows.
    fn take_users_action(&mut self) -> Option<Action> {
        None
    }

    fn screenshot(&mut self, moment: Moment) -> Result<Picture, String>;

    /// Why the recording must end, once it must.
    fn ending(&self) -> Option<Ending>;
}

/// Whether the other end has read all that was written to a Unix socket.
pub fn is_all_read(socket: RawFd) -> bool {
    let mut unread: libc::c_int = 0;
    // SAFETY: this request writes one number, and fails on a descriptor that is closed.
    unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &mut unread) == 0 && unread == 0 }
}

/// Tells our compositor the `seq` of a `wl_surface.commit`, so that its notes can name the commit.
///
/// The label travels in the stream, just ahead of its commit, so the two cannot fall out of step.
/// Its form is that of a `wl_surface.damage` that covers nothing. It is not recorded, and no other
/// compositor gets it.
pub struct CommitLabel(pub u64);

impl CommitLabel {
    const NO_SIZE: i32 = i32::MIN;

    pub(crate) fn append(self, surface: u32, out: &mut Vec<u8>) {
        const DAMAGE: u16 = 2;
        let (high, low, side) = ((self.0 >> 32) as u32, self.0 as u32, Self::NO_SIZE as u32);
        wire::append(out, surface, DAMAGE, &[high, low, side, side]);
    }

    /// Reads the arguments of a `wl_surface.damage`.
    pub fn from_damage(x: i32, y: i32, width: i32, height: i32) -> Option<Self> {
        let seq = u64::from(x as u32) << 32 | u64::from(y as u32);
        ([width, height] == [Self::NO_SIZE; 2]).then_some(Self(seq))
    }
}

/// A `wl_display.error` about the display itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub code: DisplayError,
    pub message: String,
}

/// `wl_display`'s error codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisplayError {
    InvalidObject = 0,
    InvalidMethod = 1,
    NoMemory = 2,
}

/// Which state a screenshot shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    /// What the last refresh showed.
    LastShown,
    /// The last buffers that mapped windows committed, even if they have gone since.
    LastCommitted,
}

/// The output's pixels: RGBA, top row first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Picture {
    pub width: u32,
    pub height: u32,
    pub rgba: Vec<u8>,
}

impl Picture {
    /// Writes a PNG file.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width, self.height);
        encoder.set_color(png::ColorType::Rgba);
        encoder.set_compression(png::Compression::Fast);
        encoder.write_header()?.write_image_data(&self.rgba)?;
        std::fs::write(path, bytes)
    }
}
