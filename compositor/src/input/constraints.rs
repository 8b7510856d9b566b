//! pointer-constraints: a lock or a confinement holds while its window is the active one.

use smithay::utils::{Logical, Physical, Point, Rectangle};
use smithay::wayland::compositor::{RegionAttributes, get_region_attributes};
use wayland_protocols::wp::pointer_constraints::zv1::server::{
    zwp_confined_pointer_v1::{self as confined, ZwpConfinedPointerV1},
    zwp_locked_pointer_v1::{self as locked, ZwpLockedPointerV1},
    zwp_pointer_constraints_v1::{Error, Lifetime, Request, ZwpPointerConstraintsV1},
};
use wayland_server::backend::ObjectId;
use wayland_server::protocol::wl_region::WlRegion;
use wayland_server::{Resource, WEnum};

use crate::Desktop;
use crate::dispatch::Init;
use crate::strict::Rule;
use crate::surface::SurfaceId;

/// What an active constraint does to the pointer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    Free,
    Locked,
    /// The bounds, on the output, of where it may go.
    Confined(Rectangle<i32, Physical>),
}

pub(crate) struct Constraint {
    object: Object,
    persistent: bool,
    region: Option<RegionAttributes>,
    /// Where a locked pointer should be once it is let go.
    hint: Option<Point<f64, Logical>>,
}

enum Object {
    Lock(ZwpLockedPointerV1),
    Confinement(ZwpConfinedPointerV1),
}

/// The double-buffered state of the constraint whose object is `of`.
pub(crate) struct ConstraintChange {
    of: ObjectId,
    region: Option<Option<RegionAttributes>>,
    hint: Option<Point<f64, Logical>>,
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
requests!(ZwpPointerConstraintsV1, () => constraints_request);
requests!(ZwpLockedPointerV1, SurfaceId => lock_request, constraint_destroyed);
requests!(ZwpConfinedPointerV1, SurfaceId => confinement_request, constraint_destroyed);

impl Desktop {
    fn constraints_request(
        &mut self,
        manager: &ZwpPointerConstraintsV1,
        request: Request,
        _: &(),
        init: &mut Init<'_>,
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
        let slot = &mut self.surfaces[&surface.id()].extensions.constraint;
        if slot.is_some() {
            let message = "the surface already has a lock or a confinement";
            return self.violation(
                Rule::ProtocolError,
                manager,
                Error::AlreadyConstrained,
                message,
            );
        }
        let persistent = lifetime == WEnum::Value(Lifetime::Persistent);
        let region = region.as_ref().map(get_region_attributes);
        *slot = Some(Box::new(Constraint { object, persistent, region, hint: None }));
        self.update_constraint();
    }

    fn lock_request(
        &mut self,
        lock: &ZwpLockedPointerV1,
        request: locked::Request,
        id: &SurfaceId,
        _: &mut Init<'_>,
    ) {
        match request {
            locked::Request::SetRegion { region } => self.set_constraint_region(lock, id, region),
            locked::Request::SetCursorPositionHint { surface_x, surface_y } => {
                if let Some(change) = self.pending_change(lock, id) {
                    change.hint = Some((surface_x, surface_y).into());
                }
            }
            _ => {}
        }
    }

    fn confinement_request(
        &mut self,
        confinement: &ZwpConfinedPointerV1,
        request: confined::Request,
        id: &SurfaceId,
        _: &mut Init<'_>,
    ) {
        if let confined::Request::SetRegion { region } = request {
            self.set_constraint_region(confinement, id, region);
        }
    }

    fn set_constraint_region(
        &mut self,
        of: &impl Resource,
        id: &SurfaceId,
        region: Option<WlRegion>,
    ) {
        if let Some(change) = self.pending_change(of, id) {
            change.region = Some(region.as_ref().map(get_region_attributes));
        }
    }

    fn pending_change(
        &mut self,
        of: &impl Resource,
        id: &SurfaceId,
    ) -> Option<&mut ConstraintChange> {
        let of =
            self.constraint(id).map(|known| known.object.id()).filter(|own| *own == of.id())?;
        let pending = &mut self.surfaces[id].pending.once.constraint;
        pending.take_if(|change| change.of != of);
        Some(pending.get_or_insert(Box::new(ConstraintChange { of, region: None, hint: None })))
    }

