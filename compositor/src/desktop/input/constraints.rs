//! pointer-constraints: a lock or a confinement holds while its window is the active one.

use smithay::input::pointer::PointerHandle;
use smithay::utils::{Logical, Physical, Point, Rectangle};
use smithay::wayland::pointer_constraints::{
    PointerConstraint, PointerConstraintsHandler, with_pointer_constraint,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::desktop::Desktop;

/// What an active constraint does to the pointer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    Free,
    Locked,
    /// The bounds, on the output, of where it may go.
    Confined(Rectangle<i32, Physical>),
}

impl PointerConstraintsHandler for Desktop {
    fn new_constraint(&mut self, surface: &WlSurface, _: &PointerHandle<Self>) {
        self.surfaces[&surface.id()].extensions.constrained = true;
        self.update_constraint();
    }

    fn cursor_position_hint(
        &mut self,
        surface: &WlSurface,
        _: &PointerHandle<Self>,
        hint: Point<f64, Logical>,
    ) {
        self.input.unlock_hint = Some((surface.clone(), hint));
    }
}

smithay::delegate_pointer_constraints!(Desktop);

impl Desktop {
    /// Whether a constraint on `surface` lets the pointer be at `point`, in its coordinates.
    fn permits(
        &self,
        surface: &WlSurface,
        constraint: &PointerConstraint,
        point: Point<f64, Logical>,
    ) -> bool {
        self.surfaces.get(&surface.id()).is_some_and(|surface| surface.accepts_input(point))
            && constraint.region().is_none_or(|region| region.contains(point.to_i32_floor()))
    }

    /// Activates or deactivates the constraint of the surface under the pointer.
    pub(in crate::desktop) fn update_constraint(&mut self) {
        let Some(((surface, origin), location)) =
            self.input.target.as_ref().zip(self.input.location)
        else {
            return;
        };
        let focused = self.window_of(&surface.id()).as_ref() == self.mapped_windows().next_back();
        with_pointer_constraint(surface, &self.input.pointer, |constraint| match constraint {
            Some(constraint) if constraint.is_active() && !focused => constraint.deactivate(),
            Some(constraint)
                if !constraint.is_active()
                    && focused
                    && self.permits(surface, &constraint, location - *origin) =>
            {
                constraint.activate();
            }
            _ => {}
        });
    }

    pub fn pointer_hold(&self) -> Hold {
        let Some((surface, origin)) = &self.input.target else { return Hold::Free };
        let known = self.surfaces.get(&surface.id()).filter(|known| known.extensions.constrained);
        let Some(view) = known.and_then(|known| known.current.view) else { return Hold::Free };
        with_pointer_constraint(surface, &self.input.pointer, |constraint| {
            match constraint.as_deref().filter(|constraint| constraint.is_active()) {
                None => Hold::Free,
                Some(PointerConstraint::Locked(_)) => Hold::Locked,
                Some(confinement) => {
                    let whole = Rectangle::from_size(view.size());
                    let parts = confinement.region().into_iter().flat_map(|region| &region.rects);
                    let bounds = parts.map(|(_, part)| *part).reduce(Rectangle::merge);
                    let mut area = bounds.and_then(|all| all.intersection(whole)).unwrap_or(whole);
                    area.loc += origin.to_i32_round();
                    Hold::Confined(area.to_physical_precise_round(self.screen.scale()))
                }
            }
        })
    }

    /// Puts a pointer that is no longer locked where its client last drew it.
    pub(in crate::desktop) fn follow_unlock_hint(&mut self) {
        if self.pointer_hold() != Hold::Locked
            && let Some((surface, hint)) = self.input.unlock_hint.take()
            && let Some((_, origin)) =
                self.input.target.as_ref().filter(|(target, _)| *target == surface)
            && self.surfaces[&surface.id()].accepts_input(hint)
        {
            self.input.location = Some(*origin + hint);
        }
    }

    /// How far towards `goal` the pointer may go.
    pub(super) fn constrain(&self, goal: Point<f64, Logical>) -> Point<f64, Logical> {
        let Some(((surface, origin), start)) = self.input.target.as_ref().zip(self.input.location)
        else {
            return goal;
        };
        with_pointer_constraint(surface, &self.input.pointer, |constraint| {
            match constraint.as_deref() {
                Some(lock @ PointerConstraint::Locked(_)) if lock.is_active() => start,
                Some(confinement) if confinement.is_active() => {
                    let permitted = |point| self.permits(surface, confinement, point - *origin);
                    if permitted(goal) {
                        return goal;
                    }
                    // One axis at a time, so that it slides along an edge.
                    let x = walk(start.x, goal.x, |x| permitted((x, start.y).into()));
                    (x, walk(start.y, goal.y, |y| permitted((x, y).into()))).into()
                }
                _ => goal,
            }
        })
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
