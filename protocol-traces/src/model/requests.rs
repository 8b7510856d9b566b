//! What each Wayland message does to a connection.

use rustc_hash::FxHashMap;

use super::{
    Buffer, Callback, Connection, Content, Gone, Knowledge, OutputRole, Process, Rectangle, Set,
    Size, Subsurface, Surface, SyncPoint, Xdg,
};
use crate::party::Blame;
use crate::protocol::{self, Op};
use crate::record::{Direction, Message, Object, Record};
use crate::wire::FIRST_SERVER_ID;

/// How many destroyed objects are remembered, for the errors that name them.
const MAX_DESTROYED: usize = 64;

impl Surface {
    /// The requests that make an object of which a surface may have only one.
    pub const EXTENDED_BY: &[Op] = &[
        Op::WpViewporterGetViewport,
        Op::WpFifoManagerV1GetFifo,
        Op::WpCommitTimingManagerV1GetTimer,
        Op::WpTearingControlManagerV1GetTearingControl,
        Op::WpLinuxDrmSyncobjManagerV1GetSurface,
        Op::WpFractionalScaleManagerV1GetFractionalScale,
        Op::WpColorManagerV1GetSurface,
    ];
}

fn pair(message: &Message, first: usize) -> Size {
    [first, first + 1].map(|index| i64::from(message.int(index)))
}

/// A size with a side below 1 is an error, or with -1 unsets the value.
fn positive(size: Size) -> Option<Size> {
    size.iter().all(|&side| side > 0).then_some(size)
}

fn rectangle(message: &Message) -> Option<Rectangle> {
    Some(Rectangle { at: pair(message, 0), size: positive(pair(message, 2))? })
}

impl Connection {
    #[inline]
    pub(super) fn apply(
        &mut self,
        record: &Record,
        message: &Message,
        processes: &FxHashMap<u32, Process>,
        gone: &mut Vec<Gone>,
    ) {
        self.follow_parties(record, message);
        if message.spec.creates {
            self.create(message, processes);
        }
        if message.object.interface == &protocol::WL_SURFACE {
            self.surface_request(record, message);
        } else if let Some(&surface) = self.owners.get(message.object) {
            self.owned_message(record, message, surface);
        } else {
            self.other_message(record.seq, message, processes);
        }
        if message.spec.destructor {
            self.destroy(message.object, gone);
            if message.direction == Direction::Request {
                self.destroyed.truncate(MAX_DESTROYED - 1);
                self.destroyed.push_front(Set { value: message.object, seq: record.seq });
            }
        }
        self.last_ns = record.t_ns;
    }

    fn create(&mut self, message: &Message, processes: &FxHashMap<u32, Process>) -> Option<()> {
        let object = message.created()?;
        self.globals.create(message, object);
        if let Some(origin) = self.origin_of_new(message) {
            self.origins.insert(object, origin);
        }
        if object.interface == &protocol::WL_BUFFER {
            let ordered = self.ordered.remove(message.object);
            let buffer = ordered.unwrap_or_else(|| self.new_buffer(message, processes));
            self.buffers.insert(object, Buffer { object, ..buffer });
            return None;
        }
        let owner = match message.op() {
            Op::WlCompositorCreateSurface => {
                self.surfaces.insert(object, Surface::new(object, Knowledge::Whole));
                return None;
            }
            Op::WlSurfaceFrame => message.object,
            Op::XdgSurfaceGetToplevel | Op::XdgSurfaceGetPopup => {
                *self.owners.get(message.object)?
            }
            Op::XdgWmBaseGetXdgSurface => {
                let surface = self.surface_mut(message.object_arg(1)?)?;
                surface.xdg = Some(Box::new(Xdg::new(object)));
                surface.object
            }
            Op::ZwlrLayerShellV1GetLayerSurface | Op::ExtSessionLockV1GetLockSurface => {
                let surface = self.surface_mut(message.object_arg(1)?)?;
                surface.output_role = Some(Box::new(OutputRole::new(object)));
                surface.object
            }
            Op::WlSubcompositorGetSubsurface => {
                let (child, parent) = (message.object_arg(1)?, message.object_arg(2)?);
                self.leave_parent(child);
                self.surface_mut(parent)?.children.push(child);
                self.surface_mut(child)?.subsurface =
                    Some(Subsurface { object, parent, position: [0, 0], synchronized: true });
                child
            }
            op if Surface::EXTENDED_BY.contains(&op) => {
                let surface = self.surface_mut(message.object_arg(1)?)?;
                // Of duplicates, the first and the newest are enough to know.
                let same = |known: &&Object| known.interface == object.interface;
                let surplus = surface.extensions.iter().filter(same).nth(1).copied();
                surface.extensions.retain(|known| Some(*known) != surplus);
                surface.extensions.push(object);
                surface.object
            }
            _ => return None,
        };
        self.owners.insert(object, owner);
        Some(())
    }

