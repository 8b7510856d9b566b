//! All that the layer keeps for a process: its link to the tap, and the numbers it gave out.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, Once};
use std::time::Duration;

use ash::vk::Handle;
use wsitrace_channel::injection::{InjectedCall, InjectedResult, Injection};
use wsitrace_channel::{CHANNEL_VAR, Down, Link, Up, monotonic_ns};
use wsitrace_vulkan_loader::lock;
use wsitrace_vulkan_loader::probe::{Display, Socket};

use crate::marks::Marks;

const WELCOME_PATIENCE: Duration = Duration::from_secs(5);

/// The application's connection to its window system.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Connection {
    Wayland(Display),
    X11(Socket),
}

/// A surface or swapchain. The default stands for one that we don't know.
#[derive(Debug, Clone, Copy, Default)]
pub struct Object {
    pub number: u32,
    /// The number of the surface: its own, or the one that the swapchain is on.
    pub surface: u32,
    pub display: Option<Connection>,
    /// The injected result that its calls keep giving.
    pub lasting: Option<InjectedResult>,
}

/// The numbered handles of one kind. Two instances or devices may use the same handle.
pub struct Objects {
    live: BTreeMap<(u64, u64), Object>,
    created: u32,
}

impl Objects {
    const fn new() -> Self {
        Self { live: BTreeMap::new(), created: 0 }
    }

    /// `surface` is the one that a swapchain is on.
    pub fn add(
        &mut self,
        parent: impl Handle,
        handle: impl Handle,
        display: Option<Connection>,
        surface: Option<u32>,
    ) -> u32 {
        self.created += 1;
        let number = self.created;
        let object = Object { number, surface: surface.unwrap_or(number), display, lasting: None };
        self.live.insert((parent.as_raw(), handle.as_raw()), object);
        object.number
    }

    pub fn get(&self, parent: impl Handle, handle: impl Handle) -> Object {
        self.live.get(&(parent.as_raw(), handle.as_raw())).copied().unwrap_or_default()
    }

    pub fn all(&mut self) -> impl Iterator<Item = &mut Object> {
        self.live.values_mut()
    }

    pub fn remove(&mut self, parent: impl Handle, handle: impl Handle) -> Object {
        self.live.remove(&(parent.as_raw(), handle.as_raw())).unwrap_or_default()
    }
}

/// What a forked child must not share with its parent.
struct Tap {
    /// `None` if there is no tap, or it has gone.
    link: Option<Link>,
    token: u32,
    displays: Vec<(Display, Option<Marks>)>,
    connections: u32,
    injections: Vec<Injection>,
    presents: u64,
}

impl Tap {
    fn connect() -> Self {
        let token = RandomState::new().hash_one((std::process::id(), monotonic_ns())) as u32;
        let mut injections = Vec::new();
        let link = std::env::var_os(CHANNEL_VAR).and_then(|path| {
            let mut link = Link::connect(Path::new(&path), WELCOME_PATIENCE).ok()?;
            link.open_ring(&Up::Hello { token }).ok()?;
            // A late welcome is picked up with the later injections.
            injections = link.receive().map(orders).unwrap_or_default();
            Some(link)
        });
        Self { link, token, displays: Vec::new(), connections: 0, injections, presents: 0 }
    }
}

fn orders(message: Down) -> Vec<Injection> {
    match message {
        Down::Welcome { injections } => injections,
        Down::Inject(injection) => vec![injection],
        _ => Vec::new(),
    }
}

pub struct Session {
    pub surfaces: Objects,
    pub swapchains: Objects,
    calls: u32,
    tap: Option<Tap>,
}

static SESSION: Mutex<Session> = Mutex::new(Session {
    surfaces: Objects::new(),
    swapchains: Objects::new(),
    calls: 0,
    tap: None,
});

/// Locks the session. Never hold it while calling down.
pub fn session() -> MutexGuard<'static, Session> {
    static WATCH_FORKS: Once = Once::new();
    // SAFETY: the library is never unloaded, so the handlers stay valid.
    WATCH_FORKS.call_once(|| unsafe {
        libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
    });
    lock(&SESSION)
}

thread_local! {
    /// Keeps other threads out over a fork, so that the child gets a whole, unlocked session.
    static FORKING: Cell<Option<MutexGuard<'static, Session>>> = const { Cell::new(None) };
    static THREAD_ID: Cell<Option<u32>> = const { Cell::new(None) };
}

/// The kernel's, which is asked only once.
pub fn thread_id() -> u32 {
    let id = THREAD_ID.get().unwrap_or_else(|| rustix::thread::gettid().as_raw_pid() as u32);
    THREAD_ID.set(Some(id));
    id
}

extern "C" fn before_fork() {
    let _ = FORKING.try_with(|held| held.set(Some(lock(&SESSION))));
}

extern "C" fn in_parent() {
    let _ = FORKING.try_with(Cell::take);
}

extern "C" fn in_child() {
    THREAD_ID.set(None);
    if let Ok(Some(mut session)) = FORKING.try_with(Cell::take) {
        session.tap = None;
    }
}

impl Session {
    fn tap(&mut self) -> &mut Tap {
        self.tap.get_or_insert_with(Tap::connect)
    }

    pub fn next_call(&mut self) -> u32 {
        self.calls = self.calls.wrapping_add(1);
        self.calls
    }

    pub fn send(&mut self, message: &Up) {
        let tap = self.tap();
        if tap.link.as_ref().is_some_and(|link| link.send(message).is_err()) {
            tap.link = None;
        }
    }

    pub fn wake_tap(&mut self) {
        // The next message finds out if it has gone.
        let _ = self.tap().link.as_ref().map(Link::wake_tap);
    }

    /// Our object in `display`, if that leads to the tap.
    pub fn marks(&mut self, display: Display) -> Option<Marks> {
        let tap = self.tap();
        tap.link.as_ref()?;
        if let Some((_, marks)) = tap.displays.iter().find(|(known, _)| *known == display) {
            return *marks;
        }
        tap.displays.retain(|(known, _)| known.is_connected());
        let marks = Marks::bind(display, tap.token, tap.connections + 1);
        tap.connections += u32::from(marks.is_some());
        tap.displays.push((display, marks));
        marks
    }

    pub fn count_present(&mut self) {
        self.tap().presents += 1;
    }

    /// Takes the first order that is due for `call` and `possible`, if it `fits` now.
    pub fn take_order(
        &mut self,
        call: InjectedCall,
        possible: impl Fn(InjectedResult) -> bool,
        fits: impl FnOnce(InjectedResult) -> bool,
    ) -> Option<InjectedResult> {
        let tap = self.tap();
        while let Some(Ok(Some(message))) = tap.link.as_mut().map(Link::try_receive) {
            tap.injections.extend(orders(message));
        }
        let due = tap.injections.iter().position(|injection| {
            injection.call == call
                && injection.after_presents <= tap.presents
                && call.can_return(injection.result)
                && possible(injection.result)
        })?;
        fits(tap.injections[due].result).then(|| tap.injections.remove(due).result)
    }
}
