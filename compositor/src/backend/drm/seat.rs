//! The seat, which hands out devices and owns the console's state.
//!
//! Smithay's session acknowledges a pause before its user has heard of it, does not wait for a
//! seat that is enabled late, and never notices that the seat manager has gone.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use libseat::SeatEvent;
use smithay::reexports::input::LibinputInterface;

const ENABLE_LIMIT: Duration = Duration::from_secs(10);

/// The console goes back to text when the last clone is dropped, or the process dies.
#[derive(Clone)]
pub(super) struct Seat(Rc<Shared>);

struct Shared {
    seat: RefCell<libseat::Seat>,
    events: Rc<RefCell<VecDeque<SeatEvent>>>,
    devices: RefCell<HashMap<RawFd, libseat::Device>>,
}

fn os_error(errno: impl Into<i32>) -> io::Error {
    io::Error::from_raw_os_error(errno.into())
}

impl Seat {
    /// Returns once the seat is enabled.
    pub fn open() -> Result<Self, String> {
        let events = Rc::<RefCell<VecDeque<_>>>::default();
        let heard = events.clone();
        // Whatever each of its backends said, libseat reports ENOSYS.
        let seat = libseat::Seat::open(move |_, event| heard.borrow_mut().push_back(event)).map_err(|_| {
            "there is no free seat: log in on a text console (Ctrl+Alt+F3) and run wsitrace there; \
             without logind, start seatd and join the group that owns its socket"
        })?;
        let seat = Self(Rc::new(Shared { seat: seat.into(), events, devices: Default::default() }));
        let deadline = Instant::now() + ENABLE_LIMIT;
        while !matches!(seat.next_event(), Some(SeatEvent::Enable)) {
            if Instant::now() > deadline || seat.dispatch(100).is_err() {
                return Err("the seat is not active: switch to the console that you logged in \
                            on, and run wsitrace there"
                    .into());
            }
        }
        Ok(seat)
    }

    pub fn name(&self) -> String {
        self.0.seat.borrow_mut().name().into()
    }

    /// Readable when there is something to [`Seat::receive`].
    pub fn poll_fd(&self) -> io::Result<OwnedFd> {
        self.0.seat.borrow_mut().get_fd().map_err(os_error)?.try_clone_to_owned()
    }

    pub fn receive(&self) -> io::Result<()> {
        // With no timeout at all, libseat takes a closed connection for an idle one.
        self.dispatch(1)
    }

    fn dispatch(&self, timeout_ms: i32) -> io::Result<()> {
        self.0.seat.borrow_mut().dispatch(timeout_ms).map(drop).map_err(os_error)
    }

    pub fn next_event(&self) -> Option<SeatEvent> {
        self.0.events.borrow_mut().pop_front()
    }

    /// Says that we have stopped using the devices.
    pub fn acknowledge_pause(&self) -> io::Result<()> {
        self.0.seat.borrow_mut().disable().map_err(os_error)
    }

    /// The seat may decline; if not, it pauses us.
    pub fn switch_to(&self, vt: i32) {
        let _ = self.0.seat.borrow_mut().switch_session(vt);
    }

    pub fn open_device(&self, path: &Path) -> io::Result<OwnedFd> {
        // The libseat crate panics on a path that is not UTF-8.
        let path = path.to_str().ok_or(io::ErrorKind::InvalidInput)?;
        let device = self.0.seat.borrow_mut().open_device(&path).map_err(os_error)?;
        let fd = device.as_fd().as_raw_fd();
        self.0.devices.borrow_mut().insert(fd, device);
        // SAFETY: libseat has just opened the descriptor, and leaves closing it to its caller.
        Ok(unsafe { OwnedFd::from_raw_fd(fd) })
    }

    /// Gives back a device, before its descriptor is closed.
    pub fn release(&self, fd: impl AsFd) {
        if let Some(device) = self.0.devices.borrow_mut().remove(&fd.as_fd().as_raw_fd()) {
            let _ = self.0.seat.borrow_mut().close_device(device);
        }
    }
}

impl LibinputInterface for Seat {
    fn open_restricted(&mut self, path: &Path, _flags: i32) -> Result<OwnedFd, i32> {
        let invalid = rustix::io::Errno::INVAL.raw_os_error();
        self.open_device(path).map_err(|error| error.raw_os_error().unwrap_or(invalid))
    }

    fn close_restricted(&mut self, fd: OwnedFd) {
        self.release(fd);
    }
}
