//! `wl_subcompositor` and `wl_subsurface`.

use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::{SUBSURFACE_ROLE, give_role};
use wayland_server::Resource;
use wayland_server::protocol::wl_subcompositor::{self, WlSubcompositor};
use wayland_server::protocol::wl_subsurface::{self, WlSubsurface};

use super::commit::Timing;
use super::{Change, MAX_DEPTH, SurfaceId, Surfaces};
use crate::dispatch::Init;
use crate::view::bounded_point;

pub struct Subsurface {
    /// `None` once the parent has been destroyed.
    pub parent: Option<SurfaceId>,
    synchronized: bool,
}

global!(WlSubcompositor);
requests!(WlSubcompositor, () => surfaces.subcompositor_request(object, request, init));
requests!(WlSubsurface, SurfaceId => surfaces.subsurface_request(object, request, data), subsurface_destroyed(data));

impl Surfaces {
    fn subcompositor_request(
        &mut self,
        subcompositor: &WlSubcompositor,
        request: wl_subcompositor::Request,
        init: &mut Init<'_>,
    ) {
        use wl_subcompositor::Error;
        let wl_subcompositor::Request::GetSubsurface { id, surface, parent } = request else {
            return;
        };
        let (child, parent) = (surface.id(), parent.id());
        init.init(id, child.clone());
        let known = &self[&child];
        if known.subsurface.is_some()
            || known.in_shell
            || give_role(&surface, SUBSURFACE_ROLE).is_err()
        {
            return subcompositor.post_error(Error::BadSurface, "the surface already has a role");
        }
        if self.ancestors(&parent).any(|ancestor| *ancestor == child) {
            let message = "the parent is the surface itself, or one of its descendants";
            return subcompositor.post_error(Error::BadParent, message);
        }
        if self.ancestors(&parent).count() + self.height(&child) > MAX_DEPTH {
            let message = format!("subsurfaces are nested more than {MAX_DEPTH} deep");
            return self.report.over_limit(subcompositor, message);
        }
        let pending = &mut self[&parent].pending;
        pending.stack.push((child.clone(), Point::default()));
        pending.restacked = true;
        self[&child].subsurface = Some(Subsurface { parent: Some(parent), synchronized: true });
    }

    fn subsurface_request(
        &mut self,
        resource: &WlSubsurface,
        request: wl_subsurface::Request,
        id: &SurfaceId,
    ) {
        use wl_subsurface::Request;
        let subsurface = self.get_mut(id).and_then(|surface| surface.subsurface.as_mut());
        let Some(Subsurface { parent: Some(parent), synchronized }) = subsurface else { return };
        let parent = parent.clone();
        match request {
            Request::SetSync => *synchronized = true,
            Request::SetDesync => {
                *synchronized = false;
                self.free_cached(id);
            }
            Request::SetPosition { x, y } => {
                let pending = &mut self[&parent].pending;
                if let Some((_, position)) = pending.stack.iter_mut().find(|(child, _)| child == id)
                {
                    *position = bounded_point(x, y);
                    pending.restacked = true;
                }
            }
            Request::PlaceAbove { sibling } => {
                self.restack(resource, id, &parent, &sibling.id(), true)
            }
            Request::PlaceBelow { sibling } => {
                self.restack(resource, id, &parent, &sibling.id(), false)
            }
            _ => {}
        }
    }

    fn restack(
        &mut self,
        resource: &WlSubsurface,
        id: &SurfaceId,
        parent: &SurfaceId,
        sibling: &SurfaceId,
        above: bool,
    ) {
        let pending = &mut self[parent].pending;
        let index = |id| pending.stack.iter().position(|(other, _)| other == id);
        let Some((from, to)) = index(id).zip(index(sibling)).filter(|(from, to)| from != to) else {
            let message = "the reference is neither a sibling nor the parent";
            return self.report.error(resource, wl_subsurface::Error::BadSurface, message);
        };
        let entry = pending.stack.remove(from);
        pending.stack.insert(to - usize::from(from < to) + usize::from(above), entry);
        pending.restacked = true;
    }

