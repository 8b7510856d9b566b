//! A surface's role: the xdg-shell handshake, or its place under a parent.

use std::collections::VecDeque;

use super::Size;
use crate::protocol::{self, Op};
use crate::record::{Arg, Message, Object};
use crate::wire;

/// How many configures may wait for an ack before they are no longer followed.
const MAX_UNACKED: usize = 1 << 14;

#[derive(Debug, Clone, Copy)]
pub struct Subsurface {
    pub object: Object,
    pub parent: Object,
    pub position: [i64; 2],
    /// Its own mode. An ancestor's can override it.
    pub synchronized: bool,
}

#[derive(Debug)]
pub struct Xdg {
    pub object: Object,
    /// Every configure and ack is in the trace.
    pub whole: bool,
    /// The `xdg_toplevel` or `xdg_popup`.
    pub role: Option<Object>,
    pub had_role: bool,
    /// The compositor has dismissed the popup.
    pub dismissed: bool,
    /// The configures that can still be acked, oldest first.
    pub unacked: VecDeque<Configure>,
    /// The last one acked since the handshake began, with the `seq` of its ack.
    pub acked: Option<(Configure, u64)>,
    /// The `seq` of the last ack, and of the commit that last unmapped the surface.
    pub last_ack: Option<u64>,
    pub unmapped: Option<u64>,
    /// A buffer has been committed since the handshake began.
    pub mapped: bool,
    /// The smallest and the largest size that the client allows; zero is no limit.
    pub limits: [Size; 2],
    next: Configure,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Configure {
    pub serial: u32,
    /// Of `xdg_surface.configure`, and of the `xdg_toplevel.configure` before it.
    pub seq: u64,
    pub toplevel_seq: u64,
    /// A side of zero is the client's to choose.
    pub size: Size,
    /// A bit for each `xdg_toplevel.state`. A log does not show them.
    states: Option<u32>,
}

impl Configure {
    pub const MAXIMIZED: u32 = 1;
    pub const FULLSCREEN: u32 = 2;
    pub const RESIZING: u32 = 3;
    pub const SUSPENDED: u32 = 9;

    pub fn has(&self, state: u32) -> bool {
        self.states.is_some_and(|states| states & 1 << state != 0)
    }
}

impl Xdg {
    pub(crate) fn new(object: Object) -> Self {
        Self {
            object,
            whole: true,
            role: None,
            had_role: false,
            dismissed: false,
            unacked: VecDeque::new(),
            acked: None,
            last_ack: None,
            unmapped: None,
            mapped: false,
            limits: Default::default(),
            next: Configure::default(),
        }
    }

    pub fn is_toplevel(&self) -> bool {
        self.role.is_some_and(|role| role.interface == &protocol::XDG_TOPLEVEL)
    }

    /// Follows a message to the `xdg_surface` or its role object.
    pub(crate) fn apply(&mut self, seq: u64, message: &Message) {
        let size = [0, 1].map(|index| i64::from(message.int(index)));
        match message.op() {
            Op::XdgSurfaceGetToplevel | Op::XdgSurfaceGetPopup => {
                (self.role, self.had_role, self.dismissed) = (message.created(), true, false);
            }
            Op::XdgToplevelDestroy | Op::XdgPopupDestroy => {
                self.role = None;
                self.restart();
            }
            Op::XdgPopupPopupDone => self.dismissed = true,
            Op::XdgToplevelSetMinSize => self.limits[0] = size,
            Op::XdgToplevelSetMaxSize => self.limits[1] = size,
            Op::XdgToplevelConfigure => {
                let states = states(message.args.get(2));
                self.next = Configure { toplevel_seq: seq, size, states, ..self.next };
            }
            Op::XdgSurfaceConfigure => {
                if self.unacked.len() == MAX_UNACKED {
                    self.whole = false;
                    self.unacked.pop_front();
                }
                self.unacked.push_back(Configure { serial: message.uint(0), seq, ..self.next });
            }
            Op::XdgSurfaceAckConfigure => {
                let index = self.unacked.iter().position(|sent| sent.serial == message.uint(0));
                let configure = index.and_then(|index| self.unacked.drain(..=index).next_back());
                self.acked = Some((configure.unwrap_or_default(), seq));
                self.last_ack = Some(seq);
            }
            _ => {}
        }
    }

    pub(super) fn commit(&mut self, seq: u64, unmaps: bool, attaches: bool) {
        if unmaps && self.mapped {
            self.unmapped = Some(seq);
            self.restart();
        }
        self.mapped |= attaches && self.role.is_some();
    }

    pub(super) fn forget_history(&mut self) {
        (self.whole, self.acked) = (false, None);
        self.unacked.clear();
    }

    /// Configures that are on their way stay valid: the client cannot tell them from new ones.
    fn restart(&mut self) {
        (self.acked, self.mapped, self.limits, self.next) = Default::default();
    }
}

fn states(arg: Option<&Arg>) -> Option<u32> {
    let Some(Arg::Array(bytes)) = arg else { return None };
    let states = (0..bytes.len() / 4).map(|index| wire::word(bytes, index));
    Some(states.filter_map(|state| 1u32.checked_shl(state)).fold(0, |all, bit| all | bit))
}
