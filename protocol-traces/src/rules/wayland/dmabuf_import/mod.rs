mod offer;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use self::offer::{Device, Format, Modifier, Offer, listed};
use super::protocol_error::identity;
use super::requester;
use crate::model::{Gone, Set, Table};
use crate::note::Note;
use crate::protocol::{Op, ZWP_LINUX_BUFFER_PARAMS_V1};
use crate::record::{Arg, Message, Object};
use crate::rules::{Blame, Check, Context, Needs, Party, Rule, Severity};
use crate::text::{count, size};

pub static RULE: Rule = Rule {
    id: "dmabuf-import",
    summary: "A dmabuf is well formed, and has a format, a modifier and a device that were offered",
    detail: "Its planes count from 0 with no gap, are enough for its format, and share one \
        modifier; its size is positive. A buffer that differs from the offer fails if the \
        compositor ends the connection over it, and is otherwise a warning, as is any import that \
        the compositor declines. A log does not show the format table of version 4.",
    source: "linux-dmabuf-v1.xml, zwp_linux_buffer_params_v1",
    advice: "Draw on the compositor's GPU, and allocate with a format and a modifier that it offered. \
        With create in place of create_immed, a failed import is not fatal.",
    needs: Needs::Messages,
    watches: &[
        Op::WlDisplayError,
        Op::ZwpLinuxDmabufV1Format,
        Op::ZwpLinuxDmabufV1Modifier,
        Op::ZwpLinuxDmabufV1CreateParams,
        Op::ZwpLinuxDmabufFeedbackV1FormatTable,
        Op::ZwpLinuxDmabufFeedbackV1MainDevice,
        Op::ZwpLinuxDmabufFeedbackV1TrancheTargetDevice,
        Op::ZwpLinuxBufferParamsV1Add,
        Op::ZwpLinuxBufferParamsV1SetSamplingDevice,
        Op::ZwpLinuxBufferParamsV1Create,
        Op::ZwpLinuxBufferParamsV1CreateImmed,
        Op::ZwpLinuxBufferParamsV1Failed,
    ],
    ..Rule::of::<DmabufImport>()
};

const MAX_PLANES: usize = 4;
/// How many imports may be on their way when one is refused.
const MAX_RECENT: usize = 16;
/// How many buffers that differ from the offer are told at the end.
const MAX_TOLERATED: usize = 32;

#[derive(Default)]
struct DmabufImport {
    clients: FxHashMap<u32, Client>,
    /// The imports that differ from the offer, and have not been refused.
    tolerated: Vec<Import>,
}

#[derive(Default)]
struct Client {
    offer: Offer,
    /// The recording has the contents of the format tables.
    has_tables: bool,
    params: Table<Params>,
    /// The newest first.
    recent: VecDeque<Import>,
}

#[derive(Default)]
struct Params {
    /// The trace shows it from its making.
    is_whole: bool,
    planes: [Option<Plane>; MAX_PLANES],
    device: Option<Set<Device>>,
    /// The `seq` of the request that made its buffer.
    used: Option<u64>,
}

#[derive(Clone, Copy)]
struct Plane {
    seq: u64,
    stride: u32,
    modifier: Modifier,
}

#[derive(Clone)]
struct Import {
    client: u32,
    seq: u64,
    params: Object,
    party: Party,
    /// As in `a 64×64 xrgb8888 dmabuf with modifier linear`.
    buffer: String,
    difference: Option<String>,
    /// What is known of the offer, if there is no difference.
    offered: String,
    cited: Vec<u64>,
}

