//! The form that a message has in a ring.
//!
//! Frames repeat the same few calls but for their ids and times, so those are kept apart, and the
//! rest is turned into JSON and back only once.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Up;
use crate::vulkan::{Call, Return};

/// First bytes that begin no JSON. An id, a time and the JSON of the rest follow.
const CALL: u8 = 1;
const RETURN: u8 = 2;
/// Enough for the frames of several windows.
const REMEMBERED: usize = 32;
const LONG: usize = 1024;

/// The last few different values, each with its JSON.
#[derive(Debug)]
struct JsonCache<T> {
    entries: Vec<(T, Vec<u8>)>,
}

impl<T> Default for JsonCache<T> {
    fn default() -> Self {
        Self { entries: Vec::new() }
    }
}

impl<T: PartialEq + Serialize + DeserializeOwned> JsonCache<T> {
    fn json(&mut self, value: T) -> &[u8] {
        let index =
            self.entries.iter().position(|(known, _)| *known == value).unwrap_or_else(|| {
                // Our types hold no map with odd keys, so this cannot fail.
                let json = serde_json::to_vec(&value).unwrap_or_default();
                self.add(value, json)
            });
        &self.entries[index].1
    }

    fn parse(&mut self, json: &[u8]) -> Option<&T> {
        let index = match self.entries.iter().position(|(_, known)| known == json) {
            Some(index) => index,
            None => self.add(serde_json::from_slice(json).ok()?, json.into()),
        };
        Some(&self.entries[index].0)
    }

    fn add(&mut self, value: T, json: Vec<u8>) -> usize {
        // Only the newest can be long, so that memory stays small.
        self.entries.pop_if(|(_, json)| json.len() > LONG);
        if self.entries.len() == REMEMBERED {
            self.entries.clear();
        }
        self.entries.push((value, json));
        self.entries.len() - 1
    }
}

/// Calls and returns without their ids and times, as rings and trace files hold them.
#[derive(Debug, Default)]
pub struct CallCache {
    calls: JsonCache<Call>,
    returns: JsonCache<Return>,
}

impl CallCache {
    pub fn call_json(&mut self, call: &Call) -> &[u8] {
        self.calls.json(Call { id: 0, at_ns: 0, ..call.clone() })
    }

    pub fn return_json(&mut self, end: &Return) -> &[u8] {
        self.returns.json(Return { id: 0, at_ns: 0, ..end.clone() })
    }

    pub fn parse_call(&mut self, id: u32, at_ns: u64, json: &[u8]) -> Option<Call> {
        Some(Call { id, at_ns, ..self.calls.parse(json)?.clone() })
    }

    pub fn parse_return(&mut self, id: u32, at_ns: u64, json: &[u8]) -> Option<Return> {
        Some(Return { id, at_ns, ..self.returns.parse(json)?.clone() })
    }

    pub(crate) fn pack(&mut self, message: &Up, bytes: &mut Vec<u8>) -> serde_json::Result<()> {
        let (kind, id, at_ns, json) = match message {
            Up::Call(call) => (CALL, call.id, call.at_ns, self.call_json(call)),
            Up::Return(end) => (RETURN, end.id, end.at_ns, self.return_json(end)),
            _ => return serde_json::to_writer(bytes, message),
        };
        bytes.push(kind);
        bytes.extend(id.to_le_bytes());
        bytes.extend(at_ns.to_le_bytes());
        bytes.extend_from_slice(json);
        Ok(())
    }

    pub fn unpack(&mut self, bytes: &[u8]) -> Option<Up> {
        let [kind @ (CALL | RETURN), rest @ ..] = bytes else {
            return serde_json::from_slice(bytes).ok();
        };
        let (id, rest) = rest.split_first_chunk()?;
        let (at_ns, json) = rest.split_first_chunk()?;
        let (id, at_ns) = (u32::from_le_bytes(*id), u64::from_le_bytes(*at_ns));
        match *kind {
            CALL => self.parse_call(id, at_ns, json).map(Up::Call),
            _ => self.parse_return(id, at_ns, json).map(Up::Return),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn messages_come_out_as_they_went_in_whether_or_not_they_are_remembered() {
        let (mut packer, mut unpacker) = (CallCache::default(), CallCache::default());
        for id in 0..500_u64 {
            let (at_ns, varying) = (u64::MAX - id, if id % 2 == 0 { id % 3 } else { id });
            let function = json!({"acquire": {"swapchain": varying, "timeout_ns": 1}});
            let messages = json!([
                {"call": {"id": id, "thread": 7, "at_ns": at_ns, "function": function}},
                {"return": {"id": id, "at_ns": at_ns, "result": 0, "output": {"image": varying}}},
                {"hello": {"token": id}},
            ]);
            for message in serde_json::from_value::<Vec<Up>>(messages).unwrap() {
                let mut bytes = Vec::new();
                packer.pack(&message, &mut bytes).unwrap();
                assert_eq!(unpacker.unpack(&bytes), Some(message));
                assert_eq!(unpacker.unpack(&bytes[..id as usize % bytes.len()]), None);
            }
        }
    }
}
