//! The part of a logged message before its arguments, in every dialect.

use std::borrow::Cow;

use super::clock::Stamp;

/// `[1234.567] {queue}  -> wl_surface#3.attach(`
#[derive(Debug, PartialEq)]
pub struct Head<'a> {
    /// Where it begins in the line; what stands before it is a prefix or other output.
    pub start: usize,
    pub stamp: Stamp,
    /// The arrow: whoever wrote the log sent this message.
    pub sent: bool,
    /// Written by wayland-rs, not by libwayland.
    pub rust: bool,
    /// wayland-rs logs requests to dead objects, though it does not send them.
    pub unsent: bool,
    pub interface: &'a str,
    pub id: u32,
    pub name: Name<'a>,
    /// The rest of the line, after the opening parenthesis.
    pub rest: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Name<'a> {
    Text(&'a str),
    /// An event for an object that the client had already destroyed.
    Opcode(u16),
}

/// A line without colours, and without what a web page or a mail program has made of it.
pub fn clean(line: &str) -> Cow<'_, str> {
    let mut line = Cow::Borrowed(line);
    // Syslog, `cat -v` and web pages spell the escape character out, or replace it.
    let escapes = ["\x1b[", "#033[", "^[[", "\\x1b[", "\\033[", "\\u001b[", "␛[", "\u{fffd}["];
    let coloured = line.contains("[0m") || line.contains('\x1b');
    for escape in escapes.into_iter().filter(|_| coloured) {
        if line.contains(escape) {
            let mut parts = line.split(escape);
            let first = parts.next().unwrap_or_default();
            let rest = parts.map(|part| {
                let code = part.trim_start_matches(|it: char| it.is_ascii_digit() || it == ';');
                code.strip_prefix(|it: char| it.is_ascii_alphabetic()).unwrap_or(part)
            });
            line = Cow::Owned(std::iter::once(first).chain(rest).collect());
        }
    }
    if line.contains(" -&gt; ") || line.contains("&quot;") && !line.contains('"') {
        let entities = [("&gt;", ">"), ("&lt;", "<"), ("&quot;", "\""), ("&amp;", "&")];
        line = entities.iter().fold(line, |line, (from, to)| line.replace(from, to).into());
    }
    // Only what stands outside a string shows that the line was typeset.
    let before_string = line.split('"').next().unwrap_or_default();
    if !before_string.is_ascii() {
        let marks = [('\u{a0}', " "), ('→', "->"), ('“', "\""), ('”', "\"")];
        let quoted = line.contains('"');
        let found = marks
            .iter()
            .filter(|(from, to)| before_string.contains(*from) && !(quoted && *to == "\""));
        let plain = found.fold(line.to_string(), |line, (from, to)| line.replace(*from, to));
        line = plain.into();
    }
    line
}

pub fn find(line: &str) -> Option<Head<'_>> {
    line.match_indices('[').find_map(|(start, _)| parse(start, &line[start..]))
}

fn parse(start: usize, text: &str) -> Option<Head<'_>> {
    let (stamp, mut rest) = Stamp::parse(text)?;
    let rust = eat(&mut rest, "[rs]");
    let unsent = eat(&mut rest, "[discarded]");
    if eat(&mut rest, "TID#") {
        number::<u64>(&mut rest)?;
    }
    if eat(&mut rest, "{") {
        rest = &rest[rest.bytes().take(256).position(|byte| byte == b'}')? + 1..];
    }
    eat(&mut rest, "discarded ");
    let sent = eat(&mut rest, "->");
    eat(&mut rest, "<-");
    rest = rest.trim_start();
    let (interface, id) = object(&mut rest)?;
    rest = rest.strip_prefix('.')?;
    let name = if eat(&mut rest, "[event ") {
        let opcode = number(&mut rest)?;
        rest = rest.strip_prefix(']')?;
        Name::Opcode(opcode)
    } else {
        Name::Text(identifier(&mut rest)?)
    };
    let rest = rest.strip_prefix('(').or_else(|| rest.strip_prefix(", (").filter(|_| rust))?;
    Some(Head { start, stamp, sent, rust, unsent, interface, id, name, rest })
}

/// Whether text that holds no whole head holds the remains of a message, or stands for some.
pub fn hints_at_loss(text: &str) -> bool {
    let bare = text.trim_matches(|it: char| it.is_whitespace() || "[]()<>-".contains(it));
    let elision = ["...", "…", "snip", "snipped", "cut", "truncated"].contains(&bare);
    let journal = text.contains("Suppressed ") && text.contains(" messages");
    let stamped = text.match_indices('[').any(|(at, _)| {
        // Other programs stamp their lines alike, so the next word must be a message's too.
        let word = Stamp::parse(&text[at..]).and_then(|(_, rest)| rest.split_whitespace().next());
        let starts =
            ["->", "{", "TID#", "[rs]", "discarded", "wl_", "wp_", "xdg_", "zwp_", "zxdg_"];
        word.is_some_and(|word| starts.iter().any(|start| word.starts_with(start)))
    });
    let addressed = text.match_indices(['@', '#']).any(|(at, _)| {
        let mut rest = &text[at + 1..];
        number::<u32>(&mut rest).is_some()
            && eat(&mut rest, ".")
            && identifier(&mut rest).is_some()
            && rest.starts_with('(')
    });
    elision || journal || stamped || addressed
}

/// The process id in a journal's prefix, as in `Jan 01 12:00:00 host foot[812]: `.
pub fn process(prefix: &str) -> Option<u32> {
    prefix.strip_suffix("]: ")?.rsplit_once('[')?.1.parse().ok()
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
    let length = rest.bytes().take_while(|&it| it.is_ascii_alphanumeric() || it == b'_').count();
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
