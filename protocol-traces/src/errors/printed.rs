//! The lines in which libwayland, wayland-rs and Chromium print a protocol error with its code.

use crate::protocol::Interface;

/// `%i` is an interface, `%n` an object's id, `%c` the code, `%m` the message and `%@` either of
/// libwayland's signs before an id. A space stands for any number of them.
const FORMATS: &[&str] = &[
    // libwayland. Firefox, GDK, Xwayland and others put words of their own before it.
    "%i%@%n: error %c: %m",
    "[destroyed object]: error %c: %m",
    // wayland-rs, displayed and debugged.
    "Protocol error %c on object %i@%n%m",
    "code: %c, object_id: %n, object_interface: \"%i\", message: \"%m",
    "code: %c, object_id: %n, object_interface: \\\"%i\\\", message: \\\"%m",
    // Chromium.
    "Fatal Wayland protocol error %c on interface %i (object %n)",
    "Fatal Wayland protocol error %c. Shutting down",
    // The event itself, on a line that is cut or damaged.
    "wl_display%@1.error(%i%@%n, %c, \"%m",
    "wl_display%@1.error(nil, %c, \"%m",
];

/// How the names of interfaces that are not in our tables begin, if they end in no version.
const VENDORS: [&str; 12] = [
    "wl_",
    "wp_",
    "xdg_",
    "zwp_",
    "zxdg_",
    "org_kde_",
    "kde_",
    "gtk_",
    "qt_",
    "weston_",
    "ivi_",
    "gamescope_",
];

/// No Wayland message is longer.
const MAX_MESSAGE: usize = 4096;

#[derive(Debug, Default, PartialEq)]
pub struct Printed<'a> {
    /// Where it begins in the line.
    pub start: usize,
    /// Empty, with an id of 0, for an object that the client had destroyed.
    pub interface: &'a str,
    pub id: u32,
    pub code: u32,
    pub message: &'a str,
    /// Only its message shows that it is an error.
    pub is_by_phrase: bool,
}

pub fn find(line: &str) -> Option<Printed<'_>> {
    by_format(line).or_else(|| by_phrase(line))
}

/// A compositor's message that someone has quoted without its object, or that a tool prints in a
/// form of its own. Something else in the line must bear the phrase out.
fn by_phrase(line: &str) -> Option<Printed<'_>> {
    const TELLING: usize = 12;
    const UNMISTAKABLE: usize = 24;
    let says_error = line.contains("rror");
    if line.len() > MAX_MESSAGE || !says_error && !line.contains("_surface") {
        return None;
    }
    let coded = line.find("error ").and_then(|start| read(line, start, "error %c: %m"));
    let mut words = line.split(|it: char| !it.is_ascii() || !is_word(it as u8));
    let names_interface = words.any(|word| Interface::known(word).is_some());
    let code = coded.as_ref().map(|it| it.code);
    let (_, identity) = super::phrases_in(line)
        .filter(|(length, identity)| match *length {
            UNMISTAKABLE.. => names_interface || code.is_some(),
            TELLING.. => says_error && names_interface || code == Some(identity.entry.value),
            _ => false,
        })
        .min_by_key(|(length, _)| std::cmp::Reverse(*length))?;
    let whole = Printed { code: identity.entry.value, message: line.trim(), ..Printed::default() };
    let found = coded.unwrap_or(whole);
    Some(Printed {
        is_by_phrase: true,
        message: found.message.trim_matches(['*', '`', '>', ' ']),
        ..found
    })
}

fn by_format(line: &str) -> Option<Printed<'_>> {
    if !line.contains("rror") && !line.contains("object_id") {
        return None;
    }
    let mut starts = (0..line.len()).filter(|&at| {
        let bytes = line.as_bytes();
        bytes[at].is_ascii_graphic() && !(at > 0 && is_word(bytes[at - 1]) && is_word(bytes[at]))
    });
    starts.find_map(|start| FORMATS.iter().find_map(|format| read(line, start, format)))
}

pub fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

fn read<'a>(line: &'a str, start: usize, format: &str) -> Option<Printed<'a>> {
    let (mut rest, mut found) = (&line[start..], Printed { start, ..Printed::default() });
    let mut format_chars = format.chars();
    while let Some(wanted) = format_chars.next() {
        match (wanted, if wanted == '%' { format_chars.next() } else { None }) {
            (' ', _) => rest = rest.trim_start(),
            (_, Some('@')) => rest = rest.strip_prefix(['@', '#'])?,
            (_, Some('i')) => found.interface = take_while(&mut rest, is_word),
            (_, Some('n')) => found.id = number(&mut rest)?,
            (_, Some('c')) => found.code = number(&mut rest)?,
            // Threads that print at once can run an id into other text.
            (_, Some(_))
                if format.ends_with("%n%m") && rest.bytes().next().is_some_and(is_word) =>
            {
                return None;
            }
            (_, Some(_)) => {
                let opening = line[..start].chars().next_back().filter(|it| "`\"".contains(*it));
                found.message = message(rest, opening, format.ends_with("\"%m"));
            }
            (_, None) => rest = rest.strip_prefix(wanted)?,
        }
    }
    let is_destroyed = found.interface.is_empty() && found.id == 0 && !format.starts_with("%i");
    (is_destroyed || is_interface(found.interface)).then_some(found)
}

