//! The Wayland wire format: splitting a byte stream into messages, and decoding them.

#[cfg(test)]
mod tests;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::protocol::{self, ArgKind, ArgSpec, Interface, MessageSpec, Op};
use crate::record::{Arg, Direction, Flaw, Message, Object, Raw};
use crate::redact;

#[cfg(target_endian = "big")]
compile_error!("Wayland uses the host's byte order, and traces are little-endian");

pub const HEADER_SIZE: usize = 8;
/// The compositor makes the objects from this id up, and does not confirm their destruction.
pub const FIRST_SERVER_ID: u32 = 0xff00_0000;
/// How many live objects of one connection are followed. Messages to others are kept raw.
pub const MAX_OBJECTS: usize = 1 << 20;

/// What a byte stream begins with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frame {
    /// A whole message of this many bytes.
    Whole(usize),
    Incomplete,
    /// A size that no message can have. Nothing after it can be split.
    Invalid,
}

pub fn frame(bytes: &[u8]) -> Frame {
    if bytes.len() < HEADER_SIZE {
        return Frame::Incomplete;
    }
    match (word(bytes, 1) >> 16) as usize {
        size if size < HEADER_SIZE || size % 4 != 0 => Frame::Invalid,
        size if size > bytes.len() => Frame::Incomplete,
        size => Frame::Whole(size),
    }
}

/// The 32-bit word at `index`, or 0 past the end. Word 0 is the object's id.
pub fn word(bytes: &[u8], index: usize) -> u32 {
    let chunk = bytes.get(index * 4..).and_then(<[u8]>::first_chunk);
    chunk.map_or(0, |chunk| u32::from_le_bytes(*chunk))
}

pub fn opcode(message: &[u8]) -> u16 {
    word(message, 1) as u16
}

/// A message whose arguments are all words.
pub fn encode(id: u32, opcode: u16, args: &[u32]) -> Vec<u8> {
    let mut message = Vec::new();
    append(&mut message, id, opcode, args);
    message
}

/// The same, at the end of `out`.
#[inline]
pub fn append(out: &mut Vec<u8>, id: u32, opcode: u16, args: &[u32]) {
    let size = (HEADER_SIZE + args.len() * 4) as u32;
    let header = [id, size << 16 | u32::from(opcode)];
    header.iter().chain(args).for_each(|word| out.extend(word.to_le_bytes()));
}

/// The live objects of one connection, which give its messages their meaning.
#[derive(Debug, Clone)]
pub struct Decoder {
    objects: FxHashMap<u32, Object>,
    /// The compositor's objects that the client has destroyed. Events for one may still be on their
    /// way, but its id may also have gone to a new object, by an event that we cannot decode.
    freed: FxHashSet<u32>,
    foreign_typing: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            objects: FxHashMap::from_iter([(1, Object::DISPLAY)]),
            freed: FxHashSet::default(),
            foreign_typing: false,
        }
    }
}

impl Decoder {
    pub fn object(&self, id: u32) -> Object {
        self.objects.get(&id).copied().unwrap_or(unknown_object(id))
    }

    /// Whether it has stopped following new objects.
    pub fn is_full(&self) -> bool {
        self.objects.len() >= MAX_OBJECTS
    }

    /// Whether the client has bound a protocol for typing that we cannot decode. Its objects
    /// cannot be told from those of other such protocols.
    pub(crate) fn has_foreign_typing(&self) -> bool {
        self.foreign_typing
    }