    fn new_buffer(&self, message: &Message, processes: &FxHashMap<u32, Process>) -> Buffer {
        let width = message.spec.args.iter().position(|arg| arg.name == "width");
        let size = match message.op() {
            Op::WpSinglePixelBufferManagerV1CreateU32RgbaBuffer => Some([1, 1]),
            _ => width.and_then(|index| positive(pair(message, index))),
        };
        let swapchain = self.origin(message.object).and_then(|_| self.swapchain_origin(processes));
        Buffer { object: message.object, size, swapchain, held: false, synced_by: None }
    }

    #[inline]
    fn surface_request(&mut self, record: &Record, message: &Message) -> Option<()> {
        let (seq, sender) = (record.seq, record.sender.as_ref().filter(|it| it.library.is_some()));
        let (is_apps, in_vulkan) =
            (sender.is_some_and(|it| it.party == Blame::App), !self.calls.is_empty());
        let attached = message.object_arg(0).filter(|_| message.op() == Op::WlSurfaceAttach);
        let content = attached.map(|buffer| self.take_up(buffer, seq));
        let surface = self.surface_mut(message.object)?;
        let in_call = !is_apps && (in_vulkan || surface.swapping().is_some());
        surface.follow_swap(message.op(), seq, content);
        let (mapping, value) = (&mut surface.pending.mapping, message.int(0));
        match message.op() {
            Op::WlSurfaceCommit => {
                surface.commit(seq, record.t_ns);
                self.expect_release(message.object);
            }
            Op::WlSurfaceDamage | Op::WlSurfaceDamageBuffer => surface.pending.damage = Some(seq),
            Op::WlSurfaceAttach => surface.attach(seq, content),
            Op::WlSurfaceFrame => {
                surface.request_frame(Callback { object: message.created()?, in_call })
            }
            Op::WlSurfaceSetBufferScale if value > 0 => mapping.scale = Set { value, seq },
            Op::WlSurfaceSetBufferTransform => mapping.transform = Set { value, seq },
            _ => {}
        }
        Some(())
    }

    fn take_up(&mut self, buffer: Object, attached: u64) -> Content {
        let mut content = Content { buffer, size: None, attached, of_swapchain: false };
        if let Some(known) = self.buffers.get_mut(buffer) {
            known.held = true;
            (content.size, content.of_swapchain) = (known.size, known.swapchain.is_some());
        }
        content
    }