fn take_while<'a>(rest: &mut &'a str, wanted: fn(u8) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.bytes().take_while(|&byte| wanted(byte)).count());
    *rest = after;
    taken
}

/// libwayland prints codes as signed, and some compositors raise -1.
fn number(rest: &mut &str) -> Option<u32> {
    let digits = take_while(rest, |byte| byte.is_ascii_digit() || byte == b'-');
    digits.parse().ok().or_else(|| digits.parse::<i32>().ok().map(|value| value as u32))
}

/// Cuts off what surrounds the message: closing quotes, and the time that Firefox adds.
fn message(text: &str, opening: Option<char>, is_quoted: bool) -> &str {
    let text = text.strip_prefix(':').unwrap_or(text).trim_start();
    let text = text.char_indices().nth(MAX_MESSAGE).map_or(text, |(at, _)| &text[..at]);
    let ends = [
        opening.and_then(|quote| text.find(quote)),
        ["\\\" }", "\" }", "\")"].iter().find_map(|end| text.find(end)).filter(|_| is_quoted),
        text.find(" (t="),
        text.starts_with(';').then_some(0),
    ];
    text[..ends.into_iter().flatten().min().unwrap_or(text.len())].trim_end()
}

/// Other programs print `name#3: error 2:` too.
pub fn is_interface(name: &str) -> bool {
    let stem = name.trim_end_matches(|it: char| it.is_ascii_digit());
    Interface::known(name).is_some()
        || VENDORS.iter().any(|vendor| name.starts_with(vendor))
        || stem.len() < name.len() && stem.ends_with("_v")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_the_same_error() {
        for line in [
            "wl_surface@9: error 2: odd size",
            "XWAYLAND: wl_surface#9: error 2: odd size  ",
            "|[0][GFX1-]: Wayland protocol error: wl_surface#9: error 2: odd size (t=1.5) [GFX1-]",
            "It says `wl_surface@9: error 2: odd size` and quits.",
            "[wayland-client] Protocol error 2 on object wl_surface@9: odd size",
            r#"Err(ProtocolError { code: 2, object_id: 9, object_interface: "wl_surface", message: "odd size" })"#,
            r#"[1.000] wl_display@1.error(wl_surface@9, 2, "odd size"#,
        ] {
            let Printed { interface, id, code, message, .. } = find(line).expect(line);
            assert_eq!((interface, id, code, message), ("wl_surface", 9, 2, "odd size"), "{line}");
        }
    }

    #[test]
    fn an_object_a_message_or_a_proper_code_may_be_missing() {
        for (line, right) in [
            ("[destroyed object]: error 7: no", ("", 0, 7, "no")),
            ("Protocol error 7 on object @0: ", ("", 0, 7, "")),
            ("Protocol error 4 on object acme_v1@31: ; terminating", ("acme_v1", 31, 4, "")),
            ("xdg_surface#3: error -1: no", ("xdg_surface", 3, u32::MAX, "no")),
            (
                "Fatal Wayland protocol error 3 on interface wl_drm (object 5). Shutting down..",
                ("wl_drm", 5, 3, ""),
            ),
        ] {
            let Printed { interface, id, code, message, .. } = find(line).expect(line);
            assert_eq!((interface, id, code, message), right);
        }
    }

    #[test]
    fn a_known_message_counts_without_its_object() {
        for (line, code) in [
            ("**error 4: Buffer attached but no acquire point set**", 4),
            ("xdg_surface has never been configured", 3),
            ("error event: {0xc0 1 invalid arguments for wl_registry#2.bind}", 1),
        ] {
            assert_eq!(
                find(line).map(|it| (it.code, it.is_by_phrase)),
                Some((code, true)),
                "{line}"
            );
        }
    }

    #[test]
    fn other_programs_errors_are_not_taken() {
        for line in [
            "shader cache: error 2: gone",
            "job_queue#3: error 2: gone",
            "#0: error 1: x",
            "Error: invalid arguments for open",
            "error 9: wrong configure serial",
            "xdg_popup: finding the topmost popup",
            "Protocol error 2 on object wl_surface0x@5a4d",
        ] {
            assert_eq!(find(line), None, "{line}");
        }
    }
}
