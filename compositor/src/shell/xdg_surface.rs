//! `xdg_surface`: the configure handshake, and what a commit means for a window.

use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::give_role;
use smithay::wayland::shell::xdg::{XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE};
use wayland_protocols::xdg::shell::server::xdg_surface::{Error, Request, XdgSurface};
use wayland_protocols::xdg::shell::server::xdg_wm_base;
use wayland_server::Resource;
use wayland_server::backend::ObjectId;
use wsitrace_channel::monotonic_ns;

use super::{Configure, Handshake, Mapped, Role, Shell, Toplevel, Xdg};
use crate::dispatch::Init;
use crate::report::rules;
use crate::surface::{Surface, SurfaceId, Surfaces};
use crate::view::{bounded_point, bounded_rectangle};

requests!(XdgSurface, SurfaceId => shell.xdg_surface_request(object, request, data, init; surfaces), shell_surface_destroyed(object, data));

impl Xdg {
    /// Goes back to needing an initial commit. Configures that are on their way stay valid: the
    /// client cannot tell them from the one that it will ask for.
    fn restart_handshake(&mut self) {
        self.handshake = Handshake::AwaitsCommit;
        self.acked = None;
        self.has_content = false;
    }
}

impl Shell {
    fn xdg_surface_request(
        &mut self,
        resource: &XdgSurface,
        request: Request,
        id: &SurfaceId,
        init: &mut Init<'_>,
        surfaces: &Surfaces,
    ) {
        match request {
            Request::GetToplevel { id: new } => {
                let toplevel = init.init(new, id.clone());
                if self.construct(resource, surfaces.get(id), XDG_TOPLEVEL_ROLE) {
                    self.new_toplevel(id, toplevel);
                }
            }
            Request::GetPopup { id: new, parent, positioner } => {
                let popup = init.init(new, id.clone());
                if self.construct(resource, surfaces.get(id), XDG_POPUP_ROLE) {
                    self.new_popup(id, popup, parent, &positioner);
                }
            }
            Request::Destroy if self.has_role(id) => {
                let message = "the xdg_surface was destroyed before its role object";
                self.report.violation(
                    &rules::role_order::RULE,
                    resource,
                    Error::DefunctRoleObject,
                    message,
                );
            }
            Request::Destroy => {}
            _ if self.xdg(id).is_some_and(|xdg| !xdg.constructed) => {
                let message = "the xdg_surface has no role yet";
                self.report.error(resource, Error::NotConstructed, message);
            }
            Request::SetWindowGeometry { x, y, width: width @ 1.., height: height @ 1.. } => {
                if let Some(xdg) = self.xdg_mut(id) {
                    xdg.requested_geometry = Some(bounded_rectangle(x, y, width, height));
                    xdg.first_geometry = None;
                }
            }
            Request::SetWindowGeometry { width, height, .. } => {
                let message = format!("the window geometry is {width}x{height}");
                self.report.error(resource, Error::InvalidSize, message);
            }
            Request::AckConfigure { serial } => self.ack(resource, id, serial),
            _ => {}
        }
    }