    pub(crate) fn apply_constraint(&mut self, id: &SurfaceId, change: ConstraintChange) {
        let constraint = self.surfaces[id].extensions.constraint.as_mut();
        let Some(constraint) = constraint.filter(|known| known.object.id() == change.of) else {
            return;
        };
        constraint.hint = change.hint.or(constraint.hint);
        if let Some(region) = change.region {
            constraint.region = region;
            self.scene.invalidate();
        }
    }

    fn constraint_destroyed<I: Resource>(&mut self, object: &I, id: &SurfaceId) {
        let Some(surface) = self.surfaces.get_mut(id) else { return };
        let gone = surface.extensions.constraint.take_if(|known| known.object.id() == object.id());
        if let Some(gone) = gone
            && self.input.constrained.take_if(|active| active == id).is_some()
            && let Some(hint) = gone.hint.filter(|hint| surface.accepts_input(*hint))
            && let Some(origin) = self.origin_of(id)
        {
            self.move_pointer(origin + hint, None);
        }
    }

    fn constraint(&self, id: &SurfaceId) -> Option<&Constraint> {
        self.surfaces.get(id)?.extensions.constraint.as_deref()
    }

    /// Whether the constraint on a surface lets the pointer be at `point`, in its coordinates.
    fn permits(&self, id: &SurfaceId, point: Point<f64, Logical>) -> bool {
        self.constraint(id).is_some_and(|constraint| {
            self.surfaces[id].accepts_input(point)
                && constraint.region.as_ref().is_none_or(|area| area.contains(point.to_i32_floor()))
        })
    }

    fn can_hold(&self, id: &SurfaceId) -> bool {
        self.constraint(id).is_some()
            && self.input.drag.is_none()
            && !self.scene.hidden
            && self.window_of(id).as_ref() == self.mapped_windows().next_back()
            && (self.input.location.zip(self.origin_of(id)))
                .is_some_and(|(location, origin)| self.permits(id, location - origin))
    }

    /// Ends the active constraint if it cannot hold, and starts that of the surface under the pointer.
    pub(crate) fn update_constraint(&mut self) {
        if self.input.constrained.as_ref().is_some_and(|id| self.can_hold(id)) {
            return;
        }
        if let Some(surface) =
            self.input.constrained.take().and_then(|id| self.surfaces.get_mut(&id))
            && let Some(constraint) = surface.extensions.constraint.take()
        {
            constraint.object.announce(false);
            surface.extensions.constraint = constraint.persistent.then_some(constraint);
        }
        let target = self.input.target.as_ref().map(|(surface, _)| surface.id());
        self.input.constrained = target.filter(|id| self.can_hold(id));
        if let Some(constraint) = self.input.constrained.as_ref().and_then(|id| self.constraint(id))
        {
            constraint.object.announce(true);
        }
    }

    /// The constraint that holds, its surface, and that one's origin.
    fn active_constraint(&self) -> Option<(&Constraint, &SurfaceId, Point<f64, Logical>)> {
        let id = self.input.constrained.as_ref()?;
        Some((self.constraint(id)?, id, self.origin_of(id)?))
    }

    pub fn pointer_hold(&self) -> Hold {
        let Some((constraint, id, origin)) = self.active_constraint() else { return Hold::Free };
        let (Object::Confinement(_), Some(view)) =
            (&constraint.object, self.surfaces[id].current.view)
        else {
            return Hold::Locked;
        };
        let whole = Rectangle::from_size(view.size());
        let parts = constraint.region.iter().flat_map(|region| &region.rects);
        let bounds = parts.map(|(_, part)| *part).reduce(Rectangle::merge);
        let mut area = bounds.and_then(|bounds| bounds.intersection(whole)).unwrap_or(whole);
        area.loc += origin.to_i32_round();
        Hold::Confined(area.to_physical_precise_round(self.screen.scale()))
    }

    /// How far towards `goal` the pointer may go.
    pub(super) fn constrain(&self, goal: Point<f64, Logical>) -> Point<f64, Logical> {
        let Some(((constraint, id, origin), start)) =
            self.active_constraint().zip(self.input.location)
        else {
            return goal;
        };
        let permitted = |point| self.permits(id, point - origin);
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
