//! Undoes what terminals, web pages and mail programs do to a line.

use std::borrow::Cow;

use super::head;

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
    let outside = line.split('"').next().unwrap_or_default();
    if outside.contains('&') && ["&gt;", "&lt;", "&quot;"].iter().any(|it| outside.contains(it)) {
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
    if line.split('"').next().is_some_and(|outside| outside.contains("\\_")) {
        line = line.replace("\\_", "_").replace("\\[", "[").replace("\\]", "]").into();
    }
    from_oldest_rust(&line).or_else(|| from_weston(&line)).map_or(line, Cow::Owned)
}

/// Rewrites `[12:00:00.123][proto] client 0x55d0 rq wl_surface@3.commit()`, from Weston's `proto` scope,
/// as a server's line. The client's address stands in for a process id, to keep clients apart.
fn from_weston(line: &str) -> Option<String> {
    let (before, rest) = line.split_once("] client 0x")?;
    let time =
        before.rsplit([' ', '[', ']']).find(|word| word.len() == 12 && word.contains(':'))?;
    let (address, rest) = rest.split_once(' ')?;
    let rest = rest.strip_prefix("(PID ").map_or(Some(rest), |it| Some(it.split_once(") ")?.1))?;
    let arrow = match rest.get(..3)? {
        "rq " => "",
        "ev " => "-> ",
        _ => return None,
    };
    let client = u64::from_str_radix(address, 16).ok()? as u32;
    Some(format!("[{client}]: [{time}000] {arrow}{}", &rest[3..]))
}

/// Rewrites ` -> wl_surface@3: attach [Object(5), Int(0), Int(0)]`, from wayland-rs before 0.27,
/// in the form that followed it.
fn from_oldest_rust(line: &str) -> Option<String> {
    const TYPES: [&str; 8] =
        ["Int(", "Uint(", "Fixed(", "Str(", "Object(", "NewId(", "Array(", "Fd("];
    let list = line.trim_end().strip_suffix(']')?;
    let arrow = list.find("-> ").into_iter().chain(list.find("<- ")).min()?;
    let (object, rest) = list[arrow + 3..].split_once(": ")?;
    head::object(&mut { object })?;
    let (name, mut rest) = rest.split_once(" [")?;
    let mut args = Vec::new();
    while !rest.is_empty() {
        rest = TYPES.iter().find_map(|name| rest.strip_prefix(name))?;
        let is_end = |&at: &usize| {
            let next = rest[at + 1..].strip_prefix(", ");
            at + 1 == rest.len()
                || next.is_some_and(|it| TYPES.iter().any(|name| it.starts_with(name)))
        };
        let end = rest.match_indices(')').map(|(at, _)| at).find(is_end)?;
        args.push(&rest[..end]);
        rest = rest[end + 1..].trim_start_matches(", ");
    }
    Some(format!("{}{object}.{name}({})", &list[..arrow + 3], args.join(", ")))
}