    /// A message to an object that belongs to `owner`.
    fn owned_message(&mut self, record: &Record, message: &Message, owner: Object) -> Option<()> {
        let seq = record.seq;
        if message.op() == Op::WlSubsurfaceDestroy {
            return self.leave_parent(owner);
        }
        let surface = self.surfaces.get_mut(owner)?;
        let pending = &mut surface.pending;
        let point = || {
            let value = u64::from(message.uint(1)) << 32 | u64::from(message.uint(2));
            Some(SyncPoint { seq, timeline: message.object_arg(0), value })
        };
        match message.op() {
            Op::WlCallbackDone => {
                surface.answer_frame(message.object, Set { value: record.t_ns, seq })
            }
            Op::WpFifoV1WaitBarrier => pending.waits_for_barrier = true,
            Op::WpCommitTimerV1SetTimestamp => pending.is_timed = true,
            Op::WpLinuxDrmSyncobjSurfaceV1SetAcquirePoint => pending.acquire = point(),
            Op::WpLinuxDrmSyncobjSurfaceV1SetReleasePoint => pending.release = point(),
            Op::WpLinuxDrmSyncobjSurfaceV1Destroy => {
                (pending.acquire, pending.release) = (None, None)
            }
            Op::WpViewportSetSource => {
                pending.mapping.source = Set { value: rectangle(message), seq }
            }
            Op::WpViewportSetDestination => {
                pending.mapping.destination = Set { value: positive(pair(message, 0)), seq };
            }
            Op::WpViewportDestroy => {
                pending.mapping.source = Set { value: None, seq };
                pending.mapping.destination = Set { value: None, seq };
            }
            Op::WlSubsurfaceSetPosition => surface.subsurface.as_mut()?.position = pair(message, 0),
            Op::WlSubsurfaceSetSync => surface.subsurface.as_mut()?.synchronized = true,
            Op::WlSubsurfaceSetDesync => surface.subsurface.as_mut()?.synchronized = false,
            Op::XdgSurfaceSetWindowGeometry => {
                pending.geometry = Set { value: Some(rectangle(message)?), seq };
            }
            Op::XdgSurfaceDestroy => {
                surface.xdg.take_if(|xdg| xdg.object == message.object)?;
                pending.geometry = Set::default();
            }
            _ if surface.output_role.as_ref().is_some_and(|it| it.object == message.object) => {
                surface.output_role.as_mut()?.apply(seq, message);
                surface.output_role.take_if(|_| message.spec.destructor);
            }
            op => {
                let object = message.object;
                let xdg = surface.xdg.as_mut();
                xdg.filter(|xdg| xdg.object == object || xdg.role == Some(object))?
                    .apply(seq, message);
                if matches!(op, Op::XdgToplevelDestroy | Op::XdgPopupDestroy) {
                    pending.geometry = Set::default();
                }
            }
        }
        Some(())
    }

    fn other_message(&mut self, seq: u64, message: &Message, processes: &FxHashMap<u32, Process>) {
        match message.op() {
            Op::WlBufferRelease => {
                self.buffers.get_mut(message.object).into_iter().for_each(|it| it.held = false);
            }
            Op::ZwpLinuxBufferParamsV1Create => {
                self.ordered.insert(message.object, self.new_buffer(message, processes));
            }
            Op::WlDisplayDeleteId => self.deleted(message.uint(0)),
            Op::WlRegistryGlobal => {
                self.globals.announce(seq, message);
                self.offers_color |= message.string(1) == protocol::WP_COLOR_MANAGER_V1.name
            }
            Op::WlCompositorCreateSurface
            | Op::WpPresentationFeedback
            | Op::XdgWmBaseGetXdgSurface
            | Op::WlSubcompositorGetSubsurface => {}
            op if Surface::EXTENDED_BY.contains(&op) => {}
            _ => {
                for object in message.objects().filter(|it| it.interface == &protocol::WL_SURFACE) {
                    self.surfaces
                        .get_mut(object)
                        .into_iter()
                        .for_each(|it| it.may_have_role = true);
                }
            }
        }
    }

    fn destroy(&mut self, object: Object, gone: &mut Vec<Gone>) {
        if object.id >= FIRST_SERVER_ID {
            self.origins.remove(object);
            self.parties.makers.remove(object);
        }
        if let Some(owner) = self.owners.remove(object) {
            if let Some(surface) = self.surfaces.get_mut(owner) {
                surface.extensions.retain(|extension| *extension != object);
            }
        } else if object.interface == &protocol::WL_SURFACE {
            self.leave_parent(object);
            self.surfaces.remove(object);
            gone.push(Gone::Surface(object.into()));
        } else {
            self.buffers.remove(object);
            self.ordered.remove(object);
        }
    }

    fn deleted(&mut self, id: u32) {
        self.origins.remove_id(id);
        self.parties.makers.remove_id(id);
        // An older log does not show the answer to a callback that the client has let go of.
        if let Some(&owner) = self.owners.by_id(id)
            && let Some(surface) = self.surfaces.get_mut(owner)
        {
            surface.take_callback(id);
        }
    }

    fn leave_parent(&mut self, child: Object) -> Option<()> {
        let parent = self.surfaces.get_mut(child)?.subsurface.take()?.parent;
        self.surfaces.get_mut(parent)?.children.retain(|other| *other != child);
        Some(())
    }
}
