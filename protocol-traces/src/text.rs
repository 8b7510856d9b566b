//! Records as lines for people. What a client or a user wrote never reaches a terminal unescaped.

use std::fmt::{self, Display, Formatter, Write};

use anstyle::{AnsiColor, Style};
use serde_json::Value;

use crate::note::Note;
use crate::record::{Arg, Body, Direction, Message, Object, Record};
use crate::{json, value_names};

/// Someone else's text, with control and direction-changing characters escaped.
pub struct Plain<'a>(pub &'a str);

impl Display for Plain<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => character.escape_unicode().fmt(f),
            _ if character.is_control() => character.escape_default().fmt(f),
            _ => f.write_char(character),
        })
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A width and a height, as `640×480`.
pub fn size<T: Display>([width, height]: [T; 2]) -> String {
    format!("{width}×{height}")
}

/// A duration in the unit that suits it, as `5 s` or `16.7 ms`.
pub fn duration(ns: u64) -> String {
    let (unit, name) = if ns >= 1_000_000_000 { (1e9, "s") } else { (1e6, "ms") };
    format!("{} {name}", (ns as f64 / unit * 10.0).round() / 10.0)
}

/// `1 frame` or `2 frames`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn signal_name(signal: i32) -> String {
    const NAMES: [&str; 15] = [
        "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV", "USR2",
        "PIPE", "ALRM", "TERM",
    ];
    let name = usize::try_from(signal).ok().and_then(|number| NAMES.get(number.checked_sub(1)?));
    name.map_or_else(|| format!("signal {signal}"), |name| format!("SIG{name}"))
}

/// The valid name that is most like `given`, whatever its letter case.
pub fn nearest<'a>(given: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(100).collect();
    let likeness = |name: &str| strsim::jaro_winkler(&given, &name.to_lowercase());
    valid.into_iter().max_by(|one, other| likeness(one).total_cmp(&likeness(other)))
}

impl Display for Object {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.interface.name, self.id)
    }
}

impl Display for Arg {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(value) => value.fmt(f),
            Self::Uint(value) => value.fmt(f),
            Self::Fixed(value) => (f64::from(*value) / 256.0).fmt(f),
            Self::String(text) => write!(f, "{text:?}"),
            Self::Object(object) => object.fmt(f),
            Self::NewId(object) => write!(f, "new {object}"),
            Self::Null => f.write_str("null"),
            Self::Array(bytes) if bytes.len() % 4 == 0 => {
                let words = (0..bytes.len() / 4).map(|index| crate::wire::word(bytes, index));
                f.debug_list().entries(words).finish()
            }
            Self::Array(bytes) => write!(f, "0x{}", hex(bytes)),
            Self::HiddenArray(Some(length)) => write!(f, "array[{length}]"),
            Self::HiddenArray(None) => f.write_str("array"),
            Self::Fd => f.write_str("fd"),
        }
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_message(f, self, Values::Named)
    }
}

/// What happened, without its place, time or client.
impl Display for Record {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_record(f, self, Values::Named)?;
        self.sender.iter().try_for_each(|sender| write!(f, " from {sender}"))
    }
}

/// A record with enumerated values as numbers, which do not change with the protocols' XML.
pub(crate) struct Numeric<'a>(pub &'a Record);

impl Display for Numeric<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_record(f, self.0, Values::Numeric)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Values {
    Named,
    Numeric,
}

fn write_message(f: &mut Formatter<'_>, message: &Message, values: Values) -> fmt::Result {
    write!(f, "{}.{}(", message.object, message.spec.name)?;
    for (index, arg) in message.args.iter().enumerate() {
        f.write_str(if index == 0 { "" } else { ", " })?;
        if let Some(spec) = message.spec.args.get(index) {
            write!(f, "{}: ", spec.name)?;
        }
        match value_names::of_argument(message, index) {
            Some(name) if values == Values::Named => f.write_str(&name)?,
            _ => arg.fmt(f)?,
        }
    }
    f.write_char(')')
}

fn write_record(f: &mut Formatter<'_>, record: &Record, values: Values) -> fmt::Result {
    if let Body::Message(message) = &record.body {
        return write_message(f, message, values);
    }
    if let Some(object) = record.object() {
        write!(f, "{object}.")?;
    }
    // The frames take many lines, which `Stacks::text` gives.
    if let Body::Note(Note::Stacks(stacks)) = &record.body {
        let threads = stacks.threads.iter().map(|thread| u64::from(thread.alike) + 1).sum();
        let (program, threads) = (Plain(&stacks.program), count(threads, "thread"));
        return write!(f, "stacks({program}, pid {}, {threads})", stacks.pid);
    }
    let mut args = json::args(&record.body);
    if values == Values::Named {
        value_names::name_fields(&record.body, &mut args);
    }
    let args: Vec<_> = args.iter().map(|(name, value)| field(name, value)).collect();
    write!(f, "{}({})", record.name(), Plain(&args.join(", ")))?;
    match &record.body {
        Body::Call(start) => write!(f, " on thread {}", start.call.thread),
        Body::Return(end) => {
            let took = end.end.at_ns.saturating_sub(end.start.call.at_ns);
            write!(f, " after {}", duration(took))
        }
        _ => Ok(()),
    }
}

fn field(name: &str, value: &Value) -> String {
    format!("{name}: {}", unquoted(value))
}

/// JSON, without the quotes around keys and single words.
fn unquoted(value: &Value) -> String {
    let is_word = |text: &str| text.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
    match value {
        Value::String(text) if !text.is_empty() && is_word(text) => text.clone(),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(unquoted).collect::<Vec<_>>().join(", "))
        }
        Value::Object(map) => {
            let fields: Vec<_> = map.iter().map(|(name, value)| field(name, value)).collect();
            format!("{{{}}}", fields.join(", "))
        }
        other => other.to_string(),
    }
}

/// A record as `show` prints it: `seq`, milliseconds, client, what kind it is, and what happened.
/// The alternate form (`{:#}`) is coloured.
pub struct Line<'a>(pub &'a Record);

impl Display for Line<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let record = self.0;
        let arrow = |direction| if direction == Direction::Request { "  ->" } else { "  <-" };
        let (sign, style) = match &record.body {
            Body::Message(message) if message.direction == Direction::Request => {
                (arrow(message.direction), Style::new())
            }
            Body::Message(message) => (arrow(message.direction), AnsiColor::Green.on_default()),
            Body::Raw(raw) => (arrow(raw.direction), AnsiColor::Red.on_default()),
            Body::Call(_) => ("call", AnsiColor::Cyan.on_default().bold()),
            Body::Return(_) => (" ret", AnsiColor::Cyan.on_default()),
            Body::Note(_) => ("   *", AnsiColor::Magenta.on_default()),
        };
        let (dim, style) =
            if f.alternate() { (Style::new().dimmed(), style) } else { Default::default() };
        let client = if record.client == 0 { "-".into() } else { format!("c{}", record.client) };
        let (ms, us) = (record.t_ns / 1_000_000, record.t_ns / 1000 % 1000);
        write!(f, "{dim}{:>6} {ms:>6}.{us:03} {client:>3}{dim:#} ", record.seq)?;
        write!(f, "{style}{sign} {record}{style:#}")
    }
}
