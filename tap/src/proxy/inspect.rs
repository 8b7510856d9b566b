//! Records one connection's messages, and decides which of them go on.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use smallvec::SmallVec;
use wsitrace_channel::{marks, senders};
use wsitrace_traces::file::Encoder;
use wsitrace_traces::note::Note;
use wsitrace_traces::protocol::{ArgKind, MessageSpec, Op};
use wsitrace_traces::record::{Direction, Flaw, Message};
use wsitrace_traces::redact;
use wsitrace_traces::wire::{self, Decoder, Frame};

use super::Options;
use super::format_table::FormatTables;
use super::frames::FrameCounter;
use super::pings::Pings;
use super::stream::Stream;
use super::vet::vet;
use crate::calls::{Calls, Mark};
use crate::host::{CommitLabel, Refusal};
use crate::script::Globals;
use crate::senders::Senders;

/// What all connections share.
pub(super) struct Context {
    pub calls: Calls,
    pub frames: FrameCounter,
    pub pings: Pings,
    pub options: Options,
}

#[derive(Default)]
pub struct Inspector {
    client: u32,
    pid: u32,
    decoder: Decoder,
    senders: Senders,
    format_tables: FormatTables,
    /// The layer's objects, each with its process's token once it has said hello.
    marks: SmallVec<[(u32, Option<u32>); 1]>,
    /// The registries that nobody listens to: the layer's, and those that stand in for its objects.
    deaf: SmallVec<[u32; 2]>,
    /// Descriptors received beyond those that requests have taken.
    pub spare_fds: usize,
    /// Why a request was held back from our compositor, as all later ones are.
    pub refusal: Option<Refusal>,
}

impl Inspector {
    pub fn new(client: u32, pid: u32) -> Self {
        Self { client, pid, ..Self::default() }
    }

