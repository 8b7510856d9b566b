//! `wl_shm` and its pools. Smithay's, but for a few errors, and that we may keep a pool's file.

use std::os::fd::OwnedFd;
use std::rc::Rc;

use smithay::wayland::shm::{ShmBufferUserData, ShmHandler, ShmPoolUserData, ShmState};
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm::{self, Format, WlShm};
use wayland_server::protocol::wl_shm_pool::{Request, WlShmPool};
use wayland_server::{Client, Dispatch, DisplayHandle, New, Resource, WEnum, delegate_dispatch};

use super::Surfaces;
use crate::Desktop;
use crate::dispatch::Init;

/// The formats that every renderer of ours can draw, in the order in which they are announced.
const FORMATS: [Format; 4] =
    [Format::Argb8888, Format::Xrgb8888, Format::Abgr8888, Format::Xbgr8888];

pub fn create_shm(display: &DisplayHandle) -> ShmState {
    ShmState::new::<Desktop>(display, FORMATS)
}

impl ShmHandler for Desktop {
    fn shm_state(&self) -> &ShmState {
        &self.shm
    }
}

// Smithay announces the formats in a random order, which would make equal runs differ.
global!(WlShm, |shm: &WlShm| FORMATS.into_iter().for_each(|format| shm.format(format)));
delegate_dispatch!(Desktop: [WlBuffer: ShmBufferUserData] => ShmState);
requests!(WlShmPool, ());
requests!(WlBuffer, ());

impl Surfaces {
    /// Remembers the file behind a pool or a buffer that Smithay is about to make. Only initializing
    /// an object tells its id; Smithay then does that again, with its own data.
    fn keep_file<I: Resource + 'static>(
        &mut self,
        new: New<I>,
        file: Option<Rc<OwnedFd>>,
        init: &mut Init<'_>,
    ) -> New<I>
    where
        Desktop: Dispatch<I, ()>,
    {
        let Some((files, file)) = self.buffers.files.as_mut().zip(file) else { return new };
        let object = init.init(new, ());
        files.insert(object.id(), file);
        New::wrap(object)
    }
}

impl Dispatch<WlShm, ()> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        shm: &WlShm,
        mut request: wl_shm::Request,
        _: &(),
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        if desktop.surfaces.buffers.files.is_some()
            && let wl_shm::Request::CreatePool { id, fd, size } = request
        {
            let id = desktop.surfaces.keep_file(id, fd.try_clone().ok().map(Rc::new), init);
            request = wl_shm::Request::CreatePool { id, fd, size };
        }
        ShmState::request(desktop, client, shm, request, &(), display, init);
    }
}

impl Dispatch<WlShmPool, ShmPoolUserData> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        pool: &WlShmPool,
        request: Request,
        data: &ShmPoolUserData,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        let request = match request {
            // Smithay panics on the first, and calls the second a bad stride.
            Request::Resize { size: ..=0 } => {
                return pool.post_error(wl_shm::Error::InvalidFd, "a pool cannot shrink");
            }
            Request::CreateBuffer { id, offset, width, height, stride, format } => {
                if !matches!(format, WEnum::Value(format) if FORMATS.contains(&format)) {
                    let message = format!("format {:#x} was not offered", u32::from(format));
                    return pool.post_error(wl_shm::Error::InvalidFormat, message);
                }
                let file = desktop.surfaces.buffers.file_of(&pool.id());
                let id = desktop.surfaces.keep_file(id, file, init);
                Request::CreateBuffer { id, offset, width, height, stride, format }
            }
            request => request,
        };
        ShmState::request(desktop, client, pool, request, data, display, init);
    }

    fn destroyed(desktop: &mut Self, _: ClientId, pool: &WlShmPool, _: &ShmPoolUserData) {
        desktop.surfaces.buffers.forget(&pool.id());
    }
}
