//! `xdg_surface`: the configure handshake, and what a commit means for a window.

use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::give_role;
use smithay::wayland::shell::xdg::{XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE};
use wayland_protocols::xdg::shell::server::xdg_surface::{Error, Request, XdgSurface};
use wayland_protocols::xdg::shell::server::xdg_wm_base;
use wayland_server::Resource;

use super::{Configure, Handshake, Mapped, Role, WindowUpdate, Xdg};
use crate::Desktop;
use crate::dispatch::Init;
use crate::strict::Rule;
use crate::surface::{SurfaceId, bounded_rectangle};

requests!(XdgSurface, SurfaceId => xdg_surface_request, xdg_surface_destroyed);

impl Xdg {
    /// Goes back to needing an initial commit. Configures that are on their way stay valid: the
    /// client cannot tell them from the one that it will ask for.
    fn restart_handshake(&mut self) {
        self.handshake = Handshake::AwaitsCommit;
        self.acked = None;
        self.has_content = false;
    }
}

impl Desktop {
    fn xdg_surface_request(
        &mut self,
        resource: &XdgSurface,
        request: Request,
        id: &SurfaceId,
        init: &mut Init<'_>,
    ) {
        match request {
            Request::GetToplevel { id: new } => {
                let toplevel = init.init(new, id.clone());
                if self.construct(resource, id, XDG_TOPLEVEL_ROLE) {
                    self.new_toplevel(id, toplevel);
                }
            }
            Request::GetPopup { id: new, parent, positioner } => {
                let popup = init.init(new, id.clone());
                if self.construct(resource, id, XDG_POPUP_ROLE) {
                    self.new_popup(id, popup, parent, &positioner);
                }
            }
            Request::Destroy if self.xdg(id).is_some_and(|xdg| xdg.role.is_some()) => {
                let message = "the xdg_surface was destroyed before its role object";
                self.violation(Rule::RoleOrder, resource, Error::DefunctRoleObject, message);
            }
            Request::Destroy => {}
            _ if self.xdg(id).is_some_and(|xdg| !xdg.was_constructed()) => {
                let message = "the xdg_surface has no role yet";
                self.violation(Rule::ProtocolError, resource, Error::NotConstructed, message);
            }
            Request::SetWindowGeometry { x, y, width: width @ 1.., height: height @ 1.. } => {
                if let Some(xdg) = self.xdg_mut(id) {
                    xdg.requested_geometry = Some(bounded_rectangle(x, y, width, height));
                    xdg.first_geometry = None;
                }
            }
            Request::SetWindowGeometry { width, height, .. } => {
                let message = format!("the window geometry is {width}x{height}");
                self.violation(Rule::ProtocolError, resource, Error::InvalidSize, message);
            }
            Request::AckConfigure { serial } => self.ack(resource, id, serial),
            _ => {}
        }
    }

    /// Gives the surface a role, if it can take it.
    fn construct(&mut self, resource: &XdgSurface, id: &SurfaceId, role: &'static str) -> bool {
        let commits = self.surfaces.commits;
        let Some(surface) = self.surfaces.get_mut(id) else { return false };
        let Some(xdg) = &mut surface.xdg else { return false };
        if xdg.role.is_some() {
            resource
                .post_error(Error::AlreadyConstructed, "the xdg_surface already has a role object");
            return false;
        }
        if give_role(&surface.resource, role).is_err() {
            xdg.wm_base.post_error(xdg_wm_base::Error::Role, "the surface has had another role");
            return false;
        }
        xdg.constructed_after = Some(commits);
        true
    }

    fn ack(&mut self, resource: &XdgSurface, id: &SurfaceId, serial: u32) {
        let Some(xdg) = self.xdg_mut(id) else { return };
        if let Some(index) = xdg.sent.iter().position(|sent| sent.serial == serial) {
            xdg.acked = xdg.sent.drain(..=index).next_back();
        } else {
            // If this is tolerated, the buffer that follows must not be fatal instead.
            xdg.acked.get_or_insert_default();
            let message = format!("configure {serial} was never sent, or is already consumed");
            self.violation(Rule::AckSerial, resource, Error::InvalidSerial, message);
        }
    }

    fn xdg_surface_destroyed(&mut self, resource: &XdgSurface, id: &SurfaceId) {
        if self.xdg(id).is_some_and(|xdg| xdg.resource == *resource) {
            self.drop_role(id);
            self.surfaces[id].xdg = None;
        }
    }

    /// Unmaps the surface at once, because its role object has gone.
    pub(crate) fn drop_role(&mut self, id: &SurfaceId) {
        if self.xdg(id).is_none_or(|xdg| xdg.role.is_none()) {
            return;
        }
        self.keep_picture_of(id);
        self.set_mapped(id, None);
        self.dismiss_popups_of(id);
        self.detach_popup(id);
        self.shell.windows.retain(|window| window != id);
        if let Some(xdg) = self.xdg_mut(id) {
            xdg.role = None;
            (xdg.requested_geometry, xdg.first_geometry) = (None, None);
            xdg.restart_handshake();
        }
    }

    pub(crate) fn unconfigured_buffer(&self, resource: &XdgSurface) {
        let message = "a buffer came before a configure was acked";
        self.violation(Rule::BufferBeforeConfigure, resource, Error::UnconfiguredBuffer, message);
    }

