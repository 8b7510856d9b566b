//! One `wl_surface`: what is pending, and what its last commit said.

use std::collections::VecDeque;
use std::sync::Arc;

use smallvec::SmallVec;
use wsitrace_channel::vulkan::PresentMode;

use super::{Key, Mapping, OutputRole, Rectangle, Set, Size, Subsurface, Swap, Xdg};
use crate::protocol::Interface;
use crate::record::{CallRecord, Object};

/// How many unanswered frame callbacks of one surface are followed.
const MAX_CALLBACKS: usize = 4096;

/// How much of a surface's life the trace holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Knowledge {
    /// Only what was set since it came into view. A default may not be its true value.
    Partial,
    /// The state that lasts from commit to commit, but not how it came about.
    State,
    Whole,
}

#[derive(Debug)]
pub struct Surface {
    pub object: Object,
    pub knowledge: Knowledge,
    /// What the next commit will carry. Its `seq` is 0.
    pub pending: Commit,
    /// Its `seq` is 0 before the first commit.
    pub committed: Commit,
    pub xdg: Option<Box<Xdg>>,
    pub output_role: Option<Box<OutputRole>>,
    pub subsurface: Option<Subsurface>,
    /// A request that is not followed here has named it, as those that give other roles do.
    pub may_have_role: bool,
    pub children: Vec<Object>,
    /// Its viewport, its fifo object and the like, oldest first.
    pub extensions: Vec<Object>,
    /// The frame callbacks that have not been answered, oldest first.
    pub callbacks: VecDeque<Callback>,
    /// How many more there are than are followed.
    pub further_callbacks: usize,
    /// When a callback that was requested in a Vulkan call was last answered: the event's `t_ns`.
    pub answered: Option<Set<u64>>,
    /// False while our compositor says that it is hidden.
    pub visible: Set<bool>,
    /// The process that has made a Vulkan surface for it.
    pub vulkan_process: Option<u32>,
    /// The marked presents to it that are under way.
    pub presents: SmallVec<[Presenting; 1]>,
    /// The process and the number of the last `wl_egl_window` that was made for it.
    pub egl_window: Option<(u32, u32)>,
    pub swap: Option<Box<Swap>>,
    /// Its last marked present or swap.
    pub drawn_by: Option<Arc<CallRecord>>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Commit {
    pub seq: u64,
    pub t_ns: u64,
    /// Every request since the commit before is in the trace.
    pub whole: bool,
    pub attach: Option<Attach>,
    /// The `seq` of the last damage.
    pub damage: Option<u64>,
    pub acquire: Option<SyncPoint>,
    pub release: Option<SyncPoint>,
    /// It waits for the fifo barrier.
    pub waits_for_barrier: bool,
    /// It has a target time.
    pub is_timed: bool,
    /// The present that it was sent in.
    pub present: Option<Presenting>,
    /// The buffer that the surface has with this commit, whichever commit attached it.
    pub content: Option<Content>,
    pub mapping: Mapping,
    /// What `set_window_geometry` asked for.
    pub geometry: Set<Option<Rectangle>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Attach {
    pub seq: u64,
    pub content: Option<Content>,
    /// The present that it was sent in.
    pub present: Option<Presenting>,
}

#[derive(Debug, Clone, Copy)]
pub struct Content {
    pub buffer: Object,
    /// Unknown if the buffer was made out of view, or by a protocol that we do not know.
    pub size: Option<Size>,
    /// The `seq` of its attach.
    pub attached: u64,
    /// The driver made it for a swapchain.
    pub of_swapchain: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct SyncPoint {
    pub seq: u64,
    pub timeline: Option<Object>,
    pub value: u64,
}

#[derive(Debug, Clone, Copy)]
pub struct Callback {
    pub object: Object,
    /// It was requested during a Vulkan call or a swap, and so most likely by the driver.
    pub in_call: bool,
}

/// One swapchain's part in a present.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Presenting {
    /// The `seq` of the call.
    pub call: u64,
    pub swapchain: u32,
    pub mode: PresentMode,
}

impl Commit {
    /// The buffer that this very commit attaches.
    pub fn attached(&self) -> Option<Content> {
        self.attach?.content
    }

    /// The present whose image this commit attaches.
    pub fn frame(&self) -> Option<Presenting> {
        self.attach.filter(|attach| attach.content.is_some())?.present
    }

    /// The surface's size, if it has content of a known size.
    pub fn size(&self) -> Option<Size> {
        Some(self.mapping.surface_size(self.content?.size?))
    }
}

impl Surface {
    pub(super) fn new(object: Object, knowledge: Knowledge) -> Self {
        Self {
            object,
            knowledge,
            pending: Commit { whole: knowledge == Knowledge::Whole, ..Commit::default() },
            committed: Commit::default(),
            xdg: None,
            output_role: None,
            subsurface: None,
            may_have_role: false,
            children: Vec::new(),
            extensions: Vec::new(),
            callbacks: VecDeque::new(),
            further_callbacks: 0,
            answered: None,
            visible: Set { value: true, seq: 0 },
            vulkan_process: None,
            presents: SmallVec::new(),
            egl_window: None,
            swap: None,
            drawn_by: None,
        }
    }

    pub fn key(&self) -> Key {
        self.object.into()
    }

    pub fn extension(&self, interface: &Interface) -> Option<Object> {
        self.extensions.iter().copied().find(|object| object.interface == interface)
    }

    /// The oldest unanswered callback that was requested in a Vulkan call and has been committed.
    pub fn awaited_callback(&self) -> Option<Object> {
        let committed = |it: &&Callback| it.in_call && it.object.birth < self.committed.seq;
        self.callbacks.iter().find(committed).map(|callback| callback.object)
    }

    pub(super) fn attach(&mut self, seq: u64, content: Option<Content>) {
        self.pending.attach = Some(Attach { seq, content, present: self.presents.last().copied() });
        self.pending.content = content;
    }

    pub(super) fn request_frame(&mut self, callback: Callback) {
        if self.callbacks.len() < MAX_CALLBACKS {
            self.callbacks.push_back(callback);
        } else {
            self.further_callbacks += 1;
        }
    }

    pub(super) fn answer_frame(&mut self, callback: Object, t_ns: Set<u64>) {
        match self.take_callback(callback.id) {
            Some(Callback { in_call: true, .. }) => self.answered = Some(t_ns),
            Some(_) => {}
            None => self.further_callbacks = self.further_callbacks.saturating_sub(1),
        }
    }

    pub(super) fn take_callback(&mut self, id: u32) -> Option<Callback> {
        let index = self.callbacks.iter().position(|known| known.object.id == id)?;
        self.callbacks.remove(index)
    }

    #[inline]
    pub(super) fn commit(&mut self, seq: u64, t_ns: u64) {
        let unmaps = self.committed.content.is_some() && self.pending.content.is_none();
        self.committed =
            Commit { seq, t_ns, present: self.presents.last().copied(), ..self.pending };
        self.start_pending(true);
        if let Some(xdg) = &mut self.xdg {
            xdg.commit(seq, unmaps, self.committed.attached().is_some());
        } else if let Some(role) = self.output_role.as_mut().filter(|_| unmaps) {
            role.unmap(seq);
        }
    }

    pub(super) fn forget_history(&mut self) {
        self.knowledge = self.knowledge.min(Knowledge::State);
        // The last attach may have been kept without its buffer, or the other way round.
        (self.pending.content, self.committed.content) = (None, None);
        self.start_pending(false);
        if let Some(xdg) = &mut self.xdg {
            xdg.forget_history();
        }
        if let Some(role) = &mut self.output_role {
            role.whole = false;
        }
    }

    fn start_pending(&mut self, whole: bool) {
        let pending = &mut self.pending;
        (pending.attach, pending.damage, pending.acquire, pending.release) = Default::default();
        (pending.waits_for_barrier, pending.is_timed, pending.whole) = (false, false, whole);
    }
}
