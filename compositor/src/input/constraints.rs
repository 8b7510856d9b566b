//! pointer-constraints: a lock or a confinement holds while its window is the active one.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::{RegionAttributes, get_region_attributes};
use wayland_protocols::wp::pointer_constraints::zv1::server::{
    zwp_confined_pointer_v1::{self as confined, ZwpConfinedPointerV1},
    zwp_locked_pointer_v1::{self as locked, ZwpLockedPointerV1},
    zwp_pointer_constraints_v1::{Error, Lifetime, Request, ZwpPointerConstraintsV1},
};
use wayland_server::backend::ObjectId;
use wayland_server::{Resource, WEnum};

use super::Input;
use crate::backend::Hold;
use crate::dispatch::Init;
use crate::scene::{Layout, Scene};
use crate::shell::Shell;
use crate::surface::{SurfaceId, Surfaces};

pub(crate) struct Constraint {
    object: Object,
    persistent: bool,
    current: State,
    pending: State,
    /// What each commit carries, by its `order`, until that is applied.
    committed: VecDeque<(u64, State)>,
}

#[derive(Clone, Default)]
struct State {
    region: Option<RegionAttributes>,
    /// Where a locked pointer should be once it is let go.
    hint: Option<Point<f64, Logical>>,
}

enum Object {
    Lock(ZwpLockedPointerV1),
    Confinement(ZwpConfinedPointerV1),
}

impl Object {
    fn id(&self) -> ObjectId {
        match self {
            Self::Lock(lock) => lock.id(),
            Self::Confinement(confinement) => confinement.id(),
        }
    }

    fn announce(&self, active: bool) {
        match (self, active) {
            (Self::Lock(lock), true) => lock.locked(),
            (Self::Lock(lock), false) => lock.unlocked(),
            (Self::Confinement(confinement), true) => confinement.confined(),
            (Self::Confinement(confinement), false) => confinement.unconfined(),
        }
    }
}

global!(ZwpPointerConstraintsV1);
requests!(ZwpPointerConstraintsV1, () => input.constraints_request(object, request, init; surfaces, shell, scene));
requests!(ZwpLockedPointerV1, SurfaceId => input.lock_request(object, request, data), constraint_destroyed(object, data));
requests!(ZwpConfinedPointerV1, SurfaceId => input.confinement_request(object, request, data), constraint_destroyed(object, data));

impl Input {
    fn constraints_request(
        &mut self,
        manager: &ZwpPointerConstraintsV1,
        request: Request,
        init: &mut Init<'_>,
        surfaces: &Surfaces,
        shell: &Shell,
        scene: &Scene,
    ) {
        let (object, surface, region, lifetime) = match request {
            Request::LockPointer { id, surface, region, lifetime, .. } => {
                (Object::Lock(init.init(id, surface.id())), surface, region, lifetime)
            }
            Request::ConfinePointer { id, surface, region, lifetime, .. } => {
                (Object::Confinement(init.init(id, surface.id())), surface, region, lifetime)
            }
            _ => return,
        };
        let Entry::Vacant(slot) = self.constraints.entry(surface.id()) else {
            let message = "the surface already has a lock or a confinement";
            return self.report.error(manager, Error::AlreadyConstrained, message);
        };
        let persistent = lifetime == WEnum::Value(Lifetime::Persistent);
        let current = State { region: region.as_ref().map(get_region_attributes), hint: None };
        let (pending, committed) = (current.clone(), VecDeque::new());
        slot.insert(Constraint { object, persistent, current, pending, committed });
        self.update_constraint(Layout { surfaces, shell, scene });
    }

    fn lock_request(
        &mut self,
        lock: &ZwpLockedPointerV1,
        request: locked::Request,
        id: &SurfaceId,
    ) {
        let Some(pending) = self.pending(lock, id) else { return };
        match request {
            locked::Request::SetRegion { region } => {
                pending.region = region.as_ref().map(get_region_attributes)
            }
            locked::Request::SetCursorPositionHint { surface_x, surface_y } => {
                pending.hint = Some((surface_x, surface_y).into())
            }
            _ => {}
        }
    }

    fn confinement_request(
        &mut self,
        confinement: &ZwpConfinedPointerV1,
        request: confined::Request,
        id: &SurfaceId,
    ) {
        if let confined::Request::SetRegion { region } = request
            && let Some(pending) = self.pending(confinement, id)
        {
            pending.region = region.as_ref().map(get_region_attributes);
        }
    }

    fn pending(&mut self, of: &impl Resource, id: &SurfaceId) -> Option<&mut State> {
        Some(&mut self.constraints.get_mut(id).filter(|it| it.object.id() == of.id())?.pending)
    }

    pub fn commit(&mut self, id: &SurfaceId, order: u64) {
        if let Some(constraint) = self.constraints.get_mut(id) {
            constraint.committed.push_back((order, constraint.pending.clone()));
        }
    }

