//! The form that a message has in a ring, and that a call has in a trace file.
//!
//! Frames repeat the same few calls but for their ids and times, so those are kept apart, and the
//! rest is turned into JSON and back only once. In a ring, a repeat is only a number.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Up;
use crate::vulkan::{Call, Return};

/// First bytes that begin no JSON. An id and a time follow, and then either the JSON of the rest,
/// or one byte: its place among those that both ends remember.
const CALL: u8 = 1;
const RETURN: u8 = 2;
/// Enough for the frames of several windows.
const REMEMBERED: usize = 32;
/// A longer one is not remembered, or a ring full of its repeats would fill the tap's memory.
const LONG: usize = 1024;

/// A [`Call`] or a [`Return`].
pub trait Stampable: Serialize + DeserializeOwned {
    /// Its id and its time.
    fn stamp(&self) -> (u32, u64);
    fn with_stamp(&self, stamp: (u32, u64)) -> Self;
    /// Whether all else is the same.
    fn is_like(&self, other: &Self) -> bool;
}

macro_rules! stampable {
    ($name:ident: $($field:ident),*) => {
        impl Stampable for $name {
            fn stamp(&self) -> (u32, u64) {
                (self.id, self.at_ns)
            }

            fn with_stamp(&self, (id, at_ns): (u32, u64)) -> Self {
                Self { id, at_ns, $($field: self.$field.clone()),* }
            }

            fn is_like(&self, other: &Self) -> bool {
                $(self.$field == other.$field)&&*
            }
        }
    };
}

stampable!(Call: thread, connection, alone, x11_closed, function);
stampable!(Return: result, injected, repeated, output);

#[derive(Debug)]
struct Described<T> {
    value: T,
    json: Vec<u8>,
}

/// A call or a return that shares all but its id and its time with its repeats.
#[derive(Debug)]
pub struct Stamped<T> {
    pub id: u32,
    pub at_ns: u64,
    described: Arc<Described<T>>,
}

impl<T: Stampable> Stamped<T> {
    /// Its own id and time mean nothing.
    pub fn unstamped(&self) -> &T {
        &self.described.value
    }

    /// Of [`Self::unstamped`].
    pub fn json(&self) -> &[u8] {
        &self.described.json
    }

    pub fn whole(&self) -> T {
        self.unstamped().with_stamp((self.id, self.at_ns))
    }
}

impl<T: Stampable> From<&T> for Stamped<T> {
    fn from(whole: &T) -> Self {
        let ((id, at_ns), value) = (whole.stamp(), whole.with_stamp((0, 0)));
        // Our types hold no map with odd keys, so this cannot fail.
        let json = serde_json::to_vec(&value).unwrap_or_default();
        Self { id, at_ns, described: Arc::new(Described { value, json }) }
    }
}

