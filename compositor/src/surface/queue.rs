//! Applies queued updates, in order, once nothing blocks them.

use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use smithay::utils::{Logical, Point};
use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::WpPresentationFeedback;
use wsitrace_traces::note::Note;

use super::commit::Timing;
use super::{Attached, Barrier, Current, Surface, SurfaceId, Surfaces, Update};
use crate::clients::ClientState;
use crate::gpu::Lease;
use crate::view::{View, bounded_point};

/// What the other parts must hear of.
pub enum Change {
    Applied(Applied),
    /// The surface's tree has another shape, or the surface has gone.
    Moved(SurfaceId),
    Blocked(Obstacle),
}

pub struct Applied {
    pub id: SurfaceId,
    /// The update's place among all commits.
    pub order: u64,
    pub offset: Point<i32, Logical>,
    /// If it needs a frame, whether its client waits for that.
    pub needs_frame: Option<bool>,
    pub sets_barrier: bool,
    /// It may not be shown before this.
    pub target_ns: Option<u64>,
    /// It has a new buffer, which may be shown between two refreshes.
    pub tears: bool,
}

/// A buffer that is being replaced, and who still waits to hear that it was shown.
pub(super) struct Content {
    pub buffer: Option<Attached>,
    pub unshown: Option<u64>,
    pub feedbacks: Vec<WpPresentationFeedback>,
}

impl Current {
    pub(super) fn take_content(&mut self) -> Content {
        let feedbacks = mem::take(&mut self.feedbacks);
        Content { buffer: self.buffer.take(), unshown: self.unshown.take(), feedbacks }
    }
}

/// What an update waits for.
pub enum Obstacle {
    Barrier,
    Fence(Rc<Lease>),
    Time(u64),
}

impl Surfaces {
    /// Applies as many of the surface's updates as are ready.
    pub(super) fn advance(&mut self, id: &SurfaceId) {
        while let Some(next) = self.get(id).and_then(|surface| surface.queue.front())
            && next.timing == Timing::Free
        {
            let order = next.order;
            if let Some(obstacle) = self.obstacle(id, order) {
                self.changes.push_back(Change::Blocked(obstacle));
                if !self.blocked.contains(id) {
                    self.blocked.push(id.clone());
                }
                return;
            }
            self.apply_through(id, order);
        }
    }

    /// Looks again at every update that was blocked.
    pub fn advance_blocked(&mut self, earliest_ns: u64) {
        self.earliest_ns = earliest_ns;
        mem::take(&mut self.blocked).iter().for_each(|id| self.advance(id));
    }

    pub fn has_barriers(&self) -> bool {
        !self.with_barrier.is_empty()
    }

    /// A frame has taken the updates that set the fifo barriers.
    pub fn latch_barriers(&mut self) {
        for id in self.with_barrier.clone() {
            self[&id].current.barrier = Barrier::Latched;
        }
    }

    /// That frame has been shown.
    pub fn clear_barriers(&mut self) {
        for id in mem::take(&mut self.with_barrier) {
            match &mut self[&id].current.barrier {
                barrier @ Barrier::Latched => *barrier = Barrier::Clear,
                _ => self.with_barrier.push(id),
            }
        }
    }

    /// Whether some update waits for a refresh to clear its fifo barrier.
    pub fn waits_for_barrier(&self) -> bool {
        self.blocked.iter().any(|id| {
            let next = self.get(id).and_then(|surface| surface.queue.front());
            next.is_some_and(|next| {
                matches!(self.obstacle(id, next.order), Some(Obstacle::Barrier))
            })
        })
    }

    /// What keeps the surface's updates up to `order`, or those they claimed, from being applied.
    fn obstacle(&self, id: &SurfaceId, order: u64) -> Option<Obstacle> {
        let surface = self.get(id)?;
        surface.queue.iter().take_while(|update| update.order <= order).find_map(|update| {
            let children =
                || update.children.iter().find_map(|(child, order)| self.obstacle(child, *order));
            self.own_obstacle(surface, update).or_else(children)
        })
    }

