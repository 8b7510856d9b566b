//! A normal form as a text file.

use std::fmt::{self, Display, Formatter};
use std::io;

use super::form::{ANY_ORDER, CLIENT, Form, Node, RECORDS, WINDOW};
use super::options::{Detail, Options};
use crate::decode_text::{Lines, MAX_LINE};
use crate::source::{Source, SourceError};
use crate::text::Plain;

const HEADER: &str = "wsitrace golden";
/// It changes whenever a trace would get another normal form.
const VERSION: u32 = 1;
/// How many lines may stand above the header.
const MAX_PREAMBLE: u64 = 100;
const MAX_BYTES: usize = 256 << 20;
const TOO_LONG: &str = "a golden's lines end at 128 KiB, and all of it at 256 MiB";
/// What a comparison takes for each line besides its text, on top of the golden itself.
const COMPARING_BYTES: usize = 400;
/// A client, a window, frames, a call, a request.
const MAX_DEPTH: usize = 5;

impl Display for Form {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADER} {VERSION}")?;
        let Options { detail, only, ignore, clients } = &self.options;
        match detail {
            Detail::Folded => {}
            Detail::Counts => writeln!(f, "--counts")?,
            Detail::Exact => writeln!(f, "--exact")?,
        }
        clients.iter().try_for_each(|client| writeln!(f, "--client {client}"))?;
        only.iter().try_for_each(|pattern| writeln!(f, "--only {}", Plain(pattern)))?;
        ignore.iter().try_for_each(|pattern| writeln!(f, "--ignore {}", Plain(pattern)))?;
        self.sections.iter().try_for_each(|section| {
            let mut written = writeln!(f);
            section.walk(0, &mut |depth, node| {
                written = written.and_then(|()| writeln!(f, "{:1$}{2}", "", depth * 2, node.text));
            });
            written
        })
    }
}

impl Form {
    /// The golden, unless it is too long to be read again.
    pub fn to_golden(&self) -> io::Result<String> {
        let text = self.to_string();
        let fits = text.len() <= MAX_BYTES && text.lines().all(|line| line.len() <= MAX_LINE);
        fits.then_some(text).ok_or_else(|| io::Error::other(TOO_LONG))
    }
}

/// Nothing if the file has no golden's header.
pub fn read(source: &Source) -> Result<Option<Form>, SourceError> {
    // What cannot be read as text is left to the trace reader, which says why.
    let Ok(mut lines) = Lines::new(source.bytes()) else { return Ok(None) };
    let Some(version) = header(&mut lines) else { return Ok(None) };
    if version != VERSION {
        let cure = if version > VERSION { "use a newer wsitrace" } else { "write it again" };
        return Err(source.error(format!(
            "this golden is in version {version}, and this wsitrace reads version {VERSION}; {cure}"
        )));
    }
    if source.size() > MAX_BYTES as u64 {
        return Err(source.error(TOO_LONG));
    }
    body(&mut lines).map(Some).map_err(|cause| source.error(cause))
}

fn header(lines: &mut Lines) -> Option<u32> {
    for _ in 0..=MAX_PREAMBLE {
        let line = lines.next_line().ok()??.text.replace('\u{a0}', " ").to_ascii_lowercase();
        let version = line.trim().strip_prefix(HEADER).and_then(|rest| rest.trim().parse().ok());
        if version.is_some() {
            return version;
        }
    }
    None
}

fn body(lines: &mut Lines) -> io::Result<Form> {
    let mut options = Options::default();
    // The open nodes from the root down, each with its indentation.
    let mut open = vec![(None, Node::leaf("", 0))];
    let mut bytes = 0;
    while let Some(line) = lines.next_line()? {
        let invalid = |what: &str| io::Error::other(format!("line {}: {what}", line.number));
        bytes += line.text.len() + 1;
        if line.cut || bytes > MAX_BYTES {
            return Err(invalid(TOO_LONG));
        }
        let count = line.number as usize;
        if count.is_multiple_of(1 << 14) && !can_allocate(count * COMPARING_BYTES + bytes) {
            return Err(invalid(
                "there is not enough memory to compare a golden this long; allow more, or write it \
                 again with filters or without --exact",
            ));
        }
        // A web page puts no-break spaces in; our own are escaped.
        let text = line.text.replace('\u{a0}', " ");
        let text = text.trim();
        if text.starts_with("```") {
            break;
        } else if text.is_empty() || text.starts_with('#') {
            continue;
        } else if ["<<<<<<<", "=======", ">>>>>>>"].iter().any(|mark| text.starts_with(mark)) {
            return Err(invalid("a merge conflict is left in this golden"));
        } else if let Some(option) = text.strip_prefix("--") {
            set_option(&mut options, option).ok_or_else(|| invalid("no such option"))?;
            continue;
        }
        let margin = line.text.chars().take_while(|character| character.is_whitespace());
        let indent = Some(margin.map(|it| if it == '\t' { 8 } else { 1 }).sum::<usize>());
        close_down_to(&mut open, indent);
        let expected: &[&str] = match open.len() {
            1 if options.detail == Detail::Exact => &[RECORDS],
            1 => &[CLIENT],
            2 if options.detail != Detail::Exact => &[WINDOW, ANY_ORDER],
            depth if depth > MAX_DEPTH => return Err(invalid("it is indented too far")),
            _ => &[],
        };
        if !expected.is_empty() && !expected.contains(&text) {
            let expected = expected.join("\" or \"");
            return Err(invalid(&format!("expected \"{expected}\", or more indentation")));
        }
        open.push((indent, Node::leaf(Plain(text).to_string(), line.number)));
    }
    close_down_to(&mut open, Some(0));
    let mut sections = open.swap_remove(0).1.children;
    sections.retain(|section| !section.children.is_empty());
    if sections.is_empty() {
        return Err(io::Error::other("this golden is empty; write it again with --update"));
    }
    Ok(Form { options, sections, incomplete: false })
}

/// Running out later would abort.
fn can_allocate(bytes: usize) -> bool {
    std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_ok()
}

/// Hands each node that is indented this far or further to its parent.
fn close_down_to(open: &mut Vec<(Option<usize>, Node)>, indent: Option<usize>) {
    while let Some((_, mut node)) = open.pop_if(|(other, _)| *other >= indent) {
        if &*node.text == ANY_ORDER {
            node.children.sort();
        }
        if let Some((_, parent)) = open.last_mut() {
            parent.children.push(node);
        }
    }
}

fn set_option(options: &mut Options, line: &str) -> Option<()> {
    let (name, value) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    match (name, value.trim()) {
        ("counts", "") => options.detail = Detail::Counts,
        ("exact", "") => options.detail = Detail::Exact,
        ("client", number) => options.clients.push(number.parse().ok()?),
        ("only", pattern) => options.only.push(pattern.into()),
        ("ignore", pattern) => options.ignore.push(pattern.into()),
        _ => return None,
    }
    Some(())
}
