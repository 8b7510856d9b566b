//! The part of a logged message before its arguments, in every dialect.

use super::clock::Stamp;
use crate::errors::printed::{is_interface, is_word};

/// `[1234.567] {queue}  -> wl_surface#3.attach(`
#[derive(Debug, PartialEq)]
pub struct Head<'a> {
    /// Where it begins in the line; what stands before it is a prefix or other output.
    pub start: usize,
    pub stamp: Option<Stamp>,
    /// It has no stamp, thread, queue or arrow, so it may be a part of other text.
    pub is_bare: bool,
    pub thread: Option<u32>,
    pub queue: Option<&'a str>,
    /// The arrow: whoever wrote the log sent this message.
    pub sent: bool,
    pub dialect: Dialect,
    /// wayland-rs logs requests to dead objects, though it does not send them.
    pub unsent: bool,
    pub interface: &'a str,
    pub id: u32,
    pub name: Name<'a>,
    /// The rest of the line, after the opening parenthesis.
    pub rest: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dialect {
    Libwayland,
    Rust,
    /// wayland-rs up to 0.29, which gives objects as bare numbers.
    OldRust,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Name<'a> {
    Text(&'a str),
    /// An event for an object that the client had already destroyed.
    Opcode(u16),
}

/// The first head in a line, with a timestamp or without.
pub fn find(line: &str) -> Option<Head<'_>> {
    let stamped = find_stamped(line);
    // A stamp may stand in the string of a message that has none.
    match stamped {
        Some(head) if line[..head.start].contains("(\"") => {
            find_unstamped(line).filter(|it| it.start < head.start).or(Some(head))
        }
        _ => stamped.or_else(|| find_unstamped(line)),
    }
}

pub fn find_stamped(line: &str) -> Option<Head<'_>> {
    line.match_indices('[').find_map(|(start, _)| {
        let (stamp, rest) = Stamp::parse(&line[start..])?;
        parse(start, Some(stamp), rest)
    })
}

fn find_unstamped(line: &str) -> Option<Head<'_>> {
    let bytes = line.as_bytes();
    let last = bytes.iter().rposition(|byte| b"@#".contains(byte))?;
    let mut starts = (0..last).filter(|&at| {
        b"{-<[".contains(&bytes[at]) || is_word(bytes[at]) && !(at > 0 && is_word(bytes[at - 1]))
    });
    starts.find_map(|start| {
        let head = parse(start, None, &line[start..])?;
        (head.interface.is_empty() || is_interface(head.interface)).then_some(head)
    })
}

fn parse(start: usize, stamp: Option<Stamp>, text: &str) -> Option<Head<'_>> {
    let mut rest = text;
    let rust = eat(&mut rest, "[rs]");
    let mut unsent = eat(&mut rest, "[discarded]");
    let thread = if eat(&mut rest, "TID#") { Some(number(&mut rest)?) } else { None };
    let mut queue = None;
    if eat(&mut rest, "{") {
        let end = rest.bytes().take(256).position(|byte| byte == b'}')?;
        (queue, rest) = (Some(&rest[..end]), &rest[end + 1..]);
    }
    eat(&mut rest, "discarded ");
    let sent = eat(&mut rest, "->");
    let received = eat(&mut rest, "<-");
    let is_bare = stamp.is_none() && rest.len() == text.len();
    let dialect = match stamp {
        _ if rust => Dialect::Rust,
        Some(Stamp::Epoch(_)) => Dialect::OldRust,
        _ if received => Dialect::Rust,
        _ => Dialect::Libwayland,
    };
    rest = rest.trim_start();
    let (interface, id) = object(&mut rest)?;
    unsent |= eat(&mut rest, "[ZOMBIE]");
    rest = rest.strip_prefix('.')?;
    let name = if eat(&mut rest, "[event ") {
        let opcode = number(&mut rest)?;
        rest = rest.strip_prefix(']')?;
        Name::Opcode(opcode)
    } else {
        Name::Text(identifier(&mut rest)?)
    };
    let rest =
        rest.strip_prefix('(').or_else(|| rest.strip_prefix(", (").filter(|_| rust || received))?;
    Some(Head {
        start,
        stamp,
        is_bare,
        thread,
        queue,
        sent,
        dialect,
        unsent,
        interface,
        id,
        name,
        rest,
    })
}

