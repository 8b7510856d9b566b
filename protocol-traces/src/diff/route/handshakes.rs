//! Configures and their acks.

use super::{Router, SurfaceId};
use crate::model::Xdg;
use crate::protocol::Op;
use crate::record::Message;

impl Router<'_> {
    pub(super) fn follow_handshake(&mut self, surface: SurfaceId, seq: u64, message: &Message) {
        match message.op() {
            Op::XdgSurfaceGetToplevel => {
                self.toplevels.insert(surface, Xdg::new(message.object));
            }
            Op::XdgToplevelDestroy => {
                self.toplevels.remove(&surface);
            }
            Op::XdgToplevelConfigure | Op::XdgSurfaceConfigure | Op::XdgSurfaceAckConfigure => {
                self.toplevels.entry(surface).and_modify(|xdg| xdg.apply(seq, message));
            }
            Op::WlSurfaceAttach if message.object_arg(0).is_none() => {
                self.toplevels.entry(surface).and_modify(|xdg| xdg.acked = None);
            }
            _ => {}
        }
    }

    /// Whether this is an ack, not yet followed, that leaves a toplevel's size as it was. Those come
    /// with changes of focus, which depend on how windows and clients interleave.
    pub(super) fn is_idle_ack(&self, surface: SurfaceId, message: &Message) -> bool {
        message.op() == Op::XdgSurfaceAckConfigure
            && self.toplevels.get(&surface).is_some_and(|xdg| {
                let new = xdg.unacked.iter().find(|sent| sent.serial == message.uint(0));
                new.zip(xdg.acked).is_some_and(|(new, (old, _))| new.size == old.size)
            })
    }
}