    #[inline]
    pub(super) fn own_obstacle(&self, surface: &Surface, update: &Update) -> Option<Obstacle> {
        if update.once.wait_barrier && surface.current.barrier != Barrier::Clear {
            return Some(Obstacle::Barrier);
        }
        if let Some(target_ns) = update.once.target_ns
            && target_ns > self.earliest_ns
        {
            return Some(Obstacle::Time(target_ns));
        }
        if let Some(lease) = update.buffer.as_ref().and_then(Attached::unfinished) {
            return Some(Obstacle::Fence(lease.clone()));
        }
        None
    }

    fn apply_through(&mut self, id: &SurfaceId, order: u64) {
        while let Some(surface) = self.get_mut(id)
            && surface.queue.front().is_some_and(|update| update.order <= order)
            && let Some(mut update) = surface.queue.pop_front()
        {
            // Only the last of the updates that are applied as one has to be valid.
            if surface.queue.front().is_none_or(|next| next.order > order) {
                self.check_viewport(id, &update.mapping, update.view);
            }
            let children = mem::take(&mut update.children);
            self.apply(id, update);
            for (child, order) in children {
                self.apply_through(&child, order);
                self.advance(&child);
            }
        }
    }

    pub(super) fn apply(&mut self, id: &SurfaceId, mut update: Update) {
        let Some(surface) = self.by_id.get_mut(id).filter(|it| !it.client.is_gone()) else {
            return;
        };
        let number = id.protocol_id();
        self.report.note(&surface.client, Note::Applied { surface: number, commit: update.commit });

        let current = &mut surface.current;
        let replaced = update.attaches.then(|| (surface.client.clone(), current.take_content()));
        // Even an empty commit replaces the update before it. Drivers send one to get an answer
        // about a hidden window.
        current.feedbacks.drain(..).for_each(|feedback| feedback.discarded());
        if let Some((mut buffer, view)) = update.buffer.zip(update.view) {
            self.buffers.remember_pixels(&mut buffer);
            let resized = current.view.is_none_or(|old| old.buffer != view.buffer);
            surface.paint.new_buffer(resized, update.damage.in_buffer(&view));
            current.unshown = Some(buffer.commit);
            current.buffer = Some(buffer);
        } else if update.attaches {
            surface.paint.no_buffer();
        }

        let view = update.view.filter(|_| current.buffer.is_some());
        let repainted = update.attaches || current.view != view;
        let mut moved =
            repainted && current.view.as_ref().map(View::size) != view.as_ref().map(View::size);
        if current.view.zip(view).is_some_and(|(old, new)| old.mapping != new.mapping) {
            surface.paint.damage_all();
        }
        current.view = view;
        moved |= current.input_region.as_ref().map(Rc::as_ptr)
            != update.input_region.as_ref().map(Rc::as_ptr);
        current.input_region = update.input_region;
        if let Some(stack) = update.stack {
            current.stack = stack;
            moved = true;
        }
        let offset = update.once.offset;
        if offset != Default::default() {
            current.offset =
                bounded_point(current.offset.x + offset.x, current.offset.y + offset.y);
            moved = true;
        }
        let asks = !update.once.callbacks.is_empty() || !update.once.feedbacks.is_empty();
        current.callbacks.append(&mut update.once.callbacks);
        current.feedbacks.append(&mut update.once.feedbacks);

        let waiting = !current.callbacks.is_empty() || !current.feedbacks.is_empty();
        let sets_barrier = update.once.set_barrier;
        if sets_barrier && mem::replace(&mut current.barrier, Barrier::Set) == Barrier::Clear {
            self.with_barrier.push(id.clone());
        }
        self.changes.push_back(Change::Applied(Applied {
            id: id.clone(),
            order: update.order,
            offset,
            needs_frame: (surface.origin.is_some() && (repainted || asks)).then_some(waiting),
            sets_barrier,
            target_ns: update.once.target_ns,
            tears: update.tearing && update.attaches,
        }));
        self.changes.extend(moved.then(|| Change::Moved(id.clone())));
        if let Some((client, content)) = replaced {
            self.retire(&client, number, content);
        }
    }

    /// Lets go of content that will not be shown from now on.
    pub(super) fn retire(&mut self, client: &Arc<ClientState>, surface: u32, content: Content) {
        if let Some(commit) = content.unshown {
            self.report.note(client, Note::Discarded { surface, commit });
        }
        content.feedbacks.iter().for_each(|feedback| feedback.discarded());
        if let Some(buffer) = content.buffer {
            self.let_go(client, buffer);
        }
    }
}