    /// Checks a commit in the order of the client's requests, whenever it comes to be applied.
    pub(crate) fn commit_window(
        &mut self,
        id: &SurfaceId,
        bounds: Option<Rectangle<i32, Logical>>,
        attaches: bool,
    ) -> Option<WindowUpdate> {
        let xdg = self.xdg(id)?;
        let Some(role) = &xdg.role else {
            if !xdg.was_constructed() {
                let message = "the xdg_surface was committed before it had a role";
                self.violation(Rule::ProtocolError, &xdg.resource, Error::NotConstructed, message);
            }
            return None;
        };
        if let Role::Toplevel(toplevel) = role {
            self.check_size_limits(toplevel);
        }
        if attaches && xdg.acked.is_none() && !matches!(role, Role::Popup(popup) if popup.dismissed)
        {
            self.unconfigured_buffer(&xdg.resource);
        }
        let bounds = bounds.filter(|_| attaches || xdg.has_content || xdg.acked.is_some());
        let mapped = bounds.map(|bounds| {
            let requested =
                xdg.requested_geometry.and_then(|geometry| geometry.intersection(bounds));
            Mapped {
                geometry: requested.unwrap_or(bounds),
                anchor: requested.map_or(Point::default(), |geometry| geometry.loc),
                configure: xdg.acked.unwrap_or_default(),
            }
        });
        if let Some(mapped) = mapped.as_ref().filter(|_| !self.is_x11_screen(id)) {
            self.check_configured_size(xdg, mapped.geometry, &mapped.configure);
        }

        let xdg = self.xdg_mut(id)?;
        if xdg.requested_geometry.is_some() && xdg.first_geometry.is_none() {
            xdg.first_geometry = mapped.as_ref().map(|mapped| mapped.geometry);
        }
        if let Some(Role::Toplevel(toplevel)) = &mut xdg.role {
            toplevel.commit_size_limits();
        }
        if xdg.has_content && mapped.is_none() {
            xdg.restart_handshake();
            if let Some(Role::Toplevel(toplevel)) = &mut xdg.role {
                toplevel.reset();
            }
        } else {
            xdg.has_content = mapped.is_some();
            if xdg.handshake == Handshake::AwaitsCommit {
                self.begin_handshake(id);
            }
        }
        Some(WindowUpdate(mapped))
    }

    fn check_configured_size(
        &self,
        xdg: &Xdg,
        geometry: Rectangle<i32, Logical>,
        configure: &Configure,
    ) {
        let (has, asked) = (geometry.size, configure.size);
        let broken_state = |has: Rectangle<i32, Logical>| {
            let sides = [(has.size.w, asked.w), (has.size.h, asked.h)];
            let mut sides = sides.into_iter().filter(|(_, asked)| *asked != 0);
            if configure.fullscreen {
                sides.any(|(has, asked)| has > asked).then_some("fullscreen at no more than")
            } else {
                (configure.maximized && sides.any(|(has, asked)| has != asked))
                    .then_some("maximized at")
            }
        };
        if let Some(state) = broken_state(geometry)
            && xdg.first_geometry.is_none_or(|first| broken_state(first).is_some())
        {
            let message = format!(
                "the window is {}x{}, but is {state} {}x{}",
                has.w, has.h, asked.w, asked.h
            );
            self.violation(
                Rule::ConfigureSize,
                &xdg.wm_base,
                xdg_wm_base::Error::InvalidSurfaceState,
                message,
            );
        }
    }

    fn begin_handshake(&mut self, id: &SurfaceId) {
        let delay = self.shell.first_configure_delay;
        // Xwayland draws after one roundtrip, configured or not.
        if delay.is_zero() || self.toplevel(id).is_none() || self.is_x11_screen(id) {
            return self.first_configure(id);
        }
        let delayed = Handshake::Delayed(self.surfaces.commits);
        if let Some(xdg) = self.xdg_mut(id) {
            xdg.handshake = delayed;
        }
        let id = id.clone();
        self.later(delay, move |desktop| {
            if desktop.xdg(&id).is_some_and(|xdg| xdg.handshake == delayed) {
                desktop.first_configure(&id);
            }
        });
    }

    fn first_configure(&mut self, id: &SurfaceId) {
        let Some(xdg) = self.xdg_mut(id) else { return };
        xdg.handshake = Handshake::Done;
        match xdg.role {
            Some(Role::Toplevel(_)) => self.configure_toplevel(id),
            Some(Role::Popup(_)) => self.configure_popup(id),
            None => {}
        }
    }

    pub(crate) fn apply_window(&mut self, id: &SurfaceId, order: u64, update: WindowUpdate) {
        let Some(xdg) = self.xdg(id) else { return };
        if xdg.mapped != update.0 && xdg.role.is_some() && xdg.constructed_after < Some(order) {
            self.set_mapped(id, update.0);
        }
    }

    pub(super) fn set_mapped(&mut self, id: &SurfaceId, mapped: Option<Mapped>) {
        let Some(xdg) = self.xdg_mut(id) else { return };
        let mapped =
            mapped.filter(|_| !matches!(&xdg.role, Some(Role::Popup(popup)) if popup.dismissed));
        let before = std::mem::replace(&mut xdg.mapped, mapped);
        self.scene.invalidate();
        match (before, mapped) {
            (None, Some(_)) => self.window_mapped(id),
            (Some(_), None) => self.window_unmapped(id),
            (Some(before), Some(now)) => self.window_changed(id, before, now),
            (None, None) => {}
        }
    }
}