/// Whether a line stands for messages that were left out.
pub fn is_elision(text: &str) -> bool {
    let bare = text.trim_matches(|it: char| it.is_whitespace() || "[]()<>-#/*".contains(it));
    let dotted = ["...", "…"].iter().any(|dots| bare.starts_with(dots) && bare.ends_with(dots));
    let words = ["snip", "cut", "truncated", "omitted", "skipped", "trimmed"];
    let is_marked = bare.len() < text.trim().len() && bare.len() < 40;
    let worded = words.iter().any(|word| bare == *word || is_marked && bare.contains(word));
    dotted || worded || text.contains("Suppressed ") && text.contains(" messages")
}

/// Whether text that holds no whole message holds the remains of one.
pub fn has_remains(text: &str) -> bool {
    let stamped = text.match_indices('[').any(|(at, _)| {
        // Other programs stamp their lines alike, so the next word must be a message's too.
        let Some((_, rest)) = Stamp::parse(&text[at..]) else { return false };
        let mut rest = rest.trim_start();
        let starts = ["->", "<-", "TID#", "[rs]", "discarded ", "{Default", "{Display", "{mesa"];
        starts.iter().any(|start| rest.starts_with(start))
            || identifier(&mut rest).is_some_and(is_interface)
                && (rest.trim().is_empty() || rest.starts_with(['@', '#']))
    });
    let addressed = text.match_indices(['@', '#']).any(|(at, _)| {
        let (before, mut rest) = (&text[..at], &text[at + 1..]);
        let name = &before[at - before.bytes().rev().take_while(|&it| is_word(it)).count()..];
        is_interface(name)
            && number::<u32>(&mut rest).is_some()
            && eat(&mut rest, ".")
            && identifier(&mut rest).is_some()
            && (rest.starts_with('(') || before.contains("->"))
    });
    stamped || addressed
}

/// The process id in a journal's prefix, as in `Jan 01 12:00:00 host foot[812]: `.
pub fn process(prefix: &str) -> Option<u32> {
    prefix.trim_end().strip_suffix("]:")?.rsplit_once('[')?.1.parse().ok()
}

/// `wl_surface@3`, `wl_surface#3`, or the same with `[unknown]` and the like for the interface.
pub fn object<'a>(rest: &mut &'a str) -> Option<(&'a str, u32)> {
    let interface = match rest.strip_prefix(['[', '<']) {
        Some(inner) => {
            let end = inner.bytes().take(64).position(|byte| byte == b']' || byte == b'>')?;
            *rest = &inner[end + 1..];
            &inner[..end]
        }
        None => identifier(rest)?,
    };
    *rest = rest.strip_prefix(['@', '#'])?;
    let named = !["unknown", "anonymous", "destroyed object"].contains(&interface);
    Some((if named { interface } else { "" }, number(rest)?))
}

/// Takes `token`, and any space before it, off the front of `rest`.
fn eat(rest: &mut &str, token: &str) -> bool {
    rest.trim_start().strip_prefix(token).map(|after| *rest = after).is_some()
}

fn identifier<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let length = rest.bytes().take_while(|&it| is_word(it)).count();
    let (name, after) = rest.split_at(length);
    *rest = after;
    (length > 0).then_some(name)
}

pub fn digits<'a>(rest: &mut &'a str) -> &'a str {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    digits
}

pub fn number<T: std::str::FromStr>(rest: &mut &str) -> Option<T> {
    digits(rest).parse().ok()
}