    /// Gives the surface a role, if it can take it.
    fn construct(
        &mut self,
        resource: &XdgSurface,
        surface: Option<&Surface>,
        role: &'static str,
    ) -> bool {
        let Some(surface) = surface else { return false };
        let Some(xdg) = self.xdg_mut(&surface.resource.id()) else { return false };
        if xdg.role.is_some() {
            resource
                .post_error(Error::AlreadyConstructed, "the xdg_surface already has a role object");
            return false;
        }
        if give_role(&surface.resource, role).is_err() {
            xdg.wm_base.post_error(xdg_wm_base::Error::Role, "the surface has had another role");
            return false;
        }
        xdg.constructed = true;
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
            self.report.violation(
                &rules::ack_serial::RULE,
                resource,
                Error::InvalidSerial,
                message,
            );
        }
    }

    /// Whether `object` is the surface's `xdg_surface`, or the object of its role.
    pub fn has_object(&self, id: &SurfaceId, object: &ObjectId) -> bool {
        self.xdg(id).is_some_and(|xdg| match &xdg.role {
            _ if xdg.resource.id() == *object => true,
            Some(Role::Toplevel(toplevel)) => toplevel.resource.id() == *object,
            Some(Role::Popup(popup)) => popup.resource.id() == *object,
            None => false,
        }) || self.layers.get(id).is_some_and(|layer| layer.resource.id() == *object)
    }

    /// The surface, its `xdg_surface` or its layer surface has gone.
    pub fn remove(&mut self, id: &SurfaceId) {
        self.remove_layer(id);
        self.drop_role(id);
        self.xdg.remove(id);
    }

    /// Unmaps the surface at once, because its role object has gone.
    pub fn drop_role(&mut self, id: &SurfaceId) {
        if !self.has_role(id) {
            return;
        }
        self.set_mapped(id, None);
        self.dismiss_popups_of(id);
        self.detach_popup(id);
        if let Some(level) = self.level(id) {
            self.stack.remove(&level);
        }
        if let Some(xdg) = self.xdg_mut(id) {
            xdg.role = None;
            xdg.updates.clear();
            (xdg.requested_geometry, xdg.first_geometry) = (None, None);
            xdg.restart_handshake();
        }
    }

    /// A buffer may not even be attached before the surface has a role.
    pub fn check_attach(&self, id: &SurfaceId) {
        if let Some(xdg) = self.xdg(id).filter(|xdg| !xdg.constructed) {
            self.unconfigured_buffer(&xdg.resource);
        }
    }

    fn unconfigured_buffer(&self, resource: &XdgSurface) {
        let message = "a buffer came before a configure was acked";
        self.report.violation(
            &rules::buffer_before_configure::RULE,
            resource,
            Error::UnconfiguredBuffer,
            message,
        );
    }

    /// Checks a commit in the order of the client's requests, whenever it comes to be applied.
    pub fn commit(
        &mut self,
        id: &SurfaceId,
        order: u64,
        bounds: Option<Rectangle<i32, Logical>>,
        attaches: bool,
    ) {
        let Some(xdg) = self.xdg(id) else { return self.commit_layer(id, order, bounds, attaches) };
        let Some(role) = &xdg.role else {
            if !xdg.constructed {
                let message = "the xdg_surface was committed before it had a role";
                self.report.error(&xdg.resource, Error::NotConstructed, message);
            }
            return;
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
                configure: xdg.acked.unwrap_or_else(|| self.unacked_configure(id)),
            }
        });
        if let Some(mapped) = mapped.as_ref().filter(|_| !xdg.is_x11_screen) {
            self.check_configured_size(xdg, mapped.geometry, &mapped.configure);
        }

        let Some(xdg) = self.xdg_mut(id) else { return };
        xdg.updates.push_back((order, mapped));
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
            self.report.violation(
                &rules::configure_size::RULE,
                &xdg.wm_base,
                xdg_wm_base::Error::InvalidSurfaceState,
                message,
            );
        }
    }

    fn begin_handshake(&mut self, id: &SurfaceId) {
        let delay_ns = self.first_configure_delay.as_nanos() as u64;
        let Some(xdg) = self.xdg.get_mut(id) else { return };
        // Xwayland draws after one roundtrip, configured or not.
        if delay_ns == 0 || !matches!(xdg.role, Some(Role::Toplevel(_))) || xdg.is_x11_screen {
            return self.first_configure(id);
        }
        let free = (monotonic_ns() + delay_ns..).find(|at_ns| !self.delayed.contains_key(at_ns));
        if let Some(at_ns) = free {
            xdg.handshake = Handshake::Delayed(at_ns);
            self.delayed.insert(at_ns, id.clone());
        }
    }

    pub(super) fn first_configure(&mut self, id: &SurfaceId) {
        let Some(xdg) = self.xdg_mut(id) else { return };
        xdg.handshake = Handshake::Done;
        match xdg.role {
            Some(Role::Toplevel(_)) => self.configure_toplevel(id),
            Some(Role::Popup(_)) => self.configure_popup(id),
            None => {}
        }
    }

    /// Follows the commit with this `order`, which has now been applied.
    pub fn applied(&mut self, id: &SurfaceId, order: u64, offset: Point<i32, Logical>) {
        self.layer_applied(id, order);
        if let Some(Toplevel { position: Some(at), .. }) = self.toplevel_mut(id) {
            *at = bounded_point(at.x + offset.x, at.y + offset.y);
        }
        if let Some(xdg) = self.xdg_mut(id)
            && xdg.updates.front().is_some_and(|(next, _)| *next <= order)
            && let Some((_, mapped)) = xdg.updates.pop_front().filter(|(_, it)| *it != xdg.mapped)
        {
            self.set_mapped(id, mapped);
        }
    }

    pub(super) fn set_mapped(&mut self, id: &SurfaceId, mapped: Option<Mapped>) {
        let Some(xdg) = self.xdg_mut(id) else { return };
        let mapped =
            mapped.filter(|_| !matches!(&xdg.role, Some(Role::Popup(popup)) if popup.dismissed));
        let before = std::mem::replace(&mut xdg.mapped, mapped);
        self.moved.push(self.root_of(id).clone());
        match (before, mapped) {
            (None, Some(_)) => self.window_mapped(id),
            (Some(_), None) => self.window_unmapped(id),
            (Some(before), Some(now)) => self.window_changed(id, before, now),
            (None, None) => {}
        }
    }
}
