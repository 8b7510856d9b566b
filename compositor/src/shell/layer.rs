//! wlr-layer-shell: wallpapers, bars and launchers, which lie below or above all windows.

use std::collections::VecDeque;

use smithay::reexports::wayland_protocols_wlr::layer_shell::v1::server::{
    zwlr_layer_shell_v1::{self as manager, Layer, ZwlrLayerShellV1},
    zwlr_layer_surface_v1::{Error, KeyboardInteractivity, Request, ZwlrLayerSurfaceV1},
};
use smithay::utils::{Logical, Point, Rectangle, SERIAL_COUNTER, Size};
use smithay::wayland::compositor::give_role;
use smithay::wayland::shell::wlr_layer::LAYER_SURFACE_ROLE;
use wayland_server::{DisplayHandle, Resource, WEnum};

use super::anchoring::Anchoring;
use super::{Configure, Mapped, Shell};
use crate::dispatch::{Init, offer};
use crate::report::rules::layer_surface::RULE;
use crate::surface::{SurfaceId, Surfaces};
use crate::view::bounded;

pub(super) fn create_global(display: &DisplayHandle) {
    offer::<ZwlrLayerShellV1>(display, 5);
}

global!(ZwlrLayerShellV1);
requests!(ZwlrLayerShellV1, () => shell.layer_shell_request(object, request, init; surfaces));
requests!(ZwlrLayerSurfaceV1, SurfaceId => shell.layer_request(object, request, data), shell_surface_destroyed(object, data));

/// Of a surface and its subsurfaces, if it has content.
type Bounds = Option<Rectangle<i32, Logical>>;

pub(super) struct LayerSurface {
    pub resource: ZwlrLayerSurfaceV1,
    pending: State,
    /// What each commit carries, by `order`, until that is applied: its state, and its bounds.
    updates: VecDeque<(u64, State, Bounds)>,
    /// `None` until its initial commit has been applied.
    current: Option<State>,
    /// The size in the last configure.
    configured: Option<Size<i32, Logical>>,
    /// The serials that can still be acked, oldest first.
    sent: VecDeque<u32>,
    acked: bool,
    /// Its commits, applied or not, have mapped it.
    has_content: bool,
    pub mapped: Option<Mapped>,
    /// Where it was put by hand, as wlcs does, whatever its anchors say.
    pub position: Option<Point<i32, Logical>>,
    pub popups: Vec<SurfaceId>,
}

#[derive(Clone, Copy, PartialEq)]
struct State {
    layer: Layer,
    keyboard: KeyboardInteractivity,
    anchoring: Anchoring,
}

impl Shell {
    fn layer_shell_request(
        &mut self,
        manager: &ZwlrLayerShellV1,
        request: manager::Request,
        init: &mut Init<'_>,
        surfaces: &mut Surfaces,
    ) {
        let manager::Request::GetLayerSurface { id, surface, layer, .. } = request else { return };
        let (resource, known) = (init.init(id, surface.id()), &mut surfaces[&surface.id()]);
        if known.in_shell || give_role(&surface, LAYER_SURFACE_ROLE).is_err() {
            return manager.post_error(manager::Error::Role, "the surface already has a role");
        }
        let layer = layer.into_result().unwrap_or_else(|_| {
            self.report.error_of(
                &RULE,
                manager,
                manager::Error::InvalidLayer,
                "that is not a layer",
            );
            Layer::Top
        });
        if known.has_buffer() {
            let message = "the surface already has a buffer attached or committed";
            self.report.error_of(&RULE, manager, manager::Error::AlreadyConstructed, message);
        }
        known.in_shell = true;
        let new = LayerSurface {
            resource,
            pending: State {
                layer,
                keyboard: KeyboardInteractivity::None,
                anchoring: Anchoring::default(),
            },
            updates: VecDeque::new(),
            current: None,
            configured: None,
            sent: VecDeque::new(),
            acked: false,
            has_content: false,
            mapped: None,
            position: None,
            popups: Vec::new(),
        };
        self.layers.insert(surface.id(), new);
        self.layer_order.push(surface.id());
    }

