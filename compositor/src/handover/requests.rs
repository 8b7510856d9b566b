//! Gives a frame's requests to their handlers.
//!
//! wayland-server need not see a request that makes and destroys nothing, so such a one goes to
//! the very handler that it would call. Anything else, and anything that is wrong, is left for it
//! to read, and it raises the error.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use smallvec::SmallVec;
use wayland_protocols::wp::commit_timing::v1::server::wp_commit_timer_v1::WpCommitTimerV1;
use wayland_protocols::wp::fifo::v1::server::wp_fifo_v1::WpFifoV1;
use wayland_protocols::wp::linux_drm_syncobj::v1::server::wp_linux_drm_syncobj_surface_v1::WpLinuxDrmSyncobjSurfaceV1;
use wayland_server::Resource;
use wayland_server::backend::protocol::{AllowNull, Argument, ArgumentType, Interface, Message};
use wayland_server::backend::{ClientId, Handle, ObjectData, ObjectId};
use wayland_server::protocol::wl_surface::WlSurface;
use wsitrace_tap::host::is_all_read;
use wsitrace_traces::wire::{self, Frame};

use crate::clients::ClientState;

/// What drivers send to in a present. An object can be looked up only with its interface.
const OF_A_FRAME: [fn() -> &'static Interface; 4] = [
    WlSurface::interface,
    WpLinuxDrmSyncobjSurfaceV1::interface,
    WpFifoV1::interface,
    WpCommitTimerV1::interface,
];

/// One client, as wayland-server knows it.
#[derive(Clone)]
pub struct Handover {
    pub backend: Handle,
    pub client: ClientId,
    pub state: Arc<ClientState>,
}

struct Addressee<D> {
    id: ObjectId,
    version: u32,
    handler: Arc<dyn ObjectData<D>>,
}

impl Handover {
    /// Handles the first of `requests`, as many as it can, and gives their length.
    pub fn run<D: 'static>(&self, desktop: &mut D, requests: &[u8]) -> usize {
        let mut rest = requests;
        while let Some(addressee) = self.addressee(rest) {
            let before = rest.len();
            while let Some((message, size)) = self.parse(&addressee, rest) {
                let handler = addressee.handler.clone();
                handler.request(&self.backend, desktop, self.client.clone(), message);
                rest = &rest[size..];
            }
            if rest.len() == before {
                break;
            }
        }
        requests.len() - rest.len()
    }

    /// Whether the object is alive, and the client's.
    pub(super) fn owns(&self, object: ObjectId) -> bool {
        self.backend.object_info(object.clone()).is_ok()
            && self.backend.get_client(object).is_ok_and(|owner| owner == self.client)
    }

    /// Whether the tap has read every event so far.
    pub(super) fn has_no_events(&mut self) -> bool {
        !self.state.is_gone()
            && self.backend.flush(Some(self.client.clone())).is_ok()
            && is_all_read(self.state.socket)
    }

    fn addressee<D: 'static>(&self, requests: &[u8]) -> Option<Addressee<D>> {
        let number = u32::from_le_bytes(*requests.first_chunk()?);
        let id = OF_A_FRAME.iter().find_map(|interface| self.object(interface(), number))?;
        let version = self.backend.object_info(id.clone()).ok()?.version;
        Some(Addressee { handler: self.backend.get_object_data(id.clone()).ok()?, id, version })
    }

    fn object(&self, interface: &'static Interface, number: u32) -> Option<ObjectId> {
        self.backend.object_for_protocol_id(self.client.clone(), interface, number).ok()
    }

    /// The first request and its length, if it is a plain and valid one for `addressee`.
    fn parse<D>(
        &self,
        addressee: &Addressee<D>,
        requests: &[u8],
    ) -> Option<(Message<ObjectId, OwnedFd>, usize)> {
        let (sender_id, opcode) = (addressee.id.clone(), wire::opcode(requests));
        if wire::word(requests, 0) != sender_id.protocol_id() || self.state.is_gone() {
            return None;
        }
        let request = sender_id.interface().requests.get(usize::from(opcode))?;
        let size = wire::HEADER_SIZE + 4 * request.signature.len();
        let is_allowed = request.since <= addressee.version && !request.is_destructor;
        if !is_allowed || wire::frame(requests) != Frame::Whole(size) {
            return None;
        }
        let (mut args, mut interfaces) = (SmallVec::new(), request.arg_interfaces.iter());
        for (index, kind) in request.signature.iter().enumerate() {
            let word = wire::word(requests, 2 + index);
            args.push(match kind {
                ArgumentType::Int => Argument::Int(word as i32),
                ArgumentType::Uint => Argument::Uint(word),
                ArgumentType::Object(nullable) => {
                    Argument::Object(match (interfaces.next()?, word) {
                        (_, 0) if *nullable == AllowNull::Yes => ObjectId::null(),
                        (interface, number) => self.object(interface, number)?,
                    })
                }
                _ => return None,
            });
        }
        Some((Message { sender_id, opcode, args }, size))
    }
}
