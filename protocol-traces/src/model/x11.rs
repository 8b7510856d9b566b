//! The X server as our own connection saw it: its windows' sizes and its grabs, over time.
//!
//! A fact's time is known only as a span. Every answer here takes the end of that span which
//! favours whoever is being judged.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Call, Extent, X11Connection};

use super::{Model, VulkanSurface};
use crate::note::{Sighting, X11Fact};

/// How many changes of one window, and how many grabs, are remembered.
const MAX_HISTORY: usize = 1024;
/// How long a window that has no Vulkan surface is remembered after its end.
const AFTERLIFE_NS: u64 = 10_000_000_000;

#[derive(Debug, Default)]
pub struct X11 {
    /// All that came about before this is known.
    pub known_until_ns: u64,
    /// The server that is being watched.
    display: Option<u16>,
    windows: FxHashMap<u32, VecDeque<Change>>,
    grabs: VecDeque<Grab>,
}

/// A state that a window entered.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    /// Nothing once it is destroyed.
    pub size: Option<Extent>,
    pub seq: u64,
    after_ns: u64,
    by_ns: u64,
}

#[derive(Debug, Clone, Copy)]
struct Grab {
    connection: u32,
    pid: Option<u32>,
    seq: u64,
    from_ns: u64,
    until_ns: Option<u64>,
}

/// A grab that kept a call's connection from the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lockout {
    pub seq: u64,
    /// The calling process held it.
    pub own: bool,
    /// For how much of the call it was certainly held.
    pub overlap_ns: u64,
}

impl X11 {
    /// Whether `surface` is on the server that is being watched.
    pub fn watches(&self, surface: &VulkanSurface) -> bool {
        self.display.is_some() && surface.info.x11.is_some_and(|it| it.display == self.display)
    }

    /// Each state that `window` may have been in between two times, oldest first: none before it
    /// was made. Nothing if that is too long ago to say.
    pub fn states(&self, window: u32, [from_ns, to_ns]: [u64; 2]) -> Option<Vec<Change>> {
        let Some(changes) = self.windows.get(&window) else { return Some(Vec::new()) };
        let first = changes.iter().rposition(|change| change.by_ns <= from_ns);
        let first = first.or((changes.len() < MAX_HISTORY).then_some(0))?;
        Some(changes.range(first..).take_while(|it| it.after_ns <= to_ns).copied().collect())
    }

    /// The longest grab, between two times, by any connection but `victim`, which is `pid`'s.
    pub fn lockout(
        &self,
        victim: X11Connection,
        pid: Option<u32>,
        [from_ns, to_ns]: [u64; 2],
    ) -> Option<Lockout> {
        let late_enough = |grab: &&Grab| grab.until_ns.is_none_or(|until_ns| until_ns > from_ns);
        let grabs = self.grabs.iter().rev().take_while(late_enough);
        let lockouts = grabs.filter(|grab| grab.connection != victim.id).filter_map(|grab| {
            let until_ns = grab.until_ns.unwrap_or(to_ns).min(to_ns);
            let overlap_ns = until_ns.checked_sub(grab.from_ns.max(from_ns))?;
            Some(Lockout { seq: grab.seq, own: pid.is_some() && grab.pid == pid, overlap_ns })
        });
        lockouts.max_by_key(|lockout| lockout.overlap_ns)
    }

    /// `in_use` says whether a window has a Vulkan surface.
    pub(super) fn apply(&mut self, seq: u64, sighting: &Sighting, in_use: impl Fn(u32) -> bool) {
        let &Sighting { fact, after_ns, by_ns } = sighting;
        self.known_until_ns = after_ns;
        let mut change = |window, size| {
            remember(
                self.windows.entry(window).or_default(),
                Change { size, seq, after_ns, by_ns },
            );
        };
        match fact {
            X11Fact::Watching { display } => self.display = Some(display),
            X11Fact::Size { window, size } => change(window, Some(size)),
            X11Fact::Destroyed { window } => change(window, None),
            X11Fact::Grabbed { connection, pid } => {
                self.end_grab(after_ns);
                remember(
                    &mut self.grabs,
                    Grab { connection, pid, seq, from_ns: by_ns, until_ns: None },
                );
            }
            X11Fact::Ungrabbed => self.end_grab(after_ns),
            X11Fact::Lost => {
                self.end_grab(after_ns);
                self.display = None;
            }
            X11Fact::Quiet => {}
        }
        if matches!(fact, X11Fact::Quiet) || seq.is_multiple_of(MAX_HISTORY as u64) {
            let long_gone =
                |it: &Change| it.size.is_none() && after_ns.saturating_sub(it.by_ns) > AFTERLIFE_NS;
            self.windows.retain(|&window, changes| {
                !changes.back().is_some_and(long_gone) || in_use(window)
            });
        }
    }

    fn end_grab(&mut self, at_ns: u64) {
        self.grabs.back_mut().map(|grab| grab.until_ns.get_or_insert(at_ns));
    }
}

fn remember<T>(history: &mut VecDeque<T>, newest: T) {
    if history.len() == MAX_HISTORY {
        history.pop_front();
    }
    history.push_back(newest);
}

impl Model {
    /// The surface that a call is about, if it is on X11.
    pub fn x11_surface(&self, process: u32, call: &Call) -> Option<&VulkanSurface> {
        self.process(process)?.surface_of(&call.function).filter(|surface| !surface.is_wayland())
    }

    /// The grab that explains at least half of a stall.
    pub(super) fn stalling_grab(&self, process: u32, call: &Call) -> Option<Lockout> {
        let surface = self.x11_surface(process, call).filter(|it| self.x11.watches(it))?;
        let limit_ns = self.stall_limit_ns(call)?;
        let span = [call.at_ns, call.at_ns.saturating_add(limit_ns)];
        let lockout = self.x11.lockout(surface.info.x11?, self.process(process)?.pid, span);
        lockout.filter(|lockout| lockout.overlap_ns >= limit_ns / 2)
    }
}