impl Check for DmabufImport {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let client = self.clients.entry(cx.record.client).or_default();
        let (object, seq) = (message.object, cx.record.seq);
        match message.op() {
            op @ (Op::ZwpLinuxDmabufV1Format | Op::ZwpLinuxDmabufV1Modifier) => {
                let modifier = Modifier::from_halves(message.uint(1), message.uint(2));
                let modifier = (op == Op::ZwpLinuxDmabufV1Modifier).then_some(modifier);
                // Without the bind, the start of the list may be missing too.
                if cx.connection().is_some_and(|it| it.globals.version(object).is_some()) {
                    client.offer.add(seq, Format(message.uint(0)), modifier);
                }
            }
            Op::ZwpLinuxDmabufFeedbackV1FormatTable => {
                client.offer.is_partial |= !client.has_tables
            }
            Op::ZwpLinuxDmabufFeedbackV1MainDevice
            | Op::ZwpLinuxDmabufFeedbackV1TrancheTargetDevice => {
                let room = client.offer.devices.len() < MAX_RECENT;
                client.offer.devices.extend(device(message).filter(|_| room));
            }
            Op::ZwpLinuxDmabufV1CreateParams => {
                let params = Params { is_whole: true, ..Params::default() };
                message.created().inspect(|&made| client.params.insert(made, params));
            }
            Op::ZwpLinuxBufferParamsV1SetSamplingDevice => {
                let params = client.params.get_or_insert_with(object, Params::default);
                params.device = device(message).map(|value| Set { value, seq });
            }
            Op::ZwpLinuxBufferParamsV1Add => {
                let params = client.params.get_or_insert_with(object, Params::default);
                if let Some(fault) = params.add(message, seq) {
                    cx.fail(requester(cx, object), format!("{object} {fault}"))
                        .cite(params.cited(object));
                }
            }
            Op::ZwpLinuxBufferParamsV1Failed => self.refused(cx, Some(object), Severity::Warn),
            Op::WlDisplayError => {
                let identity = identity(cx, message);
                if identity.is_some_and(|it| it.interface == &ZWP_LINUX_BUFFER_PARAMS_V1)
                    && !cx.findings.has_failed(RULE.id, cx.record.client)
                {
                    self.refused(cx, message.object_arg(0), Severity::Fail);
                }
            }
            _ => {
                let Some(import) = client.create(cx, message) else { return };
                let is_told = |it: &Import| {
                    (it.client, &it.difference) == (import.client, &import.difference)
                };
                if import.difference.is_some()
                    && self.tolerated.len() < MAX_TOLERATED
                    && !self.tolerated.iter().any(is_told)
                {
                    self.tolerated.push(import.clone());
                }
                client.recent.truncate(MAX_RECENT - 1);
                client.recent.push_front(import);
            }
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::FormatTable { formats } = note {
            let client = self.clients.entry(cx.record.client).or_default();
            client.has_tables = true;
            client.offer.is_partial |= formats.is_empty();
            for (format, modifiers) in formats {
                for &modifier in modifiers {
                    client.offer.add(cx.record.seq, Format(*format), Some(Modifier(modifier)));
                }
            }
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Client(client) = gone {
            self.clients.remove(&client);
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        for Import { client, seq, party, buffer, difference, cited, .. } in self.tolerated.drain(..)
        {
            let text = format!("{buffer} was made, but {}", difference.unwrap_or_default());
            cx.warn(party, text).instead_at(seq).at(client, seq).cite(cited);
        }
    }
}

impl DmabufImport {
    /// `params` is missing if the client had destroyed them, as is usual.
    fn refused(&mut self, cx: &mut Context, params: Option<Object>, severity: Severity) {
        let Some(client) = self.clients.get(&cx.record.client) else { return };
        let mut candidates =
            client.recent.iter().filter(|it| params.is_none_or(|params| params == it.params));
        let differing = candidates.clone().rfind(|import| import.difference.is_some());
        let Some(import) = differing.or(candidates.next()) else { return };
        self.tolerated
            .retain(|it| (it.client, &it.difference) != (import.client, &import.difference));
        let (party, why) = match &import.difference {
            Some(difference) => (import.party.clone(), format!(": {difference}")),
            None => (Blame::Unknown.into(), format!(", {}", import.offered)),
        };
        let text = format!("the compositor could not import {}{why}", import.buffer);
        cx.report(severity, party, text)
            .at(import.client, import.seq)
            .cite(import.cited.iter().copied());
    }
}

fn device(message: &Message) -> Option<Device> {
    let Some(Arg::Array(bytes)) = message.args.first() else { return None };
    Some(Device(u64::from_le_bytes(bytes[..].try_into().ok()?)))
}

impl Client {
    /// Nothing if the buffer is ill formed, or its planes are not in the trace.
    fn create(&mut self, cx: &mut Context, message: &Message) -> Option<Import> {
        let (object, seq) = (message.object, cx.record.seq);
        let first = usize::from(message.created().is_some());
        let (sides, format) =
            ([message.int(first), message.int(first + 1)], Format(message.uint(first + 2)));
        let params = self.params.get_or_insert_with(object, Params::default);
        let version = cx.connection().and_then(|it| it.globals.version(object)).map(|it| it.value);
        let (party, mut cited) = (requester(cx, object), params.cited(object));
        let fault = params.fault(sides, format, version).map(|fault| format!("{object} {fault}"));
        params.used = Some(seq);
        if let Some(text) = fault {
            cx.fail(party, text).cite(cited);
            return None;
        }
        cx.pass();
        let Plane { modifier, .. } = params.planes[0]?;
        // Before version 4, every compositor took implicit modifiers without saying so.
        let is_customary =
            modifier == Modifier::IMPLICIT && version.is_none_or(|version| version < 4);
        let from_offer = self.offer.difference(format, modifier).filter(|_| !is_customary);
        cited.extend(from_offer.is_some().then_some(self.offer.seq));
        let difference = from_offer.or_else(|| params.oddity(sides[0], format, &self.offer));
        let devices = &self.offer.devices;
        let offered = match (self.offer.is_known() && !is_customary, devices.is_empty()) {
            (false, _) => "and nothing shows what it offered".into(),
            (true, true) => "though it offered both; the buffer may be from another device".into(),
            (true, false) => format!(
                "though it offered both; the buffer may be from another device than its own ({})",
                listed(devices.iter())
            ),
        };
        let buffer = format!("a {} {format} dmabuf with modifier {modifier}", size(sides));
        Some(Import {
            client: cx.record.client,
            seq,
            params: object,
            party,
            buffer,
            difference,
            offered,
            cited,
        })
    }
}

/// Each fault is the end of a sentence about the object.
impl Params {
    fn cited(&self, object: Object) -> Vec<u64> {
        let planes = self.planes.iter().flatten().map(|plane| plane.seq);
        planes.chain(self.used).chain(self.device.map(|it| it.seq)).chain([object.birth]).collect()
    }

    fn add(&mut self, message: &Message, seq: u64) -> Option<String> {
        let index = message.uint(1);
        let modifier = Modifier::from_halves(message.uint(4), message.uint(5));
        match self.planes.get_mut(index as usize) {
            _ if self.used.is_some() => {
                Some("was given a plane after it had made its buffer".into())
            }
            None => Some(format!("was given plane {index}, but a dmabuf has only planes 0 to 3")),
            Some(Some(_)) => Some(format!("was given plane {index} twice")),
            Some(free) => free.replace(Plane { seq, stride: message.uint(3), modifier }).and(None),
        }
    }

    fn fault(&self, sides: [i32; 2], format: Format, version: Option<u32>) -> Option<String> {
        let leading = self.planes.iter().take_while(|plane| plane.is_some()).count();
        let least = format.planes().unwrap_or(1).max(self.planes.iter().flatten().count());
        if self.used.is_some() {
            Some("was used for a second buffer".into())
        } else if sides.iter().any(|&side| side < 1) {
            Some(format!("was asked for a buffer of {}", size(sides)))
        } else if self.is_whole && leading < least {
            Some(format!("lacks plane {leading} of its {format} buffer"))
        } else {
            self.mixed_modifiers()
                .filter(|_| version >= Some(5))
                .map(|text| format!("is wrong: {text}"))
        }
    }

    fn mixed_modifiers(&self) -> Option<String> {
        let first = self.planes[0]?.modifier;
        let other = |(index, plane): (usize, &Option<Plane>)| {
            let modifier = (*plane)?.modifier;
            (modifier != first)
                .then(|| format!("plane {index} has modifier {modifier}, and plane 0 has {first}"))
        };
        self.planes.iter().enumerate().find_map(other)
    }

    /// What the protocol does not forbid, but makes an import unlikely.
    fn oddity(&self, width: i32, format: Format, offer: &Offer) -> Option<String> {
        let Plane { stride, modifier, .. } = self.planes[0]?;
        let (planes, is_linear) =
            (self.planes.iter().flatten().count(), modifier == Modifier::LINEAR);
        let row = format.bytes_per_pixel().map(|bytes| i64::from(bytes) * i64::from(width));
        let foreign = self
            .device
            .filter(|it| !offer.devices.is_empty() && !offer.devices.contains(&it.value));
        if let Some(Set { value, .. }) = foreign {
            Some(format!(
                "its device, {value}, was not offered, only {}",
                listed(offer.devices.iter())
            ))
        } else if let Some(needed) = format.planes().filter(|&needed| is_linear && planes > needed)
        {
            Some(format!("it has {}, and its format has {needed}", count(planes as u64, "plane")))
        } else if let Some(row) = row.filter(|&row| is_linear && i64::from(stride) < row) {
            Some(format!("the stride of plane 0, {stride}, is less than a row of {row} bytes"))
        } else {
            self.mixed_modifiers()
        }
    }
}
