//! Takes `attach`, `damage` and `commit` straight from the tap.
//!
//! They are most of what a client sends, and a socket and wayland-server's dispatch cost several
//! times what handling them does. None of them makes or destroys an object, so wayland-server
//! need not know. Whatever is doubtful is left to it, and it raises the error.

use wayland_server::Resource;
use wayland_server::protocol::wl_surface::{self, Request, WlSurface};
use wsitrace_traces::wire::{self, Frame};

use crate::desktop::Desktop;

impl Desktop {
    /// Handles as many requests from the front of `bytes` as it can, and gives their length.
    pub(in crate::desktop) fn take_surface_requests(&mut self, client: u32, bytes: &[u8]) -> usize {
        let mut taken = 0;
        while let Some(surface) = self.surfaces.named(client, wire::word(&bytes[taken..], 0)) {
            let (resource, owner) = (surface.resource.clone(), surface.client.clone());
            let (id, number) = (resource.id(), surface.protocol_id());
            while wire::word(&bytes[taken..], 0) == number {
                let Frame::Whole(size) = wire::frame(&bytes[taken..]) else { return taken };
                match self.decode(&resource, &bytes[taken..taken + size]) {
                    Some(Request::Commit) if !owner.is_gone() => self.commit_surface(&id),
                    Some(request) if !owner.is_gone() => self.change_pending(&resource, request),
                    _ => return taken,
                }
                taken += size;
            }
        }
        taken
    }

    #[inline]
    fn decode(&self, surface: &WlSurface, message: &[u8]) -> Option<Request> {
        let [a, b, c, d] = [2, 3, 4, 5].map(|index| wire::word(message, index) as i32);
        let arguments = (message.len() - wire::HEADER_SIZE) / 4;
        Some(match (wire::opcode(message), arguments) {
            (wl_surface::REQ_COMMIT_OPCODE, 0) => Request::Commit,
            (wl_surface::REQ_DAMAGE_OPCODE, 4) => {
                Request::Damage { x: a, y: b, width: c, height: d }
            }
            (wl_surface::REQ_DAMAGE_BUFFER_OPCODE, 4)
                if surface.version() >= wl_surface::REQ_DAMAGE_BUFFER_SINCE =>
            {
                Request::DamageBuffer { x: a, y: b, width: c, height: d }
            }
            (wl_surface::REQ_ATTACH_OPCODE, 3) if a != 0 => {
                let buffer =
                    surface.client()?.object_from_protocol_id(&self.handle, a as u32).ok()?;
                Request::Attach { buffer: Some(buffer), x: b, y: c }
            }
            _ => return None,
        })
    }
}