    /// Follows the commit with this `order`. True if a constraint may have changed.
    pub fn applied(&mut self, id: &SurfaceId, order: u64) -> bool {
        let Some(Constraint { committed, current, .. }) = self.constraints.get_mut(id) else {
            return false;
        };
        let is_next = committed.front().is_some_and(|(next, _)| *next <= order);
        is_next
            .then(|| committed.pop_front())
            .flatten()
            .map(|(_, state)| *current = state)
            .is_some()
    }

    /// Gives where on the surface the pointer should now go, if the constraint held and said so.
    pub fn remove_constraint(
        &mut self,
        object: &ObjectId,
        id: &SurfaceId,
    ) -> Option<Point<f64, Logical>> {
        self.constraints.get(id).filter(|known| known.object.id() == *object)?;
        let gone = self.constraints.remove(id)?;
        self.constrained.take_if(|active| active == id).and(gone.current.hint)
    }

    /// Whether the constraint on a surface lets the pointer be at `point`, in its coordinates.
    fn permits(&self, id: &SurfaceId, point: Point<f64, Logical>, layout: Layout) -> bool {
        self.constraints.get(id).is_some_and(|Constraint { current, .. }| {
            layout.surfaces[id].accepts_input(point)
                && current.region.as_ref().is_none_or(|area| area.contains(point.to_i32_floor()))
        })
    }

    fn can_hold(&self, id: &SurfaceId, layout: Layout) -> bool {
        self.drag.is_none()
            && !layout.scene.hidden
            && (self.location.zip(layout.origin_of(id)))
                .is_some_and(|(location, origin)| self.permits(id, location - origin, layout))
            && layout.window_of(id).as_ref() == layout.shell.top_window()
    }

    /// Ends the active constraint if it cannot hold, and starts that of the surface under the pointer.
    pub fn update_constraint(&mut self, layout: Layout) {
        if self.constrained.as_ref().is_some_and(|id| self.can_hold(id, layout)) {
            return;
        }
        if let Some((id, constraint)) =
            self.constrained.take().and_then(|id| self.constraints.remove_entry(&id))
        {
            constraint.object.announce(false);
            self.constraints.extend(constraint.persistent.then_some((id, constraint)));
        }
        let target = self.target.as_ref().map(|(surface, _)| surface.id());
        self.constrained = target.filter(|id| self.can_hold(id, layout));
        if let Some((constraint, ..)) = self.active_constraint(layout) {
            constraint.object.announce(true);
        }
    }

    /// The constraint that holds, its surface, and that one's origin.
    fn active_constraint(
        &self,
        layout: Layout,
    ) -> Option<(&Constraint, &SurfaceId, Point<f64, Logical>)> {
        let id = self.constrained.as_ref()?;
        Some((self.constraints.get(id)?, id, layout.origin_of(id)?))
    }

    pub fn pointer_hold(&self, layout: Layout, scale: f64) -> Hold {
        let Some((constraint, id, origin)) = self.active_constraint(layout) else {
            return Hold::Free;
        };
        let (Object::Confinement(_), Some(view)) =
            (&constraint.object, layout.surfaces[id].current.view)
        else {
            return Hold::Locked;
        };
        let whole = Rectangle::from_size(view.size());
        let parts = constraint.current.region.iter().flat_map(|region| &region.rects);
        let bounds = parts.map(|(_, part)| *part).reduce(Rectangle::merge);
        let mut area = bounds.and_then(|bounds| bounds.intersection(whole)).unwrap_or(whole);
        area.loc += origin.to_i32_round();
        Hold::Confined(area.to_physical_precise_round(scale))
    }

    /// How far towards `goal` the pointer may go.
    pub fn constrain(&self, goal: Point<f64, Logical>, layout: Layout) -> Point<f64, Logical> {
        let Some(((constraint, id, origin), start)) =
            self.active_constraint(layout).zip(self.location)
        else {
            return goal;
        };
        let permitted = |point| self.permits(id, point - origin, layout);
        match constraint.object {
            Object::Lock(_) => start,
            Object::Confinement(_) if permitted(goal) => goal,
            // One axis at a time, so that it slides along an edge.
            Object::Confinement(_) => {
                let x = walk(start.x, goal.x, |x| permitted((x, start.y).into()));
                (x, walk(start.y, goal.y, |y| permitted((x, y).into()))).into()
            }
        }
    }
}

/// Goes from `at` towards `goal`, a pixel at a time, for as long as that is permitted.
fn walk(mut at: f64, goal: f64, permitted: impl Fn(f64) -> bool) -> f64 {
    while at != goal {
        let next = if (goal - at).abs() <= 1.0 { goal } else { at + (goal - at).signum() };
        if !permitted(next) {
            break;
        }
        at = next;
    }
    at
}
