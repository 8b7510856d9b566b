//! `wl_surface.commit`: checks the pending state, and turns it into a queued update.

use std::rc::Rc;

use smithay::backend::renderer::buffer_dimensions;
use smithay::utils::Rectangle;
use smithay::wayland::compositor::RegionAttributes;
use wayland_server::protocol::wl_surface::Error;

use super::queue::Content;
use super::{Attached, Damage, Mapping, Once, Stack, SurfaceId, View};
use crate::Desktop;
use crate::shell::WindowUpdate;
use crate::strict::Rule;

/// How many commits of one surface may wait to be applied.
const MAX_QUEUED: usize = 10_000;

/// The state that one commit carries.
pub(crate) struct Update {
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
    pub(super) window: Option<WindowUpdate>,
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
    pub(super) fn take_content(&mut self) -> Content {
        let buffer = self.buffer.take();
        let unshown = buffer.as_ref().map(|attached| attached.commit);
        Content { buffer, unshown, feedbacks: std::mem::take(&mut self.once.feedbacks) }
    }
}

impl Desktop {
    pub(super) fn commit_surface(&mut self, id: &SurfaceId) {
        if self.config.keep_last_picture && matches!(self.surfaces[id].pending.attach, Some(None)) {
            self.keep_picture_of(id);
        }
        self.surfaces.commits += 1;
        let order = self.surfaces.commits;
        let surface = &mut self.surfaces[id];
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
            window: None,
            timing: Timing::Free,
            children: Vec::new(),
        };
        let (is_xdg, is_child) = (surface.xdg.is_some(), surface.subsurface.is_some());
        let has_children = pending.stack.len() > 1;
        let own_bounds = update.view.map(|view| Rectangle::from_size(view.size()));

        let buffer = attach.flatten();
        let lease = self.lease(id, buffer.as_ref());
        if let Some(buffer) = buffer {
            let attached = update.buffer.insert(self.buffers.take_up(buffer, lease, commit));
            if self.config.check_buffers {
                attached.remember_pixels();
            }
            if is_xdg || is_child {
                self.last_picture.outdate();
            }
        }
        if let Some(view) = update.view.filter(|view| !view.fits_scale()) {
            let View { buffer, mapping: Mapping { scale, .. } } = view;
            let message =
                format!("a {}x{} buffer is not a multiple of scale {scale}", buffer.w, buffer.h);
            self.violation(
                Rule::BufferScale,
                &self.surfaces[id].resource,
                Error::InvalidSize,
                message,
            );
        }
        if is_xdg {
            let bounds = if has_children { self.committed_bounds(id) } else { own_bounds };
            update.window = self.commit_window(id, bounds, update.buffer.is_some());
        }
        if has_children {
            update.children = self.claim_children(id);
        }
        if is_child && self.is_synchronized(id) {
            update.timing = Timing::Cached;
            update.once.wait_barrier = false;
            self.replace_cached_buffer(id, &mut update);
        }
        self.enqueue(id, update);
    }

    fn enqueue(&mut self, id: &SurfaceId, update: Update) {
        let surface = &self.surfaces[id];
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
            self.apply(id, update);
            return self.arrange();
        }
        let surface = &mut self.surfaces[id];
        surface.queue.push_back(update);
        match surface.queue.len() {
            1 => self.advance(id),
            ..=MAX_QUEUED => {}
            _ => {
                let message = format!("more than {MAX_QUEUED} commits of one surface are waiting");
                self.over_limit(&self.surfaces[id].resource, message);
            }
        }
        self.arrange();
    }

    /// Gives back a cached buffer that `update` replaces, or a client that draws faster than the
    /// parent commits would run out of buffers.
    fn replace_cached_buffer(&mut self, id: &SurfaceId, update: &mut Update) {
        if !update.attaches {
            return;
        }
        let surface = &mut self.surfaces[id];
        let mut cached =
            surface.queue.iter_mut().rev().take_while(|old| old.timing == Timing::Cached);
        if let Some(old) = cached.find(|old| old.attaches) {
            let content = old.take_content();
            old.attaches = false;
            let (client, number) = (surface.client.clone(), surface.protocol_id());
            update.damage.add_buffer(super::bounded_rectangle(0, 0, i32::MAX, i32::MAX));
            self.retire(&client, number, content);
        }
    }
}
