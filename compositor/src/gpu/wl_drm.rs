//! wl_drm, from which older clients learn the render node: Xwayland before 24.1, NVIDIA's
//! egl-wayland 1.1.10 to 1.1.13, and AMDVLK. Buffers come as dmabufs, and never by a global name.

use std::os::fd::OwnedFd;

use smithay::backend::allocator::Modifier;
use smithay::backend::allocator::dmabuf::DmabufFlags;
use wayland_protocols::wp::linux_dmabuf::zv1::server::zwp_linux_buffer_params_v1::Error as ParamsError;
use wayland_server::{Client, DisplayHandle, GlobalDispatch, New, Resource};

use super::Dmabufs;
use super::dmabuf::{Plane, Planes, Shape};
use crate::Desktop;
use crate::dispatch::{self, Init};
use protocol::wl_drm::{EVT_CAPABILITIES_SINCE, Error, Request, WlDrm};

pub(crate) mod protocol {
    #![allow(clippy::single_component_path_imports)]
    use wayland_server;
    use wayland_server::protocol::*;

    pub mod __interfaces {
        #![allow(non_upper_case_globals, clippy::undocumented_unsafe_blocks)]
        use wayland_server::protocol::__interfaces::*;
        wayland_scanner::generate_interfaces!("../assets/wayland-drm.xml");
    }
    use __interfaces::*;
    wayland_scanner::generate_server_code!("../assets/wayland-drm.xml");
}

const CAPABILITY_PRIME: u32 = 1;

pub fn offer(display: &DisplayHandle) {
    dispatch::offer::<WlDrm>(display, 2);
}

requests!(WlDrm, () => dmabufs.drm_request(object, request, init));

impl GlobalDispatch<WlDrm, ()> for Desktop {
    fn bind(
        desktop: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WlDrm>,
        _: &(),
        init: &mut Init<'_>,
    ) {
        let (drm, Some(gpu)) = (init.init(new, ()), &desktop.dmabufs.gpu) else { return };
        drm.device(gpu.device.path().to_string_lossy().into());
        // It cannot name a modifier.
        let formats = gpu.offer().into_iter().flat_map(|offer| offer.formats.iter());
        formats
            .filter(|it| it.modifier == Modifier::Invalid)
            .for_each(|it| drm.format(it.code as u32));
        if drm.version() >= EVT_CAPABILITIES_SINCE {
            drm.capabilities(CAPABILITY_PRIME);
        }
    }
}

/// All are in one dmabuf. Those after the first are there if they have a stride.
fn planes(fd: &OwnedFd, layout: [(i32, i32); 3]) -> Planes {
    let mut planes = Planes::default();
    for (index, (offset, stride)) in layout.into_iter().enumerate() {
        let (offset, stride, modifier) = (offset as u32, stride as u32, Modifier::Invalid);
        let fd = fd.try_clone().ok().filter(|_| index == 0 || stride != 0);
        planes[index] = fd.map(|fd| Plane { fd, offset, stride, modifier });
    }
    planes
}

impl Dmabufs {
    fn drm_request(&mut self, drm: &WlDrm, request: Request, init: &mut Init<'_>) {
        match request {
            // A render node needs none.
            Request::Authenticate { .. } => drm.authenticated(),
            Request::CreatePrimeBuffer {
                id,
                name,
                width,
                height,
                format,
                offset0,
                stride0,
                offset1,
                stride1,
                offset2,
                stride2,
            } => {
                let planes =
                    planes(&name, [(offset0, stride0), (offset1, stride1), (offset2, stride2)]);
                let shape =
                    Shape { size: (width, height), code: format, flags: DmabufFlags::empty() };
                match self.import_at_once(Some(planes), shape, true) {
                    Ok(dmabuf) => drop(init.init(id, dmabuf)),
                    Err((ParamsError::InvalidFormat, why)) => {
                        drm.post_error(Error::InvalidFormat, why)
                    }
                    Err((_, why)) => drm.post_error(Error::InvalidName, why),
                }
            }
            _ => {
                drm.post_error(Error::InvalidName, "a render node has no global names for buffers")
            }
        }
    }
}
