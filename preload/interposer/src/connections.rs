//! The process's Wayland connections, each with its ring of reports to the tap.

use std::cell::Cell;
use std::ffi::{OsString, c_int};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock};

use rustc_hash::FxHashMap;
use wsitrace_channel::ring::{Pushed, RingWriter};
use wsitrace_channel::senders::{self, Entry};

use crate::objects::{self, Object};
use crate::requests::GET_FD;
use crate::stubs::{Function, Library};

/// By the address of their `wl_display`. Nothing for one that does not lead to the tap.
type ByDisplay = Vec<(usize, Option<Connection>)>;

static CONNECTIONS: Mutex<ByDisplay> = Mutex::new(Vec::new());
static TAP: OnceLock<OsString> = OnceLock::new();
/// The process was forked while another thread held the lock.
static ABANDONED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static THREAD: Cell<u32> = const { Cell::new(0) };
    static HOLDS_LOCK: Cell<bool> = const { Cell::new(false) };
}

pub fn start(tap: OsString) {
    extern "C" fn in_child() {
        THREAD.set(0);
        ABANDONED.store(CONNECTIONS.try_lock().is_err(), Relaxed);
    }
    let _ = TAP.set(tap);
    // SAFETY: a preloaded library is never unloaded, so the handler stays valid.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

/// A place in the code that sends a request.
#[derive(Clone, Copy)]
pub struct Site {
    pub library: &'static Library,
    /// As in the library's file, or 0 after a tail call from it.
    address: u64,
}

impl Site {
    pub fn new(library: &'static Library, return_address: usize) -> Self {
        // The call may be the last instruction of its function.
        let call = Some(return_address.wrapping_sub(1)).filter(|it| library.range.contains(it));
        Self { library, address: call.map_or(0, |call| call.wrapping_sub(library.base) as u64) }
    }
}

pub struct Connections(MutexGuard<'static, ByDisplay>);

impl Connections {
    /// Nothing if the thread is inside a request already, as when one wrapper calls the next.
    pub fn lock() -> Option<Self> {
        (!ABANDONED.load(Relaxed) && !HOLDS_LOCK.replace(true))
            .then(|| Self(crate::lock(&CONNECTIONS)))
    }

    /// `function` is one that is being called with this display.
    pub fn of(&mut self, display: usize, function: usize) -> Option<&mut Connection> {
        let index = self.0.iter().position(|(known, _)| *known == display).unwrap_or_else(|| {
            self.0.push((display, Connection::open(display, function)));
            self.0.len() - 1
        });
        self.0[index].1.as_mut()
    }

    pub fn forget(&mut self, display: usize) {
        self.0.retain(|(known, _)| *known != display);
    }
}

impl Drop for Connections {
    fn drop(&mut self) {
        HOLDS_LOCK.set(false);
    }
}

pub struct Connection {
    /// Nothing once an entry did not fit: later ones would be taken for other requests'.
    ring: Option<RingWriter>,
    sites: FxHashMap<(usize, u64), u16>,
    thread: u32,
    scratch: Vec<u8>,
    /// Its libwayland calls itself through slots. One linked with `-Bsymbolic-functions` does not.
    pub shows_own_syncs: bool,
}

impl Connection {
    #[cold]
    fn open(display: usize, function: usize) -> Option<Self> {
        let (get_fd, shows_own_syncs) = objects::with_all(|all| {
            let libwayland = libwayland(all, function)?;
            let mut called = libwayland.slots().filter_map(|slot| Function::named(slot.name));
            let shows = called.any(|it| matches!(it, Function::Marshal { variadic_from: Some(_) }));
            Some((libwayland.function(GET_FD)?, shows))
        })?;
        type GetFd = unsafe extern "C" fn(usize) -> c_int;
        // SAFETY: that is its type, and the display is in use, so its socket is open.
        let socket = unsafe {
            let fd = std::mem::transmute::<usize, GetFd>(get_fd)(display);
            (fd >= 0).then(|| BorrowedFd::borrow_raw(fd))?
        };
        let ring = Some(senders::offer_ring(socket, TAP.get()?)?);
        let (sites, thread, scratch) = Default::default();
        Some(Self { ring, sites, thread, scratch, shows_own_syncs })
    }

    /// Writes the entry, after whatever the tap has yet to learn about its site and this thread.
    pub fn report(&mut self, site: Site, entry: impl FnOnce(u16) -> Entry<'static>) {
        if THREAD.get() == 0 {
            THREAD.set(rustix::thread::gettid().as_raw_nonzero().get() as u32);
        }
        if std::mem::replace(&mut self.thread, THREAD.get()) != self.thread {
            self.push(Entry::Thread(self.thread));
        }
        let key = (std::ptr::from_ref(site.library) as usize, site.address);
        match self.sites.get(&key).copied().or_else(|| self.introduce(key, site)) {
            Some(number) => self.push(entry(number)),
            None => self.ring = None,
        }
    }

    #[cold]
    fn introduce(&mut self, key: (usize, u64), Site { library, address }: Site) -> Option<u16> {
        let site = u16::try_from(self.sites.len()).ok()?;
        self.sites.insert(key, site);
        self.push(Entry::Site { site, address, path: &library.path });
        Some(site)
    }

    fn push(&mut self, entry: Entry) {
        entry.encode(&mut self.scratch);
        self.ring.take_if(|ring| matches!(ring.push(&self.scratch), Err(_) | Ok(Pushed::Full)));
    }
}

/// The one that holds `function`. If that is someone's wrapper, the only one there is.
fn libwayland<'a>(all: &[Object<'a>], function: usize) -> Option<Object<'a>> {
    let mut candidates = all.iter().copied().filter(|it| it.function(GET_FD).is_some());
    let holder = candidates.clone().find(|it| it.range().contains(&function));
    holder.or_else(|| candidates.next().filter(|_| candidates.next().is_none()))
}
