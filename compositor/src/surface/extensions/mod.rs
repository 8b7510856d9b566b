//! Protocols that add one object to a surface.

mod color;
mod scaling;
mod syncobj;
mod timing;

use wayland_protocols::wp::color_management::v1::server::wp_color_manager_v1::WpColorManagerV1;
use wayland_protocols::wp::fractional_scale::v1::server::wp_fractional_scale_v1::WpFractionalScaleV1;
use wayland_protocols::wp::viewporter::server::wp_viewport::WpViewport;
use wayland_server::{DisplayHandle, Resource};
use wsitrace_traces::note::Clock;

use super::{SurfaceId, Surfaces};
use crate::dispatch::offer;
use crate::report::rules;
pub use color::Color;
pub use syncobj::offer_explicit_sync;

pub fn create_globals(display: &DisplayHandle, clock: Clock) {
    scaling::create_globals(display);
    timing::create_globals(display, clock);
    offer::<WpColorManagerV1>(display, 1);
}

/// The objects that extend one surface.
#[derive(Default)]
pub(super) struct Extensions {
    /// The interface of each; twice only if the error for that is tolerated.
    present: Vec<&'static str>,
    /// Where the viewport's errors go.
    viewport: Option<WpViewport>,
    fractional_scales: Vec<WpFractionalScaleV1>,
    sync: Option<Box<syncobj::SurfaceSync>>,
}

impl Surfaces {
    /// Registers `object` as the surface's one of its kind, or has `manager` raise `exists`.
    pub(super) fn extend<I: Resource>(
        &mut self,
        id: &SurfaceId,
        _object: &I,
        manager: &impl Resource,
        exists: impl Into<u32>,
    ) {
        let name = I::interface().name;
        if self[id].extensions.present.contains(&name) {
            let message = format!("wl_surface {} already has a {name}", id.protocol_id());
            self.report.violation(&rules::duplicate_extension::RULE, manager, exists, message);
        }
        self[id].extensions.present.push(name);
    }

    pub(super) fn extension_destroyed<I: Resource>(&mut self, _object: &I, id: &SurfaceId) {
        let Some(surface) = self.get_mut(id) else { return };
        let present = &mut surface.extensions.present;
        if let Some(index) = present.iter().position(|name| *name == I::interface().name) {
            present.swap_remove(index);
        }
    }

    /// Raises `code`, for a request to an object that has outlived its surface.
    pub(super) fn surface_is_gone(&self, object: &impl Resource, code: impl Into<u32>) {
        self.report.error(object, code, "its wl_surface has been destroyed");
    }
}