    fn layer_request(&mut self, resource: &ZwlrLayerSurfaceV1, request: Request, id: &SurfaceId) {
        let Some(layer) = self.layers.get_mut(id).filter(|it| it.resource == *resource) else {
            return;
        };
        let invalid =
            |code: Error, message: &str| self.report.error_of(&RULE, resource, code, message);
        let (pending, side) =
            (&mut layer.pending, |side: u32| bounded(side.min(i32::MAX as u32) as i32));
        match request {
            Request::SetSize { width, height } => {
                pending.anchoring.size = (side(width), side(height)).into()
            }
            Request::SetAnchor { anchor: WEnum::Value(anchor) } => {
                pending.anchoring.anchor = anchor
            }
            Request::SetAnchor { .. } => {
                invalid(Error::InvalidAnchor, "that is not a set of edges")
            }
            Request::SetExclusiveZone { zone } => pending.anchoring.zone = bounded(zone),
            Request::SetExclusiveEdge { edge: WEnum::Value(edge) }
                if edge.bits().count_ones() <= 1 =>
            {
                pending.anchoring.exclusive_edge = edge;
            }
            Request::SetExclusiveEdge { .. } => {
                invalid(Error::InvalidExclusiveEdge, "that is not one edge")
            }
            Request::SetMargin { top, right, bottom, left } => {
                pending.anchoring.margins =
                    [[left, right], [top, bottom]].map(|axis| axis.map(bounded));
            }
            Request::SetKeyboardInteractivity { keyboard_interactivity } => {
                match keyboard_interactivity {
                    WEnum::Value(KeyboardInteractivity::None) => {
                        pending.keyboard = KeyboardInteractivity::None
                    }
                    // Until version 4 it was a boolean.
                    _ if resource.version() < 4 => {
                        pending.keyboard = KeyboardInteractivity::Exclusive
                    }
                    WEnum::Value(keyboard) => pending.keyboard = keyboard,
                    WEnum::Unknown(_) => invalid(
                        Error::InvalidKeyboardInteractivity,
                        "that is not a kind of keyboard interactivity",
                    ),
                }
            }
            Request::SetLayer { layer: WEnum::Value(layer) } => pending.layer = layer,
            Request::SetLayer { .. } => invalid(Error::InvalidSurfaceState, "that is not a layer"),
            Request::AckConfigure { serial } => {
                layer.acked = true;
                match layer.sent.iter().position(|sent| *sent == serial) {
                    Some(index) => drop(layer.sent.drain(..=index)),
                    None => invalid(
                        Error::InvalidSurfaceState,
                        &format!("configure {serial} was never sent, or is already consumed"),
                    ),
                }
            }
            Request::GetPopup { popup } => {
                if let Some(popup) = popup.data::<SurfaceId>() {
                    self.adopt_popup(id, popup);
                }
            }
            _ => {}
        }
    }

    /// Checks a commit in the order of the client's requests, whenever it comes to be applied.
    pub(super) fn commit_layer(
        &mut self,
        id: &SurfaceId,
        order: u64,
        bounds: Bounds,
        attaches: bool,
    ) {
        let Some(layer) = self.layers.get_mut(id) else { return };
        let invalid = |code: Error, message: &str| {
            self.report.error_of(&RULE, &layer.resource, code, message)
        };
        let Anchoring { anchor, exclusive_edge, .. } = layer.pending.anchoring;
        if attaches && !layer.acked {
            invalid(Error::InvalidSurfaceState, "a buffer came before a configure was acked");
        }
        if let Some(side) = layer.pending.anchoring.unanchored_zero() {
            invalid(
                Error::InvalidSize,
                &format!("its {side} is zero, and it is not anchored to both of those edges"),
            );
        }
        if !anchor.contains(exclusive_edge) {
            invalid(Error::InvalidExclusiveEdge, "it is not anchored to its exclusive edge");
        }
        layer.updates.push_back((order, layer.pending, bounds));
        if std::mem::replace(&mut layer.has_content, bounds.is_some()) && bounds.is_none() {
            layer.acked = false;
        }
    }

