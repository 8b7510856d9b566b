//! Made-up results, which last as a driver's do: `SUBOPTIMAL` and `OUT_OF_DATE` for the rest of the
//! swapchain's life, and `SURFACE_LOST` for the rest of the surface's.

use ash::vk;
use wsitrace_channel::injection::{InjectedCall, InjectedResult};

use crate::session::{Connection, Object, Session};

#[derive(Debug, Clone, Copy)]
pub struct Injected {
    pub result: InjectedResult,
    /// It follows from an earlier injection, and uses up no order.
    pub repeated: bool,
}

impl Injected {
    pub fn is_error(self) -> bool {
        matches!(self.result, InjectedResult::OutOfDate | InjectedResult::SurfaceLost)
    }

    pub fn code(self) -> vk::Result {
        match self.result {
            InjectedResult::OutOfDate => vk::Result::ERROR_OUT_OF_DATE_KHR,
            InjectedResult::Suboptimal => vk::Result::SUBOPTIMAL_KHR,
            InjectedResult::SurfaceLost => vk::Result::ERROR_SURFACE_LOST_KHR,
            _ => vk::Result::SUCCESS,
        }
    }
}

impl Object {
    /// What an earlier injection has left on this surface or swapchain.
    pub fn repeated(self) -> Option<Injected> {
        self.lasting.map(|result| Injected { result, repeated: true })
    }
}

impl Session {
    /// What `call` on `object` gives in place of the driver's result. An order waits for an object
    /// that has not failed yet, and until `fits` says that it can be carried out.
    pub fn inject(
        &mut self,
        call: InjectedCall,
        object: Object,
        fits: impl FnOnce(Injected) -> bool,
    ) -> Option<Injected> {
        let repeated = object.repeated();
        if repeated.is_some_and(Injected::is_error) {
            return repeated;
        }
        let is_x11 = matches!(object.display, Some(Connection::X11(_)));
        let ordered = |result| Injected { result, repeated: false };
        // No driver may give a Wayland surface an extent.
        let possible = |result| result != InjectedResult::ZeroExtent || is_x11;
        let Some(result) = self.take_order(call, possible, |result| fits(ordered(result))) else {
            return repeated;
        };
        let is_hit = |other: &Object| match result {
            InjectedResult::SurfaceLost => other.surface == object.surface,
            InjectedResult::ZeroExtent => false,
            _ => (other.surface, other.number) == (object.surface, object.number),
        };
        let surfaces = self.surfaces.all().filter(|_| result == InjectedResult::SurfaceLost);
        for hit in surfaces.chain(self.swapchains.all()).filter(|other| is_hit(other)) {
            hit.lasting = Some(result);
        }
        Some(ordered(result))
    }
}
