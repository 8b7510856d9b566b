//! A logged message's arguments. Strings are not escaped, so the protocol's signature decides
//! where each one ends.

use super::clock::Stamp;
use super::head::{self, Dialect, digits, number};
use crate::protocol::{self, ArgKind, ArgSpec, Interface};
use crate::record::{Arg, Args, Object};

/// libwayland's limit.
const MAX_ARGS: usize = 20;
/// How many ends are tried for the strings of one message.
const MAX_STRING_ENDS: u32 = 256;

/// Reads up to the closing parenthesis, and gives what follows it. Without a signature, each
/// argument's type is taken from its spelling. Objects have no birth yet.
pub fn parse<'a>(
    text: &'a str,
    signature: Option<&'static [ArgSpec]>,
    dialect: Dialect,
) -> Option<(Args, &'a str)> {
    let mut parser = Parser { signature, dialect, args: Args::new(), tries: MAX_STRING_ENDS };
    let rest = parser.list(text)?;
    Some((parser.args, rest))
}

struct Parser {
    signature: Option<&'static [ArgSpec]>,
    dialect: Dialect,
    args: Args,
    tries: u32,
}

impl Parser {
    fn list<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        loop {
            let index = self.args.len();
            let spec = self.signature.and_then(|specs| specs.get(index));
            if spec.is_none() && (self.signature.is_some() || rest.starts_with(')')) {
                return rest.strip_prefix(')');
            }
            if index > 0 {
                rest = rest.strip_prefix(", ").filter(|_| index < MAX_ARGS)?;
            }
            let kind = spec.map_or_else(|| kind_by_spelling(rest), |spec| spec.kind);
            if kind == ArgKind::String
                && self.dialect != Dialect::OldRust
                && let Some(text) = rest.strip_prefix('"')
            {
                return self.unescaped_string(text);
            }
            let arg = self.value(kind, spec.and_then(|spec| spec.interface), &mut rest)?;
            self.args.push(arg);
        }
    }

    /// Tries each quote as the string's end. A title may hold `")`, so a last argument takes all
    /// that it can.
    fn unescaped_string<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        let index = self.args.len();
        let last = self.signature.is_some_and(|specs| specs.len() == index + 1);
        // A web page may have run many lines into one.
        let is_followed = |&end: &usize| {
            let next = text[end + 2..].trim_start();
            Stamp::parse(next).is_some() && head::find_stamped(next).is_some()
        };
        let mut closings =
            text.match_indices("\")").map(|(end, _)| end).take(MAX_STRING_ENDS as usize);
        if let Some(end) = closings.find(is_followed).filter(|_| last) {
            self.args.push(Arg::String(text[..end].into()));
            return Some(&text[end + 2..]);
        }
        let mut ends = text.match_indices('"').map(|(end, _)| end);
        while let Some(end) = if last { ends.next_back() } else { ends.next() } {
            if !text[end + 1..].starts_with([',', ')']) {
                continue;
            }
            self.tries = self.tries.checked_sub(1)?;
            self.args.truncate(index);
            self.args.push(Arg::String(text[..end].into()));
            if let Some(rest) = self.list(&text[end + 1..]) {
                return Some(rest);
            }
        }
        None
    }

    fn value(
        &self,
        kind: ArgKind,
        interface: Option<&'static Interface>,
        rest: &mut &str,
    ) -> Option<Arg> {
        let nullable = matches!(kind, ArgKind::String | ArgKind::Object);
        if nullable && (take(rest, "nil") || take(rest, "None") || take(rest, "(null)")) {
            return Some(Arg::Null);
        }
        Some(match kind {
            ArgKind::Int | ArgKind::Uint => {
                let sign = if take(rest, "-") { -1 } else { 1 };
                let value = sign * i64::from(number::<u32>(rest)?);
                if kind == ArgKind::Int { Arg::Int(value as i32) } else { Arg::Uint(value as u32) }
            }
            ArgKind::Fixed => Arg::Fixed(self.fixed(rest)?),
            ArgKind::Fd => {
                take(rest, "fd ");
                take(rest, "-");
                number::<u32>(rest).map(|_| Arg::Fd)?
            }
            ArgKind::String => Arg::String(escaped_string(rest)?.into()),
            ArgKind::Array => array(rest)?,
            ArgKind::Object | ArgKind::NewId => {
                take(rest, "new id ");
                let is_number = self.dialect == Dialect::OldRust;
                let (name, id) = if is_number { ("", number(rest)?) } else { head::object(rest)? };
                // A wayland-rs server adds its number for the client.
                if self.dialect == Dialect::Rust && take(rest, "[") {
                    *rest = rest.split_once(']')?.1;
                }
                let interface = match (name, &self.args[..]) {
                    ("", [.., Arg::String(bound), Arg::Uint(_)]) if kind == ArgKind::NewId => {
                        Interface::named(bound)
                    }
                    ("", _) => interface.unwrap_or(&protocol::UNKNOWN),
                    _ => Interface::named(name),
                };
                let object = Object { id, birth: 0, interface };
                match kind {
                    ArgKind::NewId => Arg::NewId(object),
                    _ if id == 0 => Arg::Null,
                    _ => Arg::Object(object),
                }
            }
        })
    }

    fn fixed(&self, rest: &mut &str) -> Option<i32> {
        let sign = if take(rest, "-") { -1.0 } else { 1.0 };
        let whole = f64::from(number::<u32>(rest)?);
        let value = match fraction(rest) {
            Some(mut after) => {
                let fraction = format!("0.{}", digits(&mut after)).parse::<f64>().ok()?;
                *rest = after;
                (whole + fraction) * 256.0
            }
            // Older wayland-rs prints the 256ths.
            None => (self.dialect != Dialect::Libwayland).then_some(whole)?,
        };
        Some((sign * value).round() as i32)
    }
}