    pub fn subsurface_destroyed(&mut self, id: &SurfaceId) {
        self.leave_parent(id);
        if let Some(surface) = self.get_mut(id) {
            surface.subsurface = None;
            self.orphan(id);
        }
    }

    /// Takes the surface out of its parent's tree, at once.
    pub(super) fn leave_parent(&mut self, id: &SurfaceId) {
        let Some(parent) = self.parent(id).cloned() else { return };
        self.changes.push_back(Change::Moved(parent.clone()));
        let parent = &mut self[&parent];
        for update in &mut parent.queue {
            update.children.retain(|(child, _)| child != id);
        }
        let queued = parent.queue.iter_mut().filter_map(|update| update.stack.as_mut());
        for stack in queued.chain([&mut parent.pending.stack, &mut parent.current.stack]) {
            stack.retain(|(child, _)| child != id);
        }
    }

    /// Lets a surface that has lost its parent go on alone.
    pub(super) fn orphan(&mut self, id: &SurfaceId) {
        let Some(surface) = self.get_mut(id) else { return };
        if let Some(subsurface) = &mut surface.subsurface {
            subsurface.parent = None;
        }
        surface.queue.iter_mut().for_each(|update| update.timing = Timing::Free);
        self.free_cached(id);
    }

    /// Applies what was cached in a tree, wherever that is no longer synchronized.
    fn free_cached(&mut self, id: &SurfaceId) {
        if self.is_synchronized(id) {
            return;
        }
        let queue = &mut self[id].queue;
        for update in queue.iter_mut().filter(|update| update.timing == Timing::Cached) {
            update.timing = Timing::Free;
        }
        self.advance(id);
        for child in self.children(id).cloned().collect::<Vec<_>>() {
            self.free_cached(&child);
        }
    }

    /// Ties what the surface's children have cached to the commit that it is making.
    pub(super) fn claim_children(&mut self, id: &SurfaceId) -> Vec<(SurfaceId, u64)> {
        let mut claimed: Vec<_> = self.children(id).map(|child| (child.clone(), 0)).collect();
        claimed.retain_mut(|(child, order)| {
            let newest_first = self[child].queue.iter_mut().rev();
            for update in newest_first.take_while(|update| update.timing == Timing::Cached) {
                update.timing = Timing::Claimed;
                *order = update.order.max(*order);
            }
            *order != 0
        });
        claimed
    }

    pub(super) fn is_synchronized(&self, id: &SurfaceId) -> bool {
        self.ancestors(id).any(|id| {
            matches!(self[id].subsurface, Some(Subsurface { parent: Some(_), synchronized: true }))
        })
    }

    fn parent(&self, id: &SurfaceId) -> Option<&SurfaceId> {
        self.get(id)?.subsurface.as_ref()?.parent.as_ref()
    }

    /// The surface, its parent, and so on to the root of its tree.
    pub fn ancestors<'a>(&'a self, id: &'a SurfaceId) -> impl Iterator<Item = &'a SurfaceId> {
        std::iter::successors(Some(id), |id| self.parent(id))
    }

    fn children<'a>(&'a self, id: &'a SurfaceId) -> impl Iterator<Item = &'a SurfaceId> {
        self[id].pending.stack.iter().map(|(child, _)| child).filter(move |child| *child != id)
    }

    fn height(&self, id: &SurfaceId) -> usize {
        1 + self.children(id).map(|child| self.height(child)).max().unwrap_or(0)
    }

    /// The bounds of a tree as its client has committed it, if it has content.
    pub fn committed_bounds(&self, id: &SurfaceId) -> Option<Rectangle<i32, Logical>> {
        let surface = &self[id];
        let own = Rectangle::from_size(surface.committed?.size());
        let children = surface.pending.stack.iter().filter(|(child, _)| child != id);
        Some(children.fold(own, |bounds, (child, position)| match self.committed_bounds(child) {
            Some(inner) => bounds.merge(Rectangle::new(inner.loc + *position, inner.size)),
            None => bounds,
        }))
    }
}
