//! What a Wayland host and an X11 host have in common, and the choice between them.

use std::os::fd::BorrowedFd;
use std::sync::mpsc;
use std::time::Duration;

use smithay::input::pointer::CursorIcon;
use smithay::output::Output;
use smithay::utils::{Buffer, Physical, Point, Rectangle, Size};

use super::{wayland, x11};
use crate::backend::{Event, Hold};
use crate::canvas::Canvas;
use crate::config::host_variable;
use crate::render::Layer;

pub const TITLE: &str = "wsitrace";
pub const BYTES_PER_PIXEL: usize = 4;
/// How long a host may take to give us a window.
const OPENING_LIMIT: Duration = Duration::from_secs(20);

pub type Area = Rectangle<i32, Physical>;

/// Our window on the host. A lost connection is for `exchange` to report.
pub trait HostWindow: Send {
    fn socket(&self) -> BorrowedFd<'_>;

    /// The `dev_t` of the GPU that the host composites on, if it says.
    fn main_device(&self) -> Option<u64>;

    /// Takes the events that have arrived and flushes the requests, without waiting.
    fn exchange(&mut self) -> Result<Vec<Event>, String>;

    /// Shows a picture, which the host answers with one `WantsFrame`.
    fn show(&mut self, image: Image<'_>) -> Result<(), String>;

    /// Whether the host can show this loan's buffer itself.
    fn takes(&mut self, _loan: &Loan) -> bool {
        false
    }

    /// Whether the host may still read a buffer that it was lent.
    fn holds(&self, _layer: &Layer) -> bool {
        false
    }

    /// `None` hides it.
    fn set_cursor(&mut self, cursor: Option<CursorIcon>);

    /// `at` is where our pointer is, and so where the host's belongs when a lock ends.
    fn hold_pointer(&mut self, hold: Hold, at: Point<f64, Physical>);
}

/// A layer whose buffer the host reads itself.
pub struct Loan {
    pub layer: Layer,
    /// The part of the buffer that fills `area`.
    pub source: Rectangle<f64, Buffer>,
    pub area: Area,
}

/// The picture to show.
pub struct Image<'a> {
    pub size: Size<i32, Physical>,
    /// Where it differs from the last one.
    pub damage: Area,
    pub canvas: &'a mut Canvas,
    pub output: &'a Output,
    /// What lies on top of the canvas, bottom to top.
    pub loans: &'a [Loan],
}

impl Image<'_> {
    /// Hands `take` the XRGB8888 pixels of `area`, with no gap between rows.
    pub fn read(&mut self, area: Area, mut take: impl FnMut(&[u8])) -> Result<(), String> {
        self.canvas.read(self.output, area, &mut take)
    }
}

type Opener = fn(String, Size<i32, Physical>) -> Result<Box<dyn HostWindow>, String>;

/// Opens a window on the Wayland desktop, or failing that on the X11 one.
pub fn open(size: Size<i32, Physical>) -> Result<Box<dyn HostWindow>, String> {
    let mut failures = Vec::new();
    for (variable, open) in [("WAYLAND_DISPLAY", wayland::open as Opener), ("DISPLAY", x11::open)] {
        let Some(name) = host_variable(variable) else { continue };
        match within_limit(open, name.clone(), size) {
            Ok(window) => return Ok(window),
            Err(why) => failures.push(format!("{variable}={name:?}: {}", why.trim())),
        }
    }
    if failures.is_empty() {
        failures.push("neither WAYLAND_DISPLAY nor DISPLAY is set".into());
    }
    Err(format!(
        "the nested backend needs a desktop ({}); run inside one, or use --backend headless",
        failures.join("; ").replace(char::is_control, " ")
    ))
}

/// Both libraries would wait for ever on a server that has hung.
fn within_limit(
    open: Opener,
    name: String,
    size: Size<i32, Physical>,
) -> Result<Box<dyn HostWindow>, String> {
    let (done, outcome) = mpsc::channel();
    let opening = std::thread::Builder::new().spawn(move || drop(done.send(open(name, size))));
    opening.map_err(|error| error.to_string())?;
    outcome.recv_timeout(OPENING_LIMIT).map_err(|_| "it does not answer")?
}
