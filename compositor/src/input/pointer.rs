//! Which surface the pointer is over, and which follow it.

use smithay::input::pointer::{CursorImageStatus, CursorImageSurfaceData};
use smithay::utils::{Logical, Point};
use smithay::wayland::compositor::with_states;
use wayland_server::protocol::{wl_pointer, wl_surface::WlSurface};
use wayland_server::{Client, Resource};

use super::Input;
use crate::scene::Layout;
use crate::surface::{SurfaceId, Surfaces};
use crate::view::bounded_point;

impl Input {
    /// While a popup holds a grab, only its client's surfaces get the pointer.
    pub fn grab_allows(id: &SurfaceId, layout: Layout) -> bool {
        layout.shell.grabs.last().is_none_or(|popup| popup.same_client_as(id))
    }

    pub fn pointer_target(
        &self,
        point: Point<f64, Logical>,
        layout: Layout,
    ) -> Option<(WlSurface, Point<f64, Logical>)> {
        if self.drag.is_some() || layout.scene.hidden {
            return None;
        }
        match &self.pressed_on {
            Some(surface) if self.dragged_data.is_none() && layout.shell.grabs.is_empty() => {
                Some((surface.clone(), layout.origin_of(&surface.id())?))
            }
            _ => layout
                .surface_under(point)
                .filter(|(surface, _)| Self::grab_allows(&surface.id(), layout)),
        }
    }

    /// Tells the `wl_pointer` that `client` has just made that it is over one of its surfaces.
    pub(super) fn greet_pointer(&mut self, client: &Client) {
        let pointer = &self.pointer;
        if let Some(((surface, origin), location)) = self.target.as_ref().zip(self.location)
            && surface.client().as_ref() == Some(client)
            && let Some((new, serial)) =
                pointer.client_pointers(client).last().zip(pointer.last_enter())
        {
            new.enter(serial.into(), surface, location.x - origin.x, location.y - origin.y);
            if new.version() >= wl_pointer::EVT_FRAME_SINCE {
                new.frame();
            }
        }
    }

    /// A drag's icon and the cursor surface, bottom to top, and their origins.
    pub(crate) fn pointer_surfaces(
        &self,
        surfaces: &Surfaces,
    ) -> Vec<(SurfaceId, Point<i32, Logical>)> {
        let icon = self.dragged_data.as_ref().and_then(Option::as_ref);
        let cursor = match &self.cursor {
            CursorImageStatus::Surface(surface) => Some(surface),
            _ => None,
        };
        let place = |surface: &WlSurface| {
            let offset = surfaces.get(&surface.id())?.current.offset;
            let hotspot = with_states(surface, |states| {
                Some(states.data_map.get::<CursorImageSurfaceData>()?.lock().ok()?.hotspot)
            });
            let hotspot =
                hotspot.map_or(Point::default(), |hotspot| bounded_point(hotspot.x, hotspot.y));
            Some((surface.id(), self.location?.to_i32_floor() - hotspot + offset))
        };
        icon.into_iter().chain(cursor).filter_map(place).collect()
    }
}
