//! Waits for the tap's sockets, for the compositor's own event loop, and for a deadline.
//!
//! The loop turns once or twice for each frame. calloop makes five system calls for a turn, one of
//! which sets a timer; this makes one.

use std::cell::Cell;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;
use rustix::net::SocketFlags;
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

/// How many sockets one turn serves. The kernel gives the others next.
const MAX_READY: usize = 64;

/// What needs attention.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ready {
    /// The compositor's event loop.
    Host,
    WaylandListener,
    ChannelListener,
    Client(u32),
    Upstream(u32),
    Peer(u32),
}

impl Ready {
    /// The timer's token, which stands for nothing.
    const NOTHING: u64 = 0;

    fn token(self) -> u64 {
        let (kind, number) = match self {
            Self::Host => (1, 0),
            Self::WaylandListener => (2, 0),
            Self::ChannelListener => (3, 0),
            Self::Client(client) => (4, client),
            Self::Upstream(client) => (5, client),
            Self::Peer(peer) => (6, peer),
        };
        kind << 32 | u64::from(number)
    }

    fn from_token(token: u64) -> Option<Self> {
        let fixed = [Self::Host, Self::WaylandListener, Self::ChannelListener];
        let numbered = [Self::Client, Self::Upstream, Self::Peer].map(|kind| kind(token as u32));
        numbered.into_iter().chain(fixed).find(|ready| ready.token() == token)
    }
}

#[derive(Clone)]
pub struct Poller(Rc<Shared>);

struct Shared {
    epoll: OwnedFd,
    timer: OwnedFd,
    /// What the timer was last set for.
    alarm_ns: Cell<u64>,
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        let on_each_expiry = EventFlags::IN | EventFlags::ET;
        epoll::add(&epoll, &timer, EventData::new_u64(Ready::NOTHING), on_each_expiry)?;
        Ok(Self(Rc::new(Shared { epoll, timer, alarm_ns: Cell::new(0) })))
    }

    /// Starts to watch `fd` for reading.
    pub fn watch(&self, fd: impl Into<OwnedFd>, ready: Ready) -> io::Result<Watched> {
        let (poller, interest) = (self.clone(), EventFlags::empty());
        let mut watched = Watched { fd: fd.into(), ready, poller, interest };
        watched.want(true, false)?;
        Ok(watched)
    }

    /// Adds what is ready to `list`. It may return before the deadline with nothing.
    pub fn wait(
        &self,
        now_ns: u64,
        deadline_ns: Option<u64>,
        list: &mut Vec<Ready>,
    ) -> io::Result<()> {
        let Shared { epoll, timer, alarm_ns } = &*self.0;
        let mut timeout = None;
        match deadline_ns {
            Some(at_ns) if at_ns <= now_ns => timeout = Some(Timespec::default()),
            // Waking too early costs less than setting the timer each time that a deadline moves.
            Some(at_ns) if !(now_ns + 1..=at_ns).contains(&alarm_ns.get()) => {
                let (tv_sec, tv_nsec) =
                    ((at_ns / 1_000_000_000) as _, (at_ns % 1_000_000_000) as _);
                let it_value = Timespec { tv_sec, tv_nsec };
                let once = Itimerspec { it_value, it_interval: Timespec::default() };
                rustix::time::timerfd_settime(timer, TimerfdTimerFlags::ABSTIME, &once)?;
                alarm_ns.set(at_ns);
            }
            _ => {}
        }
        let mut events = [MaybeUninit::uninit(); MAX_READY];
        match epoll::wait(epoll, &mut events, timeout.as_ref()) {
            Ok((events, _)) => {
                list.extend(events.iter().filter_map(|event| Ready::from_token(event.data.u64())));
                Ok(())
            }
            Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

/// A descriptor that is watched until it is dropped.
pub struct Watched {
    fd: OwnedFd,
    ready: Ready,
    poller: Poller,
    interest: EventFlags,
}

impl Watched {
    pub fn fd(&self) -> &OwnedFd {
        &self.fd
    }

    /// With neither, not even a hang-up is reported.
    pub fn want(&mut self, readable: bool, writable: bool) -> io::Result<()> {
        let mut interest = EventFlags::empty();
        interest.set(EventFlags::IN, readable);
        interest.set(EventFlags::OUT, writable);
        let (epoll, token) = (&self.poller.0.epoll, EventData::new_u64(self.ready.token()));
        match std::mem::replace(&mut self.interest, interest) {
            old if old == interest => {}
            old if old.is_empty() => epoll::add(epoll, &self.fd, token, interest)?,
            _ if interest.is_empty() => epoll::delete(epoll, &self.fd)?,
            _ => epoll::modify(epoll, &self.fd, token, interest)?,
        }
        Ok(())
    }
}

impl Drop for Watched {
    /// Closing is not enough while a child that is being started still shares the descriptor.
    fn drop(&mut self) {
        let _ = self.want(false, false);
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
