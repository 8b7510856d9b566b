//! `wl_compositor`, `wl_region` and `wl_surface`.

use std::rc::Rc;

use smithay::wayland::compositor::{
    CompositorClientState, CompositorHandler, CompositorState, RegionUserData, SurfaceUserData,
    get_region_attributes,
};
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_callback::WlCallback;
use wayland_server::protocol::wl_compositor::WlCompositor;
use wayland_server::protocol::wl_region::{self, WlRegion};
use wayland_server::protocol::wl_surface::{Error, Request, WlSurface};
use wayland_server::{Client, Dispatch, DisplayHandle, Resource, WEnum, delegate_dispatch};
use wsitrace_tap::host::CommitLabel;

use super::{Surface, SurfaceId, bounded_point, bounded_rectangle};
use crate::Desktop;
use crate::clients::ClientState;
use crate::dispatch::Init;
use crate::strict::Rule;

pub(crate) fn create_globals(display: &DisplayHandle) -> CompositorState {
    CompositorState::new_v6::<Desktop>(display)
}

global!(WlCompositor);
delegate_dispatch!(Desktop: [WlCompositor: ()] => CompositorState);
requests!(WlCallback, ());

impl CompositorHandler for Desktop {
    fn compositor_state(&mut self) -> &mut CompositorState {
        &mut self.compositor
    }

    fn client_compositor_state<'a>(&self, client: &'a Client) -> &'a CompositorClientState {
        &client.get_data::<ClientState>().expect("add_client gives every client one").compositor
    }

    fn new_surface(&mut self, resource: &WlSurface) {
        let client = resource.client().and_then(|client| self.clients.state(&client));
        let surface = Surface::new(resource.clone(), client.unwrap_or_default());
        if self.screen.integer_scale() != 1 {
            self.screen.announce_integer_scale(&surface);
        }
        self.surfaces.insert(surface);
    }

    /// Commits go through our own queue, not Smithay's.
    fn commit(&mut self, _: &WlSurface) {}

    fn destroyed(&mut self, resource: &WlSurface) {
        self.surface_destroyed(&resource.id());
    }
}

impl Dispatch<WlRegion, RegionUserData> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        region: &WlRegion,
        mut request: wl_region::Request,
        data: &RegionUserData,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        use wl_region::Request::{Add, Subtract};
        if let Add { x, y, width, height } | Subtract { x, y, width, height } = &mut request {
            // Smithay asserts that sizes are not negative.
            let area = bounded_rectangle::<()>(*x, *y, *width, *height);
            (*x, *y, *width, *height) = (area.loc.x, area.loc.y, area.size.w, area.size.h);
        }
        CompositorState::request(desktop, client, region, request, data, display, init);
    }
}

impl Dispatch<WlSurface, SurfaceUserData> for Desktop {
    fn request(
        desktop: &mut Self,
        _: &Client,
        surface: &WlSurface,
        request: Request,
        _: &SurfaceUserData,
        _: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        match request {
            Request::Commit => desktop.commit_surface(&surface.id()),
            Request::Frame { callback } => {
                desktop.surfaces[&surface.id()]
                    .pending
                    .once
                    .callbacks
                    .push(init.init(callback, ()));
            }
            request => desktop.change_pending(surface, request),
        }
    }

    fn destroyed(
        desktop: &mut Self,
        client: ClientId,
        surface: &WlSurface,
        data: &SurfaceUserData,
    ) {
        <CompositorState as Dispatch<_, _, Self>>::destroyed(desktop, client, surface, data);
    }
}

impl Desktop {
    pub(super) fn change_pending(&mut self, resource: &WlSurface, request: Request) {
        let surface = &mut self.surfaces[&resource.id()];
        let pending = &mut surface.pending;
        match request {
            Request::Damage { x, y, width, height } => {
                match CommitLabel::from_damage(x, y, width, height) {
                    None => pending.damage.add_surface(bounded_rectangle(x, y, width, height)),
                    label => pending.label = label,
                }
            }
            Request::DamageBuffer { x, y, width, height } => {
                pending.damage.add_buffer(bounded_rectangle(x, y, width, height));
            }
            Request::Attach { buffer, x, y } => {
                let roleless = surface.xdg.as_ref().filter(|xdg| !xdg.was_constructed());
                let unconfigured =
                    roleless.filter(|_| buffer.is_some()).map(|xdg| xdg.resource.clone());
                pending.attach = Some(buffer);
                if resource.version() < 5 {
                    pending.once.offset = bounded_point(x, y);
                } else if (x, y) != (0, 0) {
                    let message = "since version 5 the offset belongs in wl_surface.offset";
                    self.violation(Rule::ProtocolError, resource, Error::InvalidOffset, message);
                }
                if let Some(xdg_surface) = unconfigured {
                    self.unconfigured_buffer(&xdg_surface);
                }
            }
            Request::Offset { x, y } => pending.once.offset = bounded_point(x, y),
            Request::SetInputRegion { region } => {
                pending.input_region = region.map(|region| Rc::new(get_region_attributes(&region)));
            }
            Request::SetBufferTransform { transform: WEnum::Value(transform) } => {
                pending.mapping.transform = transform.into();
            }
            Request::SetBufferTransform { transform: WEnum::Unknown(value) } => {
                let message = format!("{value} is not a transform");
                self.violation(Rule::ProtocolError, resource, Error::InvalidTransform, message);
            }
            Request::SetBufferScale { scale: scale @ 1.. } => pending.mapping.scale = scale,
            Request::SetBufferScale { scale } => {
                let message = format!("buffer scale {scale} is not positive");
                self.violation(Rule::ProtocolError, resource, Error::InvalidScale, message);
            }
            Request::Destroy
                if surface.subsurface.is_some()
                    || surface.xdg.as_ref().is_some_and(|xdg| xdg.role.is_some()) =>
            {
                let message = "the surface was destroyed before its role object";
                self.violation(Rule::RoleOrder, resource, Error::DefunctRoleObject, message);
            }
            // The opaque region is only a hint.
            _ => {}
        }
    }

    fn surface_destroyed(&mut self, id: &SurfaceId) {
        self.keep_picture_of(id);
        self.drop_role(id);
        self.leave_parent(id);
        let Some(mut surface) = self.surfaces.remove(id) else { return };
        self.scene.invalidate();
        self.input.forget(&surface.resource);

        let (client, number) = (surface.client.clone(), surface.protocol_id());
        self.retire(&client, number, surface.current.take_content());
        for mut update in surface.queue {
            self.retire(&client, number, update.take_content());
        }
        surface.pending.once.feedbacks.iter().for_each(|feedback| feedback.discarded());
        for (child, _) in surface.pending.stack.iter().filter(|(child, _)| child != id) {
            self.orphan(child);
        }
    }
}
