//! The entries of a trace file: a tag, a few variable-length integers, and for some a payload.

use crate::wire::{self, Frame};

/// The largest payload. A Wayland message cannot exceed 64 KiB.
pub const MAX_PAYLOAD: usize = 1 << 20;

/// Declares the tags, each with how many integers follow it and what comes after those.
macro_rules! tags {
    ($($name:ident = $value:literal, $numbers:literal, $payload:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Tag { $($name = $value,)* }

        fn layout(tag: u8) -> Option<(Tag, usize, Payload)> {
            match tag {
                $($value => Some((Tag::$name, $numbers, Payload::$payload)),)*
                _ => None,
            }
        }
    };
}

tags! {
    Time = 1, 1, None;
    Client = 2, 1, None;
    Skip = 3, 1, None;
    Request = 4, 0, Message;
    Event = 5, 0, Message;
    Garbage = 6, 2, Sized;
    CallDetail = 7, 3, Sized;
    ReturnDetail = 8, 3, Sized;
    Call = 9, 3, None;
    Return = 10, 3, None;
    Note = 11, 0, Sized;
    Applied = 12, 2, None;
    Shown = 13, 4, None;
    Discarded = 14, 2, None;
    Refresh = 15, 4, None;
    Base = 16, 2, None;
    SenderDetail = 17, 1, Sized;
    Sender = 18, 2, None;
}

enum Payload {
    None,
    /// A Wayland message, whose header gives its size.
    Message,
    /// A length, then that many bytes.
    Sized,
}

pub struct Entry<'a> {
    pub tag: Tag,
    pub numbers: [u64; 4],
    pub payload: &'a [u8],
    /// How many bytes the entry takes.
    pub size: usize,
}

pub enum Unparsed {
    Incomplete,
    Invalid(&'static str),
}

#[inline]
pub fn parse(bytes: &[u8]) -> Result<Entry<'_>, Unparsed> {
    let (&tag, mut rest) = bytes.split_first().ok_or(Unparsed::Incomplete)?;
    let (tag, count, payload) =
        layout(tag).ok_or(Unparsed::Invalid("an entry has no known tag"))?;
    // Unrolled, they stay in registers.
    let mut take = |index| if index < count { take_varint(&mut rest) } else { Ok(0) };
    let numbers = [take(0)?, take(1)?, take(2)?, take(3)?];
    let length = match payload {
        Payload::None => 0,
        Payload::Message => match wire::frame(rest) {
            Frame::Whole(size) => size,
            Frame::Incomplete => return Err(Unparsed::Incomplete),
            Frame::Invalid => return Err(Unparsed::Invalid("a message has an impossible size")),
        },
        Payload::Sized => match take_varint(&mut rest)? {
            length if length <= MAX_PAYLOAD as u64 => length as usize,
            _ => return Err(Unparsed::Invalid("an entry is longer than 1 MiB")),
        },
    };
    let payload = rest.get(..length).ok_or(Unparsed::Incomplete)?;
    Ok(Entry { tag, numbers, payload, size: bytes.len() - rest.len() + length })
}

#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
fn take_varint(rest: &mut &[u8]) -> Result<u64, Unparsed> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let (&byte, after) = rest.split_first().ok_or(Unparsed::Incomplete)?;
        *rest = after;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Unparsed::Invalid("a number is longer than 64 bits"))
}

/// `value` as a distance from `base`, small on either side of it.
pub fn to_offset(value: u64, base: u64) -> u64 {
    let distance = value.wrapping_sub(base) as i64;
    ((distance << 1) ^ (distance >> 63)) as u64
}

pub fn from_offset(offset: u64, base: u64) -> u64 {
    base.wrapping_add((offset >> 1) ^ (offset & 1).wrapping_neg())
}

/// What entries are written relative to. The writer and the reader each keep it.
#[derive(Debug, Clone, Default)]
pub struct Position {
    /// Of the last record.
    pub seq: u64,
    pub t_ns: u64,
    pub client: u32,
    pub epoch_ns: u64,
    /// The last call id and the last refresh sequence that an entry named.
    pub call: u64,
    pub refresh: u64,
}

impl Position {
    pub fn now_ns(&self) -> u64 {
        self.epoch_ns.wrapping_add(self.t_ns)
    }
}
