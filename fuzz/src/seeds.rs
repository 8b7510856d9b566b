//! Turns the repository's samples and logs into each target's kind of input.

use std::fs;
use std::path::{Path, PathBuf};

use wsitrace_traces::file::Encoder;
use wsitrace_traces::protocol::Op;
use wsitrace_traces::record::{Arg, Body, Direction, Message, Record};
use wsitrace_traces::source::Source;
use wsitrace_traces::wire;

/// Writes seeds into the folder that `fuzz/run` names, from each trace and from a few of its
/// beginnings.
pub fn write(convert: fn(&[Record]) -> Vec<u8>) {
    let Some(folder) = std::env::var_os("WSITRACE_SEEDS").map(PathBuf::from) else { return };
    for path in traces() {
        let records = Source::open(&path).unwrap().records().unwrap().map(Result::unwrap);
        // The globals are long, and all alike.
        let records = Vec::from_iter(
            records.filter(|it| it.message().is_none_or(|it| it.op() != Op::WlRegistryGlobal)),
        );
        for part in [1, 2, 4, 8] {
            let name = format!("{}-{part}", path.file_stem().unwrap().display());
            fs::write(folder.join(name), convert(&records[..records.len() / part])).unwrap();
        }
    }
}

fn traces() -> impl Iterator<Item = PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../protocol-traces");
    let files = ["logs", "samples"].map(|folder| fs::read_dir(root.join(folder)).unwrap());
    let paths = files.into_iter().flatten().map(|file| file.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == "log" || it == "wsitrace"))
}

/// For the `wire` target: the busiest connection, each message after a byte for its direction.
pub fn stream(records: &[Record]) -> Vec<u8> {
    let count = |client: &u32| records.iter().filter(|it| it.client == *client).count();
    let busiest = records.iter().map(|record| record.client).max_by_key(count);
    let own = records.iter().filter(|record| Some(record.client) == busiest);
    let messages = own.filter_map(Record::message).filter_map(|message| {
        Some([vec![u8::from(message.direction == Direction::Event)], encode(message)?].concat())
    });
    messages.flatten().collect()
}

/// For the `trace` target: a file's entries, before they are compressed.
pub fn entries(records: &[Record]) -> Vec<u8> {
    let mut encoder = Encoder::default();
    for Record { seq, t_ns, client, body, sender } in records {
        encoder.use_sender(sender.as_deref());
        encoder.skip_to(*seq);
        encoder.set_time(*t_ns);
        match body {
            Body::Message(message) => {
                if let Some(bytes) = encode(message) {
                    encoder.message(*client, message.direction, &bytes);
                }
            }
            Body::Raw(raw) => encoder.garbage(*client, raw.direction, raw.flaw, &raw.bytes),
            Body::Call(start) => {
                encoder.call_detail(start.process, &(&start.call).into());
                encoder.place_call(*client, start.process, start.call.id, start.marked);
            }
            Body::Return(it) => {
                encoder.return_detail(it.start.process, &(&it.end).into());
                encoder.place_return(*client, it.start.process, it.end.id, it.marked);
            }
            Body::Note(note) => encoder.note(*client, note),
        }
    }
    encoder.take()
}

/// Nothing for a message of a log that is not in the tables.
fn encode(message: &Message) -> Option<Vec<u8>> {
    let specs = message.object.interface.messages(message.direction);
    let opcode = specs.iter().position(|spec| spec.op == message.op())?;
    let sized = |bytes: &[u8]| {
        let words = bytes.chunks(4).map(|it| wire::word(&[it, &[0; 3]].concat(), 0));
        Vec::from_iter([bytes.len() as u32].into_iter().chain(words))
    };
    let words = message.args.iter().flat_map(|arg| match arg {
        Arg::Int(value) | Arg::Fixed(value) => vec![*value as u32],
        Arg::Uint(value) => vec![*value],
        Arg::String(text) => sized(format!("{text}\0").as_bytes()),
        Arg::Object(object) | Arg::NewId(object) => vec![object.id],
        Arg::Array(bytes) => sized(bytes),
        Arg::Null | Arg::HiddenArray(_) => vec![0],
        Arg::Fd => vec![],
    });
    Some(wire::encode(message.object.id, opcode as u16, &Vec::from_iter(words)))
}
