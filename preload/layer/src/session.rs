//! All that the layer keeps for a process: its link to the tap, and the numbers it gave out.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, Once};

use ash::vk::Handle;
use wsitrace_channel::injection::{InjectedCall, InjectedResult, Injection};
use wsitrace_channel::{Down, Link, Up};
use wsitrace_reporter::Reporter;
use wsitrace_vulkan_loader::lock;
use wsitrace_vulkan_loader::probe::{Display, Socket};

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
    reporter: Reporter,
    injections: Vec<Injection>,
    presents: u64,
}

impl Tap {
    fn connect() -> Self {
        let mut reporter = Reporter::connect(|token| Up::Hello { token });
        // A late welcome is picked up with the later injections.
        let welcome = reporter.link().and_then(|link| link.receive().ok());
        Self { reporter, injections: welcome.map(orders).unwrap_or_default(), presents: 0 }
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
    tap: Option<Tap>,
}

static SESSION: Mutex<Session> =
    Mutex::new(Session { surfaces: Objects::new(), swapchains: Objects::new(), tap: None });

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
}

extern "C" fn before_fork() {
    let _ = FORKING.try_with(|held| held.set(Some(lock(&SESSION))));
}

extern "C" fn in_parent() {
    let _ = FORKING.try_with(Cell::take);
}

extern "C" fn in_child() {
    wsitrace_reporter::forget_thread_id();
    if let Ok(Some(mut session)) = FORKING.try_with(Cell::take) {
        session.tap = None;
    }
}

impl Session {
    fn tap(&mut self) -> &mut Tap {
        self.tap.get_or_insert_with(Tap::connect)
    }

    pub fn reporter(&mut self) -> &mut Reporter {
        &mut self.tap().reporter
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
        while let Some(Ok(Some(message))) = tap.reporter.link().map(Link::try_receive) {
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
