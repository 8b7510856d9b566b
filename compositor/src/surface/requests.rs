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
use wayland_server::{
    Client, Dispatch, Display, DisplayHandle, Resource, WEnum, delegate_dispatch,
};
use wsitrace_tap::host::CommitLabel;

use super::{Change, Surface, SurfaceId, Surfaces};
use crate::Desktop;
use crate::clients::ClientState;
use crate::dispatch::Init;
use crate::view::{bounded_point, bounded_rectangle};

const MOST_LISTED: usize = 256;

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
        self.surfaces.by_id.insert(resource.id(), Box::new(surface));
        if self.screen.integer_scale() != 1 {
            self.screen.announce_integer_scale(resource);
        }
        // Smithay lists all surfaces, and uses the list only to search it whenever one goes. A new
        // state, whose globals nobody sees, keeps that short.
        if self.surfaces.by_id.len().is_multiple_of(MOST_LISTED)
            && let Ok(unused) = Display::<Self>::new()
        {
            self.compositor = CompositorState::new::<Self>(&unused.handle());
        }
    }

    /// Commits go through our own queue, not Smithay's.
    fn commit(&mut self, _: &WlSurface) {}

    fn destroyed(&mut self, resource: &WlSurface) {
        self.surface_destroyed(resource);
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
        desktop.surface_request(surface, request, init);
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

impl Surfaces {
    pub fn change_pending(&mut self, resource: &WlSurface, request: Request, init: &mut Init<'_>) {
        let pending = &mut self[&resource.id()].pending;
        match request {
            Request::Frame { callback } => pending.once.callbacks.push(init.init(callback, ())),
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
                pending.attach = Some(buffer);
                if resource.version() < 5 {
                    pending.once.offset = bounded_point(x, y);
                } else if (x, y) != (0, 0) {
                    let message = "since version 5 the offset belongs in wl_surface.offset";
                    self.report.error(resource, Error::InvalidOffset, message);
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
                self.report.error(resource, Error::InvalidTransform, message);
            }
            Request::SetBufferScale { scale: scale @ 1.. } => pending.mapping.scale = scale,
            Request::SetBufferScale { scale } => {
                let message = format!("buffer scale {scale} is not positive");
                self.report.error(resource, Error::InvalidScale, message);
            }
            // The opaque region is only a hint.
            _ => {}
        }
    }

    pub fn remove(&mut self, id: &SurfaceId) {
        self.leave_parent(id);
        let Some(mut surface) = self.by_id.remove(id) else { return };
        self.with_barrier.retain(|other| other != id);
        self.blocked.retain(|other| other != id);
        self.changes.push_back(Change::Moved(id.clone()));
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
