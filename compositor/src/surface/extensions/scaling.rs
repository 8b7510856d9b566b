//! viewporter and fractional-scale.

use smithay::utils::Rectangle;
use wayland_protocols::wp::fractional_scale::v1::server::{
    wp_fractional_scale_manager_v1::{self as scale_manager, WpFractionalScaleManagerV1},
    wp_fractional_scale_v1::WpFractionalScaleV1,
};
use wayland_protocols::wp::viewporter::server::{
    wp_viewport::{Error, Request, WpViewport},
    wp_viewporter::{self, WpViewporter},
};
use wayland_server::{DisplayHandle, Resource};

use crate::dispatch::{Init, offer};
use crate::output::Screen;
use crate::report::rules;
use crate::surface::{SurfaceId, Surfaces};
use crate::view::{Mapping, View};

pub(super) fn create_globals(display: &DisplayHandle) {
    offer::<WpViewporter>(display, 1);
    offer::<WpFractionalScaleManagerV1>(display, 1);
}

global!(WpViewporter);
requests!(WpViewporter, () => surfaces.viewporter_request(object, request, init));
requests!(WpViewport, SurfaceId => surfaces.viewport_request(object, request, data), surfaces.viewport_destroyed(object, data));
global!(WpFractionalScaleManagerV1);
requests!(WpFractionalScaleManagerV1, () => surfaces.scale_manager_request(object, request, init; screen));
requests!(WpFractionalScaleV1, SurfaceId, surfaces.fractional_scale_destroyed(object, data));

impl Surfaces {
    fn viewporter_request(
        &mut self,
        viewporter: &WpViewporter,
        request: wp_viewporter::Request,
        init: &mut Init<'_>,
    ) {
        if let wp_viewporter::Request::GetViewport { id, surface } = request {
            let viewport = init.init(id, surface.id());
            self.extend(&surface.id(), &viewport, viewporter, wp_viewporter::Error::ViewportExists);
            self[&surface.id()].extensions.viewport = Some(viewport);
        }
    }

    fn viewport_request(&mut self, viewport: &WpViewport, request: Request, id: &SurfaceId) {
        if matches!(request, Request::Destroy) {
            return;
        }
        let Some(surface) = self.get_mut(id) else {
            return self.surface_is_gone(viewport, Error::NoSurface);
        };
        let mapping = &mut surface.pending.mapping;
        match request {
            Request::SetSource { x: -1.0, y: -1.0, width: -1.0, height: -1.0 } => {
                mapping.source = None
            }
            Request::SetSource { x, y, width, height }
                if x.min(y) >= 0.0 && width.min(height) > 0.0 =>
            {
                mapping.source = Some(Rectangle::new((x, y).into(), (width, height).into()));
            }
            Request::SetDestination { width: -1, height: -1 } => mapping.destination = None,
            Request::SetDestination { width: width @ 1.., height: height @ 1.. } => {
                mapping.destination = Some((width, height).into());
            }
            _ => {
                let message = "a position is negative, or a size is not positive";
                self.report.error(viewport, Error::BadValue, message);
            }
        }
    }

    fn viewport_destroyed(&mut self, viewport: &WpViewport, id: &SurfaceId) {
        self.extension_destroyed(viewport, id);
        if let Some(surface) = self.get_mut(id) {
            surface.extensions.viewport.take_if(|known| known == viewport);
            surface.pending.mapping.source = None;
            surface.pending.mapping.destination = None;
        }
    }

    /// Checks a crop that is being applied.
    pub fn check_viewport(&self, id: &SurfaceId, mapping: &Mapping, view: Option<View>) {
        let Some(Rectangle { loc, size }) = mapping.source else { return };
        let Some(viewport) = &self[id].extensions.viewport else { return };
        let source = || format!("the source {}x{} at {},{}", size.w, size.h, loc.x, loc.y);
        if mapping.has_fractional_size() {
            let message = format!("{} has no destination, and its size is not whole", source());
            self.report.violation(&rules::viewport_source::RULE, viewport, Error::BadSize, message);
        } else if let Some(view) = view.filter(|view| !view.source_is_inside()) {
            let whole = view.uncropped();
            let message = format!("{} leaves the {}x{} buffer", source(), whole.w, whole.h);
            self.report.violation(
                &rules::viewport_source::RULE,
                viewport,
                Error::OutOfBuffer,
                message,
            );
        }
    }

    fn scale_manager_request(
        &mut self,
        manager: &WpFractionalScaleManagerV1,
        request: scale_manager::Request,
        init: &mut Init<'_>,
        screen: &Screen,
    ) {
        if let scale_manager::Request::GetFractionalScale { id, surface } = request {
            let scale = init.init(id, surface.id());
            self.extend(
                &surface.id(),
                &scale,
                manager,
                scale_manager::Error::FractionalScaleExists,
            );
            scale.preferred_scale(screen.scale_in_120ths());
            self[&surface.id()].extensions.fractional_scales.push(scale);
        }
    }

    /// Tells every surface of the output's new scale.
    pub fn announce_scale(&self, screen: &Screen, integer_changed: bool) {
        let mut surfaces: Vec<_> = self.iter().collect();
        // Equal runs must give equal traces.
        surfaces.sort_by_key(|surface| surface.protocol_id());
        for surface in surfaces {
            for object in &surface.extensions.fractional_scales {
                object.preferred_scale(screen.scale_in_120ths());
            }
            if integer_changed {
                screen.announce_integer_scale(&surface.resource);
            }
        }
    }

    fn fractional_scale_destroyed(&mut self, scale: &WpFractionalScaleV1, id: &SurfaceId) {
        self.extension_destroyed(scale, id);
        if let Some(surface) = self.get_mut(id) {
            surface.extensions.fractional_scales.retain(|known| known != scale);
        }
    }
}
