//! `wl_surface.commit`: checks the pending state, and turns it into a queued update.

use std::rc::Rc;

use smithay::backend::renderer::buffer_dimensions;
use smithay::wayland::compositor::RegionAttributes;
use smithay::wayland::compositor::get_role;
use smithay::wayland::seat::CURSOR_IMAGE_ROLE;
use wayland_server::protocol::wl_surface::{Error, WlSurface};

use super::queue::Content;
use super::{Attached, Once, Stack, SurfaceId, Surfaces};
use crate::report::rules;
use crate::view::{Damage, Mapping, View, bounded_rectangle};

/// How many commits of one surface may wait to be applied.
const MAX_QUEUED: usize = 10_000;

/// The state that one commit carries.
pub struct Update {
    /// Its place among all commits.
    pub order: u64,
    /// The `seq` of its request.
    pub commit: u64,
    /// It attaches `buffer`, or removes the content if there is none.
    pub(super) attaches: bool,
    pub(super) buffer: Option<Attached>,
    pub(super) view: Option<View>,
    pub(super) mapping: Mapping,
    pub(super) damage: Damage,
    pub(super) input_region: Option<Rc<RegionAttributes>>,
    pub(super) stack: Option<Stack>,
    pub(super) tearing: bool,
    pub(super) once: Once,
    pub(super) timing: Timing,
    /// The updates of subsurfaces, by `order`, that are applied together with this one.
    pub(super) children: Vec<(SurfaceId, u64)>,
}

/// What decides when an update is applied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timing {
    /// Only its own constraints.
    Free,
    /// It waits for a commit of the parent.
    Cached,
    /// An update of the parent lists it, or a later one, among its `children`.
    Claimed,
}

impl Update {
    pub fn has_buffer(&self) -> bool {
        self.buffer.is_some()
    }

    pub(super) fn take_content(&mut self) -> Content {
        let buffer = self.buffer.take();
        let unshown = buffer.as_ref().map(|attached| attached.commit);
        Content { buffer, unshown, feedbacks: std::mem::take(&mut self.once.feedbacks) }
    }
}

impl Surfaces {
    /// Checks the pending state, and makes an update of it, which the caller must `enqueue`.
    pub fn commit(&mut self, id: &SurfaceId) -> Update {
        self.commits += 1;
        let order = self.commits;
        let surface = &mut self[id];
        // With no tap in front, as under wlcs, there are no records to name.
        let commit = surface.pending.label.take().map_or(order, |label| label.0);
        let pending = &mut surface.pending;
        let attach = pending.attach.take();
        let size = match &attach {
            Some(buffer) => buffer.as_ref().and_then(buffer_dimensions),
            None => surface.committed.map(|view| view.buffer),
        };
        surface.committed = size.map(|buffer| View { buffer, mapping: pending.mapping });
        let mut update = Update {
            order,
            commit,
            attaches: attach.is_some(),
            buffer: None,
            view: surface.committed,
            mapping: pending.mapping,
            damage: std::mem::take(&mut pending.damage),
            input_region: pending.input_region.clone(),
            stack: std::mem::take(&mut pending.restacked).then(|| pending.stack.clone()),
            tearing: pending.tearing,
            once: std::mem::take(&mut pending.once),
            timing: Timing::Free,
            children: Vec::new(),
        };
        let (is_child, has_children) = (surface.subsurface.is_some(), pending.stack.len() > 1);

        let buffer = attach.flatten();
        let lease = self.lease(id, buffer.as_ref(), commit);
        update.buffer = buffer.map(|buffer| self.buffers.take_up(buffer, lease, commit));
        if let Some(view) =
            update.view.filter(|view| !view.fits_scale() && !is_excused(&self[id].resource))
        {
            let View { buffer, mapping: Mapping { scale, .. } } = view;
            let message =
                format!("a {}x{} buffer is not a multiple of scale {scale}", buffer.w, buffer.h);
            self.report.violation(
                &rules::buffer_scale::RULE,
                &self[id].resource,
                Error::InvalidSize,
                message,
            );
        }
        if has_children {
            update.children = self.claim_children(id);
        }
        if is_child && self.is_synchronized(id) {
            update.timing = Timing::Cached;
            update.once.wait_barrier = false;
            self.replace_cached_buffer(id, &mut update);
        }
        update
    }

    pub fn enqueue(&mut self, id: &SurfaceId, update: Update, earliest_ns: u64) {
        self.earliest_ns = earliest_ns;
        let surface = &self[id];
        if surface.client.is_gone() {
            return;
        }
        // Most commits wait for nothing, and need not pass through the queue.
        if surface.queue.is_empty()
            && update.timing == Timing::Free
            && update.children.is_empty()
            && self.own_obstacle(surface, &update).is_none()
        {
            self.check_viewport(id, &update.mapping, update.view);
            return self.apply(id, update);
        }
        let surface = &mut self[id];
        surface.queue.push_back(update);
        match surface.queue.len() {
            1 => self.advance(id),
            ..=MAX_QUEUED => {}
            _ => {
                let message = format!("more than {MAX_QUEUED} commits of one surface are waiting");
                self.report.over_limit(&self[id].resource, message);
            }
        }
    }

    /// Gives back a cached buffer that `update` replaces, or a client that draws faster than the
    /// parent commits would run out of buffers.
    fn replace_cached_buffer(&mut self, id: &SurfaceId, update: &mut Update) {
        if !update.attaches {
            return;
        }
        let surface = &mut self[id];
        let mut cached =
            surface.queue.iter_mut().rev().take_while(|old| old.timing == Timing::Cached);
        if let Some(old) = cached.find(|old| old.attaches) {
            let content = old.take_content();
            old.attaches = false;
            let (client, number) = (surface.client.clone(), surface.protocol_id());
            update.damage.add_buffer(bounded_rectangle(0, 0, i32::MAX, i32::MAX));
            self.retire(&client, number, content);
        }
    }
}

/// Mutter and wlroots let any buffer size pass on these, since cursor themes have odd sizes.
fn is_excused(surface: &WlSurface) -> bool {
    get_role(surface).is_none_or(|role| role == CURSOR_IMAGE_ROLE)
}
