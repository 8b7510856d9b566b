//! `xdg_positioner`.

use std::sync::Mutex;

use smithay::wayland::shell::xdg::PositionerState;
use wayland_protocols::xdg::shell::server::xdg_positioner::{
    ConstraintAdjustment, Error, Request, XdgPositioner,
};
use wayland_server::{Resource, WEnum};

use super::Shell;
use crate::view::{bounded, bounded_point, bounded_rectangle};

#[derive(Default)]
pub(super) struct Positioner(Mutex<Rules>);

#[derive(Default)]
struct Rules {
    state: PositionerState,
    has_anchor_rectangle: bool,
}

/// A copy of the positioner's rules, if they are complete.
pub(super) fn rules(positioner: &XdgPositioner) -> Option<PositionerState> {
    let rules = positioner.data::<Positioner>()?.0.lock().ok()?;
    (rules.has_anchor_rectangle && !rules.state.rect_size.is_empty()).then_some(rules.state)
}

requests!(XdgPositioner, Positioner => shell.positioner_request(object, request, data));

impl Shell {
    fn positioner_request(
        &mut self,
        resource: &XdgPositioner,
        request: Request,
        data: &Positioner,
    ) {
        let Ok(mut rules) = data.0.lock() else { return };
        let invalid = |message| self.report.error(resource, Error::InvalidInput, message);
        match request {
            Request::SetSize { width: width @ 1.., height: height @ 1.. } => {
                rules.state.rect_size = (bounded(width), bounded(height)).into();
            }
            Request::SetSize { .. } => invalid("the size is not positive"),
            Request::SetAnchorRect { x, y, width: width @ 0.., height: height @ 0.. } => {
                rules.state.anchor_rect = bounded_rectangle(x, y, width, height);
                rules.has_anchor_rectangle = true;
            }
            Request::SetAnchorRect { .. } => invalid("the anchor rectangle's size is negative"),
            Request::SetAnchor { anchor: WEnum::Value(anchor) } => {
                rules.state.anchor_edges = anchor
            }
            Request::SetAnchor { .. } => invalid("that is not an anchor"),
            Request::SetGravity { gravity: WEnum::Value(gravity) } => rules.state.gravity = gravity,
            Request::SetGravity { .. } => invalid("that is not a gravity"),
            Request::SetConstraintAdjustment { constraint_adjustment } => {
                rules.state.constraint_adjustment =
                    ConstraintAdjustment::from_bits_truncate(constraint_adjustment.into());
            }
            Request::SetOffset { x, y } => rules.state.offset = bounded_point(x, y),
            Request::SetReactive => rules.state.reactive = true,
            // The parent's future size and configure are hints.
            _ => {}
        }
    }
}