    pub(super) fn layer_applied(&mut self, id: &SurfaceId, order: u64) {
        let Some(layer) = self.layers.get_mut(id) else { return };
        let Some(&(_, state, bounds)) = layer.updates.front().filter(|it| it.0 <= order) else {
            return;
        };
        layer.updates.pop_front();
        let before = layer.mapped.map(|mapped| mapped.geometry);
        if (layer.current.replace(state), before) == (Some(state), bounds) {
            return;
        }
        let (anchor, configure) = (Default::default(), Configure::default());
        layer.mapped = bounds.map(|geometry| Mapped { geometry, anchor, configure });
        match (before, bounds) {
            // It starts afresh, with another initial commit.
            (Some(_), None) => {
                (layer.current, layer.configured) = (None, None);
                self.dismiss_popups_of(id);
            }
            (None, Some(_)) => self.raise(id),
            _ => {}
        }
        self.moved.push(id.clone());
        self.arrange_layers();
    }

    pub(super) fn remove_layer(&mut self, id: &SurfaceId) {
        if self.layers.contains_key(id) {
            self.dismiss_popups_of(id);
            self.layers.remove(id);
            self.layer_order.retain(|other| other != id);
            self.moved.push(id.clone());
            self.arrange_layers();
        }
    }

    /// Sizes and places the layer surfaces, and gives windows what their exclusive zones leave.
    pub(super) fn arrange_layers(&mut self) {
        let state = |id: &SurfaceId| self.layers[id].current;
        self.layer_order.sort_by_key(|id| state(id).map(|state| state.layer as u32));
        let mut order =
            Vec::from_iter(self.layer_order.iter().filter_map(|id| Some((id.clone(), state(id)?))));
        order.sort_by_key(|(_, state)| {
            (state.anchoring.zone <= 0, std::cmp::Reverse(state.layer as u32))
        });
        let mut free = self.area;
        for (id, State { anchoring, .. }) in order {
            let Some(layer) = self.layers.get_mut(&id) else { continue };
            let place = anchoring.place(if anchoring.zone < 0 { self.area } else { free });
            if layer.configured.replace(place.size) != Some(place.size) {
                let serial = SERIAL_COUNTER.next_serial().into();
                layer.sent.push_back(serial);
                layer.resource.configure(serial, place.size.w as u32, place.size.h as u32);
            }
            if let Some(Mapped { configure, .. }) = &mut layer.mapped {
                free = anchoring.left_over(free);
                let position = layer.position.unwrap_or(place.loc);
                if std::mem::replace(&mut configure.position, position) != position {
                    self.moved.push(id.clone());
                    self.reconstrain_popups(&id);
                }
            }
        }
        self.set_work_area(free);
    }

    /// The mapped layer surfaces above the windows, or those below, bottom to top.
    pub(super) fn layers(&self, above: bool) -> impl DoubleEndedIterator<Item = &SurfaceId> {
        self.layer_order.iter().filter(move |id| {
            let layer = &self.layers[*id];
            layer
                .mapped
                .and(layer.current)
                .is_some_and(|state| matches!(state.layer, Layer::Top | Layer::Overlay) == above)
        })
    }

    /// Whether a click on it, or its being mapped, gives it the keyboard.
    pub(super) fn takes_keyboard(&self, id: &SurfaceId) -> bool {
        self.keyboard_of(id).is_some_and(|keyboard| keyboard != KeyboardInteractivity::None)
    }

    /// The layer surface that has the keyboard in place of the top window.
    pub(super) fn focused_layer(&self) -> Option<&SurfaceId> {
        let exclusive = self
            .layers(true)
            .rfind(|id| self.keyboard_of(id) == Some(KeyboardInteractivity::Exclusive));
        exclusive.or(self.clicked_layer.as_ref().filter(|id| self.takes_keyboard(id)))
    }

    fn keyboard_of(&self, id: &SurfaceId) -> Option<KeyboardInteractivity> {
        let layer = self.layers.get(id)?;
        Some(layer.mapped.and(layer.current)?.keyboard)
    }
}