    pub fn is_marked(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Moves every whole message of `stream` from incoming to outgoing. False if the rest can
    /// never become a message.
    pub fn pass(
        &mut self,
        direction: Direction,
        stream: &mut Stream,
        encoder: &mut Encoder,
        context: &mut Context,
    ) -> bool {
        let mut start = 0;
        let splittable = loop {
            let size = match wire::frame(&stream.incoming[start..]) {
                Frame::Whole(size) => size,
                Frame::Incomplete => break true,
                Frame::Invalid => break false,
            };
            let bytes = &mut stream.incoming[start..start + size];
            match direction {
                // A read ends at descriptors, so the offer's is the newest.
                Direction::Request if *bytes == senders::OFFER => {
                    self.spare_fds = self.spare_fds.saturating_sub(1);
                    self.senders = Senders::open(stream.fds.pop_back(), self.pid);
                }
                Direction::Request => self.request(bytes, &mut stream.outgoing, encoder, context),
                Direction::Event => {
                    self.note_format_table(bytes, &stream.fds, encoder);
                    self.event(bytes, &mut stream.outgoing, encoder, context)
                }
            }
            start += size;
        };
        if !splittable {
            let rest = &stream.incoming[start..];
            encoder.garbage(self.client, direction, Flaw::Malformed, rest);
            start = stream.incoming.len();
        }
        stream.incoming.drain(..start);
        splittable
    }

    fn request(
        &mut self,
        bytes: &[u8],
        out: &mut Vec<u8>,
        encoder: &mut Encoder,
        context: &mut Context,
    ) {
        let id = wire::word(bytes, 0);
        let sender = self.senders.of((id, wire::opcode(bytes)), encoder);
        if let Some(index) = self.marks.iter().position(|(object, _)| *object == id) {
            return self.mark(index, bytes, encoder, context);
        }
        encoder.set_sender(sender);
        let (spec, decoded) = self.record(Direction::Request, bytes, encoder, context);
        if context.options.own_compositor && self.refusal.is_none() {
            self.refusal = vet(&self.decoder, spec, bytes, self.spare_fds).err();
        }
        let Some(spec) = spec else {
            // It may take any number of descriptors.
            self.spare_fds = 0;
            let bytes = if self.refusal.is_some() { &[] } else { bytes };
            return out.extend_from_slice(bytes);
        };
        if self.spare_fds > 0 {
            let taken = spec.args.iter().filter(|arg| arg.kind == ArgKind::Fd).count();
            self.spare_fds = self.spare_fds.saturating_sub(taken);
        }
        if self.refusal.is_some() {
            return;
        }
        let frames_before = context.frames.frames();
        context.frames.observe(self.client, spec.op, bytes);
        context.pings.observe(self.client, spec.op);
        if spec.op == Op::WlSurfaceCommit && context.options.own_compositor {
            CommitLabel(encoder.seq()).append(id, out);
        }
        let frames = context.frames.frames();
        if frames > frames_before && Some(frames) == context.options.frame_limit {
            encoder.note(self.client, &Note::FrameLimit { frames });
        }
        match decoded.as_ref().and_then(bound_marks) {
            Some(object) => {
                self.marks.push((object, None));
                self.deaf.extend([id, object]);
                // The compositor must see the id used, or it would refuse the next one.
                const GET_REGISTRY: u16 = 1;
                wire::append(out, 1, GET_REGISTRY, &[object]);
            }
            None => out.extend_from_slice(bytes),
        }
    }

    fn mark(&mut self, index: usize, bytes: &[u8], encoder: &mut Encoder, context: &mut Context) {
        let (first, second) = (wire::word(bytes, 2), wire::word(bytes, 3));
        let calls = &mut context.calls;
        match (wire::opcode(bytes), self.marks[index].1) {
            (marks::HELLO, _) => {
                self.marks[index].1 = Some(first);
                calls.bind(first, second, self.client, encoder);
            }
            (marks::ENTER, Some(token)) => {
                calls.mark(token, Mark::enter(first), self.client, encoder)
            }
            (marks::LEAVE, Some(token)) => {
                calls.mark(token, Mark::leave(first), self.client, encoder)
            }
            _ => encoder.message(self.client, Direction::Request, bytes),
        }
    }

    fn event(
        &mut self,
        bytes: &mut [u8],
        out: &mut Vec<u8>,
        encoder: &mut Encoder,
        context: &mut Context,
    ) {
        if self.deaf.contains(&wire::word(bytes, 0)) {
            return;
        }
        if !context.options.globals.is_empty()
            && !self.limit_global(bytes, &context.options.globals)
        {
            return;
        }
        if let (Some(spec), _) = self.record(Direction::Event, bytes, encoder, context) {
            context.pings.observe(self.client, spec.op);
        }
        out.extend_from_slice(bytes);
    }

    fn note_format_table(&mut self, bytes: &[u8], fds: &VecDeque<OwnedFd>, encoder: &mut Encoder) {
        // Its only argument on the socket is the size.
        let spec = (bytes.len() == 12).then(|| self.decoder.identify(Direction::Event, bytes));
        if spec.flatten().is_some_and(|spec| spec.op == Op::ZwpLinuxDmabufFeedbackV1FormatTable)
            && let Some(note) = self.format_tables.note(wire::word(bytes, 2), fds.iter())
        {
            encoder.note(self.client, &note);
        }
    }

    /// Lowers the version in a `wl_registry.global`. False if the global is hidden.
    fn limit_global(&mut self, bytes: &mut [u8], globals: &Globals) -> bool {
        let spec = self.decoder.identify(Direction::Event, bytes);
        if spec.is_none_or(|spec| spec.op != Op::WlRegistryGlobal) {
            return true;
        }
        let Ok(global) = self.decoder.decode(Direction::Event, bytes, 0) else { return true };
        let version = globals.offered_version(global.string(1), global.uint(2));
        if let (Some(version), Some(last)) = (version, bytes.last_chunk_mut()) {
            *last = version.to_le_bytes();
        }
        version.is_some()
    }

    /// Gives what the message is, and its arguments if it makes an object.
    #[inline]
    fn record(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        encoder: &mut Encoder,
        context: &Context,
    ) -> (Option<&'static MessageSpec>, Option<Message>) {
        let spec = self.decoder.identify(direction, bytes);
        let blanked = if context.options.keep_keys {
            None
        } else {
            redact::blanked(&self.decoder, spec, bytes)
        };
        encoder.message(self.client, direction, blanked.as_deref().unwrap_or(bytes));
        let decoded = spec
            .filter(|spec| wire::changes_objects(spec))
            .and_then(|_| self.decoder.decode(direction, bytes, encoder.seq()).ok());
        (spec, decoded)
    }
}

/// The id of the object, if this is the layer's bind.
fn bound_marks(message: &Message) -> Option<u32> {
    let is_marks = message.op() == Op::WlRegistryBind
        && message.uint(0) == marks::GLOBAL_NAME
        && message.string(1) == marks::INTERFACE;
    message.created().filter(|_| is_marks).map(|object| object.id)
}
