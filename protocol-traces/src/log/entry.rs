//! A message as one line of a log gives it.

use std::sync::Arc;

use super::args;
use super::clock::Stamp;
use super::head::{self, Dialect, Head, Name};
use crate::errors::printed::Printed;
use crate::party::Sender;
use crate::protocol::{self, Interface, MessageSpec, Op};
use crate::record::{Arg, Args, Direction, Object};

/// Who wrote a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub fn direction(self, sent: bool) -> Direction {
        if sent == (self == Self::Client) { Direction::Request } else { Direction::Event }
    }
}

/// A message that belongs to no connection yet, so its objects have no births.
#[derive(Debug)]
pub struct Entry {
    pub line: u64,
    pub stamp: Option<Stamp>,
    pub process: Option<u32>,
    pub sender: Option<Arc<Sender>>,
    pub sent: bool,
    /// Unknown for a message that is not in the tables.
    pub side: Option<Side>,
    pub object: Object,
    /// The opcode, if the log shows no more than that.
    pub spec: Result<&'static MessageSpec, u16>,
    pub args: Args,
    /// Messages were lost just before this one.
    pub after_loss: bool,
    /// It is the `wl_display.error` that an error line tells of.
    pub is_printed: bool,
}

/// A whole message, and where it lies in its text.
pub struct Parsed<'a> {
    pub head: Head<'a>,
    pub entry: Entry,
    /// What follows its closing parenthesis.
    pub rest: &'a str,
}

/// Reads the first message in `text`. `likely` is the side of the message before.
pub fn parse(text: &str, line: u64, likely: Side) -> Option<Parsed<'_>> {
    let head = head::find(text)?;
    let interface = interface_named(head.interface);
    let (side, spec) = identify(&head, interface, likely);
    let signature = spec.ok().filter(|_| side.is_some()).map(|spec| spec.args);
    let read = |dialect| args::parse(head.rest, signature, dialect);
    let (args, rest) = match (head.name, head.stamp) {
        (Name::Opcode(_), _) => (Args::new(), ""),
        (_, Some(_)) => read(head.dialect)?,
        // Without a stamp, little tells the dialects apart.
        (_, None) => {
            read(head.dialect).or_else(|| read(Dialect::OldRust)).or_else(|| read(Dialect::Rust))?
        }
    };
    let entry = Entry {
        line,
        stamp: head.stamp,
        process: head::process(&text[..head.start]),
        sender: None,
        sent: head.sent,
        side,
        object: Object { id: head.id, birth: 0, interface },
        spec,
        args,
        after_loss: false,
        is_printed: false,
    };
    Some(Parsed { head, entry, rest })
}

fn interface_named(name: &str) -> &'static Interface {
    if name.is_empty() { &protocol::UNKNOWN } else { Interface::named(name) }
}

/// An arrow marks a client's request or a server's event, so the name tells the side.
fn identify(
    head: &Head,
    interface: &'static Interface,
    likely: Side,
) -> (Option<Side>, Result<&'static MessageSpec, u16>) {
    let name = match head.name {
        Name::Text(name) => name,
        Name::Opcode(opcode) => return (Some(Side::Client), Err(opcode)),
    };
    let known = [likely, Side::Client, Side::Server].into_iter().find_map(|side| {
        let specs = interface.messages(side.direction(head.sent));
        Some((Some(side), Ok(specs.iter().find(|spec| spec.name == name)?)))
    });
    known.unwrap_or_else(|| (None, Ok(MessageSpec::named(name))))
}

impl Entry {
    pub fn of_error(error: &Printed, line: u64, side: Side) -> Self {
        let interface = interface_named(error.interface);
        let object = match error.id {
            0 => Arg::Null,
            id => Arg::Object(Object { id, birth: 0, interface }),
        };
        let spec = protocol::WL_DISPLAY.events.iter().find(|spec| spec.op == Op::WlDisplayError);
        Self {
            line,
            stamp: None,
            process: None,
            sender: None,
            sent: side == Side::Server,
            side: Some(side),
            object: Object::DISPLAY,
            spec: spec.ok_or(0),
            args: Args::from_iter([
                object,
                Arg::Uint(error.code),
                Arg::String(error.message.into()),
            ]),
            after_loss: false,
            is_printed: true,
        }
    }

    /// The id of the object, or 0, and the code, if this is a `wl_display.error`.
    pub fn error(&self) -> Option<[u32; 2]> {
        self.spec.ok().filter(|spec| spec.op == Op::WlDisplayError)?;
        match self.args[..] {
            [Arg::Object(object), Arg::Uint(code), _] => Some([object.id, code]),
            [_, Arg::Uint(code), _] => Some([0, code]),
            _ => None,
        }
    }
}
