//! `xdg_popup`: placement, grabs and dismissal.

use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::shell::xdg::PositionerState;
use wayland_protocols::xdg::shell::server::xdg_popup::{self, Request, XdgPopup};
use wayland_protocols::xdg::shell::server::xdg_wm_base::Error;
use wayland_protocols::xdg::shell::server::{
    xdg_positioner::XdgPositioner, xdg_surface::XdgSurface,
};
use wayland_server::Resource;

use super::{Configure, Handshake, Role, Shell, positioner};
use crate::report::rules::{popup_order, protocol_error};
use crate::surface::{MAX_DEPTH, SurfaceId};
use crate::view::bounded_point;

pub struct Popup {
    pub(super) resource: XdgPopup,
    /// Its place among all popups, in the order in which they were made.
    order: u64,
    /// `None` if it never had one, or once it has been dismissed.
    pub(super) parent: Option<SurfaceId>,
    pub(super) dismissed: bool,
    rules: PositionerState,
    /// What the last configure said.
    placement: Option<Rectangle<i32, Logical>>,
    /// Of a reposition request that the next configure answers.
    token: Option<u32>,
}

requests!(XdgPopup, SurfaceId => shell.popup_request(object, request, data), role_destroyed(object, data));

impl Shell {
    pub(super) fn popup(&self, id: &SurfaceId) -> Option<&Popup> {
        match &self.xdg(id)?.role {
            Some(Role::Popup(popup)) => Some(popup),
            _ => None,
        }
    }

    fn popup_mut(&mut self, id: &SurfaceId) -> Option<&mut Popup> {
        match &mut self.xdg_mut(id)?.role {
            Some(Role::Popup(popup)) => Some(popup),
            _ => None,
        }
    }

    fn popups_of(&self, id: &SurfaceId) -> &[SurfaceId] {
        let of_layer = || self.layers.get(id).map(|layer| &layer.popups);
        self.xdg(id).map(|xdg| &xdg.popups).or_else(of_layer).map_or(&[], Vec::as_slice)
    }

    fn popups_mut(&mut self, id: &SurfaceId) -> Option<&mut Vec<SurfaceId>> {
        let of_layer = self.layers.get_mut(id).map(|layer| &mut layer.popups);
        self.xdg.get_mut(id).map(|xdg| &mut xdg.popups).or(of_layer)
    }

    /// Makes a layer surface the parent of a popup that was made without one.
    pub(super) fn adopt_popup(&mut self, layer: &SurfaceId, id: &SurfaceId) {
        if let Some(popup) = self.popup_mut(id).filter(|it| it.parent.is_none() && !it.dismissed) {
            popup.parent = Some(layer.clone());
            self.popups_mut(layer).into_iter().for_each(|popups| popups.push(id.clone()));
        }
    }

    /// The surface, and if it is a popup its parent, and so on.
    fn popup_ancestors<'a>(&'a self, id: &'a SurfaceId) -> impl Iterator<Item = &'a SurfaceId> {
        std::iter::successors(Some(id), |id| self.popup(id)?.parent.as_ref())
    }

    /// The window that a popup hangs from, and for any other surface that surface.
    pub fn root_of<'a>(&'a self, id: &'a SurfaceId) -> &'a SurfaceId {
        self.popup_ancestors(id).last().unwrap_or(id)
    }

    /// A window and its popups, bottom to top, and where the surface of each that is mapped lies.
    pub fn origins(&self, window: &SurfaceId) -> Vec<(SurfaceId, Point<i32, Logical>)> {
        let (mut all, mut next) = (Vec::from_iter(self.is_window(window).then_some(window)), 0);
        while let Some(id) = all.get(next) {
            all.extend(self.popups_of(id));
            next += 1;
        }
        all.sort_by_key(|id| self.popup(id).map(|popup| popup.order));
        let origin = |id| Some(self.window_position(id)? - self.mapped(id)?.anchor);
        all.into_iter().filter_map(|id| Some((id.clone(), origin(id)?))).collect()
    }

    fn shell_error(&self, id: &SurfaceId, code: Error, message: &str) {
        if let Some(xdg) = self.xdg(id) {
            let is_order = code == Error::NotTheTopmostPopup;
            let rule = if is_order { &popup_order::RULE } else { &protocol_error::RULE };
            self.report.error_of(rule, &xdg.wm_base, code, message);
        }
    }

    fn complete_rules(
        &self,
        id: &SurfaceId,
        positioner: &XdgPositioner,
    ) -> Option<PositionerState> {
        let rules = positioner::rules(positioner);
        if rules.is_none() {
            self.shell_error(
                id,
                Error::InvalidPositioner,
                "the positioner lacks a size or an anchor rectangle",
            );
        }
        rules
    }

    pub(super) fn new_popup(
        &mut self,
        id: &SurfaceId,
        resource: XdgPopup,
        parent: Option<XdgSurface>,
        positioner: &XdgPositioner,
    ) {
        let rules = self.complete_rules(id, positioner).unwrap_or_default();
        let named = parent.and_then(|parent| parent.data::<SurfaceId>().cloned());
        let parent = named.clone().filter(|parent| self.has_role(parent));
        if parent != named {
            self.shell_error(
                id,
                Error::InvalidPopupParent,
                "the parent is neither a toplevel nor a popup",
            );
        }
        if let Some(parent) = &parent {
            if self.popup_ancestors(parent).count() > MAX_DEPTH {
                return self.report.over_limit(
                    &resource,
                    format!("popups are nested more than {MAX_DEPTH} deep"),
                );
            }
            if let Some(parent) = self.xdg_mut(parent) {
                parent.popups.push(id.clone());
            }
        }
        // The client may not have heard yet that the parent was dismissed.
        let too_late = parent
            .as_ref()
            .and_then(|parent| self.popup(parent))
            .is_some_and(|parent| parent.dismissed);
        self.popups_made += 1;
        let order = self.popups_made;
        if let Some(xdg) = self.xdg_mut(id) {
            let popup = Popup {
                resource,
                order,
                parent,
                dismissed: false,
                rules,
                placement: None,
                token: None,
            };
            xdg.role = Some(Role::Popup(popup));
        }
        if too_late {
            self.dismiss(id);
        }
    }

