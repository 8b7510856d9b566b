//! A record as `show --json` prints it. The names here are promised to scripts.

use serde::Serialize;
use serde_json::{Map, Value, json};
use wsitrace_channel::vulkan::{Function, Output, PresentMode, VkResult};

use crate::note::Note;
use crate::record::{Arg, Body, Message, Record, ReturnRecord};
use crate::text::hex;

pub fn record(record: &Record) -> Value {
    let mut line = Map::new();
    let mut set = |key: &str, value: Value| line.insert(key.into(), value);
    set("seq", record.seq.into());
    set("t_ns", record.t_ns.into());
    set("client", record.client.into());
    set("kind", record.kind().into());
    if let Some(object) = record.object() {
        set("interface", object.interface.name.into());
        set("id", object.id.into());
    }
    set("name", record.name().into());
    set("args", args(&record.body).into());
    if let Some(object) = record.object() {
        set("birth", object.birth.into());
    }
    if let Some(sender) = &record.sender {
        set("sender", json!(sender));
    }
    let call = match &record.body {
        Body::Call(start) => Some((start, start.marked, start.call.at_ns)),
        Body::Return(end) => Some((&end.start, end.marked, end.end.at_ns)),
        _ => None,
    };
    if let Some((start, marked, at_ns)) = call {
        set("process", start.process.into());
        set("thread", start.call.thread.into());
        set("call", start.call.id.into());
        set("marked", marked.into());
        set("at_ns", at_ns.into());
    }
    line.into()
}

/// A record's named arguments; for a return, its result and output.
pub fn args(body: &Body) -> Map<String, Value> {
    match body {
        Body::Message(message) => message_args(message),
        Body::Raw(raw) => fields(json!({
            "opcode": raw.header.map(|(_, opcode)| opcode),
            "bytes": hex(&raw.bytes),
        })),
        Body::Call(start) => call_args(&start.call.function),
        Body::Return(end) => return_args(end),
        Body::Note(Note::Stalled { process, call, waited_ns }) => fields(json!({
            "process": process,
            "call": call.id,
            "function": call.function.name(),
            "waited_ns": waited_ns,
        })),
        Body::Note(Note::Observed(observation)) => {
            let (name, rest) = variant(observation);
            let mut args = fields(json!({ "observation": name }));
            args.extend(fields(rest));
            args
        }
        Body::Note(note) => fields(variant(note).1),
    }
}

fn message_args(message: &Message) -> Map<String, Value> {
    let named = message.args.iter().enumerate().map(|(index, arg)| {
        let spec = message.spec.args.get(index);
        let name = spec.map_or_else(|| format!("arg{index}"), |spec| spec.name.into());
        let value = match arg {
            Arg::Int(value) => json!(value),
            Arg::Uint(value) => json!(value),
            Arg::Fixed(value) => json!(f64::from(*value) / 256.0),
            Arg::String(text) => json!(text),
            Arg::Object(object) | Arg::NewId(object) => json!(object.id),
            Arg::Array(bytes) => json!(bytes),
            Arg::Null | Arg::HiddenArray(_) => Value::Null,
            Arg::Fd => json!("fd"),
        };
        (name, value)
    });
    named.collect()
}

fn call_args(function: &Function) -> Map<String, Value> {
    if let Function::Egl(function) = function {
        return fields(variant(function).1);
    }
    let mut args = fields(variant(function).1);
    if let Function::CreateSwapchain(info) = function {
        args.insert("present_mode".into(), info.present_mode.to_string().into());
    }
    args
}

fn return_args(record: &ReturnRecord) -> Map<String, Value> {
    let mut args = fields(json!({ "result": record.result() }));
    match &record.end.output {
        Output::None => {}
        Output::PresentModes(modes) => {
            args.insert("present_modes".into(), modes.iter().map(PresentMode::to_string).collect());
        }
        Output::Results(results) => {
            args.insert("results".into(), results.iter().map(VkResult::to_string).collect());
        }
        output => match variant(output) {
            (_, Value::Object(more)) => args.extend(more),
            (name, value) => drop(args.insert(name, value)),
        },
    }
    if record.end.injected {
        args.insert("injected".into(), true.into());
    }
    args
}

/// An enum's variant name and contents.
fn variant(value: &impl Serialize) -> (String, Value) {
    match serde_json::to_value(value) {
        Ok(Value::Object(map)) => map.into_iter().next().unwrap_or_default(),
        Ok(Value::String(name)) => (name, Value::Null),
        _ => Default::default(),
    }
}

fn fields(value: Value) -> Map<String, Value> {
    match value {
        Value::Object(map) => map,
        Value::Null => Map::new(),
        other => Map::from_iter([("value".into(), other)]),
    }
}
