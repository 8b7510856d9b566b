//! The roles that put a surface on an output with no window: layer surface and lock surface.

use std::collections::VecDeque;

use super::{Set, Size};
use crate::protocol::{self, Op};
use crate::record::{Message, Object};

/// How many configures may wait for an ack before they are no longer followed.
const MAX_UNACKED: usize = 1 << 10;

#[derive(Debug)]
pub struct OutputRole {
    pub object: Object,
    /// Every configure and ack is in the trace.
    pub whole: bool,
    /// The configures that can still be acked, oldest first.
    pub unacked: VecDeque<RoleConfigure>,
    /// The last one acked since the handshake began, with the `seq` of its ack.
    pub acked: Option<(RoleConfigure, u64)>,
    /// The `seq` of the commit that last unmapped the surface.
    pub unmapped: Option<u64>,
    /// The compositor has closed the layer surface, and ignores it.
    pub closed: bool,
    /// What a layer surface has asked for. Compositors keep these across an unmap.
    pub size: Set<Size>,
    pub anchor: Set<u32>,
    pub exclusive_edge: Set<u32>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct RoleConfigure {
    pub serial: u32,
    pub seq: u64,
    pub size: Size,
}

impl OutputRole {
    pub(super) fn new(object: Object) -> Self {
        let (unacked, acked, unmapped, size, anchor, exclusive_edge) = Default::default();
        Self {
            object,
            whole: true,
            unacked,
            acked,
            unmapped,
            closed: false,
            size,
            anchor,
            exclusive_edge,
        }
    }

    pub fn is_lock(&self) -> bool {
        self.object.interface == &protocol::EXT_SESSION_LOCK_SURFACE_V1
    }

    /// Follows a message to the role object.
    pub(super) fn apply(&mut self, seq: u64, message: &Message) {
        let value = message.uint(0);
        let size = |first: usize| [first, first + 1].map(|index| i64::from(message.uint(index)));
        match message.op() {
            Op::ZwlrLayerSurfaceV1Configure | Op::ExtSessionLockSurfaceV1Configure => {
                if self.unacked.len() == MAX_UNACKED {
                    self.whole = false;
                    self.unacked.pop_front();
                }
                self.unacked.push_back(RoleConfigure { serial: value, seq, size: size(1) });
            }
            Op::ZwlrLayerSurfaceV1AckConfigure | Op::ExtSessionLockSurfaceV1AckConfigure => {
                let index = self.unacked.iter().position(|sent| sent.serial == value);
                let configure = index.and_then(|index| self.unacked.drain(..=index).next_back());
                self.acked = Some((configure.unwrap_or_default(), seq));
            }
            Op::ZwlrLayerSurfaceV1SetSize => self.size = Set { value: size(0), seq },
            Op::ZwlrLayerSurfaceV1SetAnchor => self.anchor = Set { value, seq },
            Op::ZwlrLayerSurfaceV1SetExclusiveEdge => self.exclusive_edge = Set { value, seq },
            Op::ZwlrLayerSurfaceV1Closed => self.closed = true,
            _ => {}
        }
    }

    pub(super) fn unmap(&mut self, seq: u64) {
        if !self.is_lock() {
            (self.acked, self.unmapped) = (None, Some(seq));
        }
    }
}