    fn popup_request(&mut self, resource: &XdgPopup, request: Request, id: &SurfaceId) {
        if self.popup(id).is_none_or(|popup| popup.resource != *resource || popup.dismissed) {
            return;
        }
        match request {
            Request::Grab { .. } => self.grab(resource, id),
            Request::Reposition { positioner, token } => {
                if let Some(rules) = self.complete_rules(id, &positioner)
                    && let Some(popup) = self.popup_mut(id)
                {
                    (popup.rules, popup.token) = (rules, Some(token));
                    self.configure_popup(id);
                }
            }
            Request::Destroy if self.xdg(id).is_some_and(|xdg| !xdg.popups.is_empty()) => {
                self.shell_error(
                    id,
                    Error::NotTheTopmostPopup,
                    "the popup was destroyed before its own popups",
                );
            }
            _ => {}
        }
    }

    fn grab(&mut self, resource: &XdgPopup, id: &SurfaceId) {
        if self.xdg(id).is_some_and(|xdg| xdg.has_content) {
            let message = "the popup is already mapped";
            return self.report.error_of(
                &popup_order::RULE,
                resource,
                xdg_popup::Error::InvalidGrab,
                message,
            );
        }
        let Some(parent) = self.popup(id).and_then(|popup| popup.parent.clone()) else { return };
        if self.grabs.contains(id) {
            return;
        }
        if self.popup(&parent).is_none() {
            self.dismiss_grabs();
        } else if self.grabs.last() != Some(&parent) {
            return self.shell_error(
                id,
                Error::NotTheTopmostPopup,
                "the parent is not the topmost grabbing popup",
            );
        }
        self.grabs.push(id.clone());
    }

    pub(super) fn popup_mapped(&mut self, id: &SurfaceId) {
        let parent = self.popup(id).and_then(|popup| self.xdg(popup.parent.as_ref()?));
        if parent.is_some_and(|parent| !parent.has_content) {
            self.shell_error(
                id,
                Error::InvalidPopupParent,
                "the popup was mapped before its parent",
            );
        }
    }

    /// Where the popup's rules put it now, relative to its parent.
    fn placement(&self, id: &SurfaceId) -> Option<Rectangle<i32, Logical>> {
        let popup = self.popup(id)?;
        let mut area = self.area;
        area.loc -= self.window_position(popup.parent.as_ref()?).unwrap_or_default();
        Some(popup.rules.get_unconstrained_geometry(area))
    }

    /// For a surface that is mapped before its first configure, where that is tolerated.
    pub(super) fn unacked_configure(&self, id: &SurfaceId) -> Configure {
        let at = self.placement(id).unwrap_or_default().loc;
        Configure { position: bounded_point(at.x, at.y), ..Default::default() }
    }

    pub(super) fn configure_popup(&mut self, id: &SurfaceId) {
        let placement = self.placement(id);
        let Some(xdg) = self.xdg_mut(id).filter(|xdg| xdg.handshake == Handshake::Done) else {
            return;
        };
        let Some(Role::Popup(popup @ Popup { dismissed: false, .. })) = &mut xdg.role else {
            return;
        };
        let Some(Rectangle { loc, size }) = placement else {
            return self.shell_error(id, Error::InvalidPopupParent, "the popup has no parent");
        };
        popup.placement = placement;
        if let Some(token) = popup.token.take() {
            popup.resource.repositioned(token);
        }
        popup.resource.configure(loc.x, loc.y, size.w, size.h);
        xdg.finish_configure(Configure {
            position: bounded_point(loc.x, loc.y),
            size,
            ..Default::default()
        });
    }

    /// Moves the reactive popups of a window whose surroundings have changed.
    pub fn reconstrain_popups(&mut self, parent: &SurfaceId) {
        for id in self.popups_of(parent).to_vec() {
            if self
                .popup(&id)
                .is_some_and(|popup| popup.rules.reactive && popup.placement != self.placement(&id))
            {
                self.configure_popup(&id);
            }
            self.reconstrain_popups(&id);
        }
    }

    pub fn dismiss_grabs(&mut self) {
        while let Some(id) = self.grabs.pop() {
            self.dismiss(&id);
        }
    }

    pub(super) fn dismiss_popups_of(&mut self, parent: &SurfaceId) {
        while let Some(id) = self.popups_mut(parent).and_then(Vec::pop) {
            self.dismiss(&id);
        }
    }

    fn dismiss(&mut self, id: &SurfaceId) {
        self.dismiss_popups_of(id);
        self.set_mapped(id, None);
        self.detach_popup(id);
        if let Some(popup) = self.popup_mut(id).filter(|popup| !popup.dismissed) {
            popup.dismissed = true;
            popup.resource.popup_done();
        }
    }

    pub(super) fn detach_popup(&mut self, id: &SurfaceId) {
        self.grabs.retain(|grab| grab != id);
        let parent = self.popup_mut(id).and_then(|popup| popup.parent.take());
        if let Some(siblings) = parent.and_then(|parent| self.popups_mut(&parent)) {
            siblings.retain(|popup| popup != id);
        }
    }
}