    /// What a whole message is, without reading its arguments. A caller that only looks must
    /// still [`decode`](Self::decode) those for which [`changes_objects`] holds.
    pub fn identify(&self, direction: Direction, bytes: &[u8]) -> Option<&'static MessageSpec> {
        let id = word(bytes, 0);
        let object = self
            .objects
            .get(&id)
            .filter(|_| direction == Direction::Event || !self.is_freed(id))?;
        object.interface.messages(direction).get(usize::from(opcode(bytes)))
    }

    fn is_freed(&self, id: u32) -> bool {
        id >= FIRST_SERVER_ID && self.freed.contains(&id)
    }

    /// Decodes a whole message, whose place in the trace is `seq`.
    pub fn decode(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        seq: u64,
    ) -> Result<Message, Box<Raw>> {
        let mut message = Message::BLANK;
        self.decode_into(direction, bytes, seq, &mut message).map(|()| message)
    }

    /// The same, in the place of `message`, which means nothing after an error.
    #[inline]
    pub(crate) fn decode_into(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        seq: u64,
        message: &mut Message,
    ) -> Result<(), Box<Raw>> {
        let id = word(bytes, 0);
        let is_freed = self.is_freed(id);
        let unknown = is_freed && direction == Direction::Request;
        let object = if unknown { unknown_object(id) } else { self.object(id) };
        let misfit = if is_freed { Flaw::Unknown } else { Flaw::Malformed };
        let raw = |flaw| {
            let header = Some((object, opcode(bytes)));
            Box::new(Raw { direction, flaw, header, bytes: bytes.to_vec() })
        };
        let specs = object.interface.messages(direction);
        let spec = specs.get(usize::from(opcode(bytes))).ok_or_else(|| raw(Flaw::Unknown))?;
        let mut rest = bytes.get(HEADER_SIZE..).unwrap_or_default();
        (message.direction, message.object, message.spec) = (direction, object, spec);
        message.args.clear();
        message.args.reserve_exact(spec.args.len());
        for arg in spec.args {
            let value = self.take_arg(arg, &mut rest, &message.args, seq);
            message.args.push(value.ok_or_else(|| raw(misfit))?);
        }
        // libwayland ignores bytes after the last argument, so they are no flaw of the sender's.
        if changes_objects(spec) {
            self.follow(message);
        }
        Ok(())
    }

    fn follow(&mut self, message: &Message) {
        if message.op() == Op::WlDisplayDeleteId && message.uint(0) != Object::DISPLAY.id {
            self.objects.remove(&message.uint(0));
        }
        if message.spec.destructor && message.object.id >= FIRST_SERVER_ID {
            self.freed.insert(message.object.id);
        }
        for arg in &message.args {
            if let Arg::NewId(object) = arg
                && object.id > Object::DISPLAY.id
                && !self.is_full()
            {
                self.objects.insert(object.id, *object);
                self.freed.remove(&object.id);
                self.foreign_typing |= redact::is_foreign_typing(object.interface);
            }
        }
    }

    #[inline]
    fn take_arg(&self, spec: &ArgSpec, rest: &mut &[u8], before: &[Arg], seq: u64) -> Option<Arg> {
        if spec.kind == ArgKind::Fd {
            return Some(Arg::Fd);
        }
        let (first, after) = rest.split_first_chunk()?;
        let value = u32::from_le_bytes(*first);
        *rest = after;
        Some(match spec.kind {
            ArgKind::Int => Arg::Int(value as i32),
            ArgKind::Uint | ArgKind::Fd => Arg::Uint(value),
            ArgKind::Fixed => Arg::Fixed(value as i32),
            ArgKind::Object | ArgKind::String if value == 0 => Arg::Null,
            ArgKind::Object => Arg::Object(self.object(value)),
            ArgKind::NewId if value == 0 => return None,
            ArgKind::NewId => {
                let interface = match (spec.interface, before) {
                    (Some(interface), _) => interface,
                    (None, [.., Arg::String(name), Arg::Uint(_)]) => Interface::named(name),
                    (None, _) => &protocol::UNKNOWN,
                };
                Arg::NewId(Object { id: value, birth: seq, interface })
            }
            ArgKind::String => {
                let text = take_padded(rest, value)?.strip_suffix(&[0])?;
                // Some clients count the padding, and older libwayland reads up to the first NUL.
                let end = memchr::memchr(0, text).unwrap_or(text.len());
                Arg::String(String::from_utf8_lossy(&text[..end]).into())
            }
            ArgKind::Array => Arg::Array(take_padded(rest, value)?.into()),
        })
    }
}

fn unknown_object(id: u32) -> Object {
    Object { id, birth: 0, interface: &protocol::UNKNOWN }
}

/// Whether a message makes an object or frees an id.
pub fn changes_objects(spec: &MessageSpec) -> bool {
    spec.creates
        || spec.op == Op::WlDisplayDeleteId
        || (spec.destructor && spec.op != Op::WlCallbackDone)
}

/// Takes a string's or an array's `length` bytes, and their padding, off the front of `rest`.
pub fn take_padded<'a>(rest: &mut &'a [u8], length: u32) -> Option<&'a [u8]> {
    let (padded, after) = rest.split_at_checked(length.checked_next_multiple_of(4)? as usize)?;
    *rest = after;
    Some(&padded[..length as usize])
}
