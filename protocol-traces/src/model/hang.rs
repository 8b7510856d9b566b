//! Why a surface gets no frame callbacks, and what a process's stacks show about a hang.

use super::{Connection, Knowledge, Model, Surface};
use crate::record::Record;
use crate::stacks::{Stacks, Thread};

/// How many processes' stacks are remembered.
const MAX_STACKS: usize = 16;
/// A connection that has committed this recently is not hanging.
const QUIET_NS: u64 = 500_000_000;

/// The last stacks of a process, and their record.
#[derive(Debug)]
pub struct TakenStacks {
    pub seq: u64,
    pub t_ns: u64,
    pub client: u32,
    pub stacks: Stacks,
}

impl TakenStacks {
    /// Says where an event that has had no answer is.
    pub fn socket(&self) -> Option<String> {
        Some(match self.stacks.unread_bytes? {
            0 => {
                "the socket has been drained, as a driver does, but the event's queue has not been \
                dispatched since"
                    .into()
            }
            bytes => format!("{bytes} bytes wait on the socket, which nobody reads"),
        })
    }
}

impl Connection {
    /// Why the compositor does not show `surface`, if the trace tells.
    pub fn why_not_shown(&self, surface: &Surface) -> Option<&'static str> {
        if !surface.visible.value {
            return Some("the window is hidden");
        }
        if surface.subsurface.is_some() {
            let is_ours_to_know =
                self.root_of(surface).xdg.is_some() || self.lacks_role(self.root_of(surface));
            if is_ours_to_know
                && surface.knowledge == Knowledge::Whole
                && !self.is_in_mapped_window(surface)
            {
                return Some("it is a subsurface of a window that is not mapped");
            }
            let why = "it is a synchronized subsurface, which waits for its parent's commit";
            return self.is_synchronized(surface).then_some(why);
        }
        match &surface.xdg {
            _ if self.lacks_role(surface) => Some("the surface has no role, so it is never shown"),
            Some(xdg)
                if !xdg.mapped && xdg.whole && xdg.unmapped.is_none() && xdg.role.is_some() =>
            {
                Some("the window was never mapped")
            }
            Some(xdg) if !xdg.mapped => Some("the window is not mapped"),
            _ => None,
        }
    }

    fn lacks_role(&self, surface: &Surface) -> bool {
        let has_role = match &surface.xdg {
            Some(xdg) => xdg.had_role,
            None => {
                surface.subsurface.is_some()
                    || surface.output_role.is_some()
                    || surface.may_have_role
                    || self.has_unknown_messages
            }
        };
        surface.knowledge == Knowledge::Whole && !has_role
    }

    /// A window that is shown, but whose drawing thread is blocked on another.
    pub fn starved_window(&self, thread: u32, blocked_on: &Surface) -> Option<&Surface> {
        let others = self.surfaces().filter(|other| other.object != blocked_on.object);
        let same_thread =
            others.filter(|it| it.drawn_by.as_ref().is_some_and(|it| it.call.thread == thread));
        let shown = same_thread.filter(|it| it.visible.value && self.is_in_mapped_window(it));
        shown.min_by_key(|surface| surface.object.birth)
    }
}

impl Model {
    /// The last stacks of each of the last few processes that had any taken.
    pub fn stacks(&self) -> &[TakenStacks] {
        &self.stacks
    }

    /// Those of a process that makes calls.
    pub fn stacks_of(&self, process: u32) -> Option<&TakenStacks> {
        let pid = self.process(process)?.pid?;
        self.stacks.iter().find(|taken| taken.stacks.pid == pid)
    }

    pub(super) fn keep_stacks(
        &mut self,
        &Record { seq, t_ns, client, .. }: &Record,
        stacks: &Stacks,
    ) {
        self.stacks.retain(|taken| taken.stacks.pid != stacks.pid);
        self.stacks.truncate(MAX_STACKS - 1);
        self.stacks.insert(0, TakenStacks { seq, t_ns, client, stacks: stacks.clone() });
    }

    /// What the stacks show of why a process hangs outside its calls.
    pub fn cause_of_hang(&self, taken: &TakenStacks) -> Option<String> {
        taken
            .stacks
            .threads
            .iter()
            .find_map(Thread::stuck_handler)
            .or_else(|| self.drained_dispatch(taken))
    }

    /// Describes a thread that sleeps in a blocking dispatch, on a socket that another has emptied.
    fn drained_dispatch(&self, taken: &TakenStacks) -> Option<String> {
        let connection = self.connection(taken.client)?;
        let is_quiet = |it: &Surface| it.committed.t_ns.saturating_add(QUIET_NS) <= taken.t_ns;
        if taken.stacks.unread_bytes != Some(0) || !connection.surfaces().all(is_quiet) {
            return None;
        }
        let frames = connection.surfaces().filter_map(|surface| surface.drawn_by.as_ref());
        let reader = &frames.max_by_key(|call| call.seq)?.call;
        let dispatches = |thread: &&Thread| {
            thread.wayland_function().is_some_and(|name| name.starts_with("wl_display_dispatch"))
                && !thread.is_in_recorded_call()
                && thread.id != reader.thread
        };
        let sleeper = taken.stacks.threads.iter().find(dispatches)?;
        Some(format!(
            "thread {} sleeps in wl_display_dispatch on an empty socket, which the driver also reads \
             on thread {}; if it had polled first, that thread has drained the socket in between \
             (use wl_display_prepare_read)",
            sleeper.id, reader.thread
        ))
    }
}