/// The last few different calls or returns.
#[derive(Debug)]
pub struct Recent<T>(Vec<Arc<Described<T>>>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Stampable> Recent<T> {
    #[inline]
    pub fn parse(&mut self, id: u32, at_ns: u64, json: &[u8]) -> Option<Stamped<T>> {
        let described = match self.0.iter().find(|known| known.json == json) {
            Some(known) => known.clone(),
            None => self.learn(json)?,
        };
        Some(Stamped { id, at_ns, described })
    }

    fn learn(&mut self, json: &[u8]) -> Option<Arc<Described<T>>> {
        let value = serde_json::from_slice(json).ok()?;
        Some(self.add(Arc::new(Described { value, json: json.into() })))
    }

    fn add(&mut self, described: Arc<Described<T>>) -> Arc<Described<T>> {
        if described.json.len() <= LONG {
            if self.0.len() == REMEMBERED {
                self.0.clear();
            }
            self.0.push(described.clone());
        }
        described
    }

    fn pack(&mut self, kind: u8, whole: &T, bytes: &mut Vec<u8>) {
        let (id, at_ns) = whole.stamp();
        bytes.push(kind);
        bytes.extend(id.to_le_bytes());
        bytes.extend(at_ns.to_le_bytes());
        match self.0.iter().position(|known| known.value.is_like(whole)) {
            Some(place) => bytes.push(place as u8),
            None => bytes.extend(&self.add(Stamped::from(whole).described).json),
        }
    }

    fn unpack(&mut self, bytes: &[u8]) -> Option<Stamped<T>> {
        let (id, rest) = bytes.split_first_chunk()?;
        let (at_ns, rest) = rest.split_first_chunk()?;
        let described = match *rest {
            [place] => self.0.get(usize::from(place))?.clone(),
            _ => self.learn(rest)?,
        };
        Some(Stamped { id: u32::from_le_bytes(*id), at_ns: u64::from_le_bytes(*at_ns), described })
    }
}

/// An [`Up`], as the tap takes it.
#[derive(Debug)]
pub enum Unpacked {
    Call(Stamped<Call>),
    Return(Stamped<Return>),
    /// Neither a call nor a return.
    Other(Box<Up>),
}

impl From<Up> for Unpacked {
    fn from(message: Up) -> Self {
        match message {
            Up::Call(call) => Self::Call((&call).into()),
            Up::Return(end) => Self::Return((&end).into()),
            other => Self::Other(Box::new(other)),
        }
    }
}

/// What one end of a ring remembers. Every message that is packed must be unpacked, in order.
#[derive(Debug, Default)]
pub struct Packer {
    calls: Recent<Call>,
    returns: Recent<Return>,
}

impl Packer {
    pub(crate) fn pack(&mut self, message: &Up, bytes: &mut Vec<u8>) -> serde_json::Result<()> {
        match message {
            Up::Call(call) => self.calls.pack(CALL, call, bytes),
            Up::Return(end) => self.returns.pack(RETURN, end, bytes),
            _ => serde_json::to_writer(bytes, message)?,
        }
        Ok(())
    }

    #[inline]
    pub fn unpack(&mut self, bytes: &[u8]) -> Option<Unpacked> {
        match bytes {
            [CALL, rest @ ..] => self.calls.unpack(rest).map(Unpacked::Call),
            [RETURN, rest @ ..] => self.returns.unpack(rest).map(Unpacked::Return),
            _ => serde_json::from_slice::<Up>(bytes).ok().map(Unpacked::from),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn whole(unpacked: Unpacked) -> Up {
        match unpacked {
            Unpacked::Call(call) => Up::Call(call.whole()),
            Unpacked::Return(end) => Up::Return(end.whole()),
            Unpacked::Other(other) => *other,
        }
    }

    #[test]
    fn messages_come_out_as_they_went_in_whether_or_not_they_are_remembered() {
        let (mut packer, mut unpacker) = (Packer::default(), Packer::default());
        for id in 0..500_u64 {
            let (at_ns, varying) = (u64::MAX - id, if id % 2 == 0 { id % 3 } else { id });
            let function = json!({"acquire": {"swapchain": varying, "timeout_ns": 1}});
            let long = json!({"driver": "x".repeat(LONG + id as usize % 2)});
            let output = if id % 7 < 2 { long } else { json!({"image": varying}) };
            let messages = json!([
                {"call": {"id": id, "thread": id % 4 / 2, "at_ns": at_ns, "function": function}},
                {"return": {"id": id, "at_ns": at_ns, "result": 0, "output": output}},
                {"hello": {"token": id}},
            ]);
            for message in serde_json::from_value::<Vec<Up>>(messages).unwrap() {
                let mut bytes = Vec::new();
                packer.pack(&message, &mut bytes).unwrap();
                assert_eq!(unpacker.unpack(&bytes).map(whole), Some(message));
                assert!(Packer::default().unpack(&bytes[..id as usize % bytes.len()]).is_none());
            }
        }
    }

    #[test]
    fn a_long_message_is_never_repeated_by_its_place() {
        let output = json!({"driver": "x".repeat(LONG)});
        let message = json!({"return": {"id": 1, "at_ns": 1, "result": 0, "output": output}});
        let (mut packer, mut bytes) = (Packer::default(), Vec::new());
        packer.pack(&serde_json::from_value(message).unwrap(), &mut bytes).unwrap();
        let mut unpacker = Packer::default();
        assert!(unpacker.unpack(&bytes).is_some());
        assert!(unpacker.unpack(&[&[RETURN][..], &[0; 13]].concat()).is_none());
    }

    #[test]
    fn a_place_that_holds_nothing_is_refused() {
        assert!(Packer::default().unpack(&[&[CALL][..], &[0; 13]].concat()).is_none());
    }
}
