//! Where a layer surface's anchors, margins and exclusive zone put it.

use smithay::reexports::wayland_protocols_wlr::layer_shell::v1::server::zwlr_layer_surface_v1::Anchor;
use smithay::utils::{Logical, Rectangle, Size};

type Area = Rectangle<i32, Logical>;

/// The first and the last edge, across and down.
const AXES: [[Anchor; 2]; 2] = [[Anchor::Left, Anchor::Right], [Anchor::Top, Anchor::Bottom]];

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Anchoring {
    /// A side of zero stretches between its two edges.
    pub size: Size<i32, Logical>,
    pub anchor: Anchor,
    /// In the order of `AXES`.
    pub margins: [[i32; 2]; 2],
    pub zone: i32,
    /// Empty if the anchors imply it.
    pub exclusive_edge: Anchor,
}

impl Default for Anchoring {
    fn default() -> Self {
        let none = Anchor::empty();
        Self {
            size: Size::default(),
            anchor: none,
            margins: [[0; 2]; 2],
            zone: 0,
            exclusive_edge: none,
        }
    }
}

impl Anchoring {
    fn anchors(&self, axis: usize) -> [bool; 2] {
        AXES[axis].map(|edge| self.anchor.contains(edge))
    }

    /// The side that is zero, though it has no two edges to stretch between.
    pub fn unanchored_zero(&self) -> Option<&'static str> {
        let sides = [(0, self.size.w, "width"), (1, self.size.h, "height")];
        let mut zeros = sides.into_iter().filter(|(_, side, _)| *side == 0);
        zeros.find(|(axis, ..)| self.anchors(*axis) != [true; 2]).map(|(.., name)| name)
    }

    pub fn place(&self, within: Area) -> Area {
        let along = |axis: usize, start: i32, room: i32, side: i32| {
            let [first, last] = self.margins[axis];
            let side = if side == 0 { (room - first - last).max(1) } else { side };
            let offset = match self.anchors(axis) {
                [true, true] => first + (room - first - last - side) / 2,
                [true, false] => first,
                [false, true] => room - last - side,
                [false, false] => (room - side) / 2,
            };
            (start + offset, side)
        };
        let (x, w) = along(0, within.loc.x, within.size.w, self.size.w);
        let (y, h) = along(1, within.loc.y, within.size.h, self.size.h);
        Area::new((x, y).into(), (w, h).into())
    }

    /// What its exclusive zone leaves of `free`.
    pub fn left_over(&self, mut free: Area) -> Area {
        let sides = [(&mut free.loc.x, &mut free.size.w), (&mut free.loc.y, &mut free.size.h)];
        for (axis, (start, room)) in sides.into_iter().enumerate() {
            let ([before, after], across) = (self.anchors(axis), self.anchors(1 - axis));
            let implied = (before != after && across[0] == across[1]).then_some(usize::from(after));
            let named = AXES[axis].iter().position(|edge| *edge == self.exclusive_edge);
            let edge = if self.exclusive_edge.is_empty() { implied } else { named };
            if let Some(edge) = edge.filter(|_| self.zone > 0) {
                let taken = (self.zone + self.margins[axis][edge]).min(*room - 1).max(0);
                *start += if edge == 0 { taken } else { 0 };
                *room -= taken;
            }
        }
        free
    }
}