fn take(rest: &mut &str, token: &str) -> bool {
    rest.strip_prefix(token).map(|after| *rest = after).is_some()
}

/// What follows a decimal point or comma.
fn fraction(text: &str) -> Option<&str> {
    text.strip_prefix(['.', ',']).filter(|rest| rest.starts_with(|it: char| it.is_ascii_digit()))
}

fn kind_by_spelling(text: &str) -> ArgKind {
    let mut after_digits = text.trim_start_matches('-');
    let numeric = !digits(&mut after_digits).is_empty();
    let is_object = head::object(&mut { text }).is_some();
    match text.as_bytes() {
        _ if numeric && fraction(after_digits).is_some() => ArgKind::Fixed,
        [b'-', ..] => ArgKind::Int,
        _ if numeric => ArgKind::Uint,
        _ if is_object || text.starts_with("nil") => ArgKind::Object,
        _ if text.starts_with("new id ") => ArgKind::NewId,
        _ if text.starts_with("fd ") => ArgKind::Fd,
        [b'a' | b'[', ..] => ArgKind::Array,
        _ => ArgKind::String,
    }
}

/// `array`, `array[8]`, or the bytes as wayland-rs lists them.
fn array(rest: &mut &str) -> Option<Arg> {
    let hidden = take(rest, "array");
    if !take(rest, "[") {
        return hidden.then_some(Arg::HiddenArray(None));
    }
    let (inside, after) = rest.split_once(']')?;
    *rest = after;
    if hidden {
        return Some(Arg::HiddenArray(Some(inside.parse().ok()?)));
    }
    let bytes = inside.split_terminator(", ").map(|byte| byte.parse().ok());
    Some(Arg::Array(bytes.collect::<Option<_>>()?))
}

/// `Some("…")` or `"…"`, with the escapes of a `CString`'s debug form.
fn escaped_string(rest: &mut &str) -> Option<String> {
    let closing = if take(rest, "Some(") { ")" } else { "" };
    let text = rest.strip_prefix('"')?;
    let (mut input, mut bytes) = (text.bytes(), Vec::new());
    loop {
        bytes.push(match input.next()? {
            b'"' => break,
            b'\\' => match input.next()? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                b'x' => {
                    let hex = [input.next()?, input.next()?];
                    u8::from_str_radix(str::from_utf8(&hex).ok()?, 16).ok()?
                }
                b'u' => {
                    let hex: Vec<u8> =
                        input.by_ref().skip(1).take_while(|&it| it != b'}').collect();
                    let code = u32::from_str_radix(str::from_utf8(&hex).ok()?, 16).ok()?;
                    bytes.extend(char::from_u32(code)?.to_string().bytes());
                    continue;
                }
                other => other,
            },
            other => other,
        });
    }
    *rest = text[text.len() - input.len()..].strip_prefix(closing)?;
    Some(String::from_utf8_lossy(&bytes).into())
}
