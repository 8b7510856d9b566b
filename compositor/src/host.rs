//! What the tap needs from the compositor behind it, ours or someone else's.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::Path;

use wsitrace_channel::Action;
use wsitrace_traces::note::Ending;

/// The compositor behind the tap. It is the data of the one event loop that both share.
pub trait Host: 'static {
    /// Makes a connection for the tap's client number `client`, and returns the tap's end.
    fn connect(&mut self, client: u32, program: &str) -> io::Result<UnixStream>;

    /// Handles what the tap has just forwarded from `client`, or its hang-up, and flushes the
    /// answers. Our compositor does not poll its clients' sockets: only this reads them.
    fn dispatch(&mut self, client: u32);

    /// Offers whole requests that the compositor may handle without their passing its socket, which
    /// must be empty. Gives how many bytes it took from the front. `dispatch` follows for any rest.
    fn take_directly(&mut self, _client: u32, _requests: &[u8]) -> usize {
        0
    }

    /// True if the compositor is ours, still serves `client`, and has written all its events.
    fn flush_if_serving(&mut self, _client: u32) -> bool {
        false
    }

    /// Disconnects `client` for a request that the tap has held back. It holds none back from
    /// someone else's compositor.
    fn refuse(&mut self, _client: u32, _refusal: Refusal) {}

    /// Runs before the loop sleeps: finishes deferred work, and flushes events to every client.
    fn settle(&mut self);

    /// Carries out an action, or says why it cannot. `Disconnect` and `Inject` are the tap's.
    fn act(&mut self, action: &Action) -> Result<(), String>;

    fn screenshot(&mut self, moment: Moment) -> Result<Picture, String>;

    /// Why the recording must end, once it must.
    fn ending(&self) -> Option<Ending>;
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
