//! Tells what stood where a line breaks: nothing in a terminal, a space in a mail, or a line break
//! in a string.

use std::ops::RangeInclusive;

/// The widths at which mail programs and editors fill text.
const MAIL_WIDTHS: RangeInclusive<usize> = 56..=100;
const TERMINAL_WIDTHS: [usize; 4] = [80, 100, 120, 132];

/// The length of the longest line so far, and how many lines have had it.
#[derive(Debug, Default, Clone, Copy)]
pub struct Width {
    longest: usize,
    times: u32,
}

impl Width {
    pub fn add(&mut self, line: &str) {
        if line.len() >= self.longest {
            let length = line.chars().count();
            if length > self.longest {
                *self = Self { longest: length, times: 0 };
            }
            self.times = self.times.saturating_add(u32::from(length == self.longest));
        }
    }

    /// What stood between two lines of running text, or nothing if they were not wrapped.
    pub fn between(self, line: &str, next: &str) -> Option<&'static str> {
        let length = line.chars().count();
        let is_terminal =
            self.times > 2 && self.longest >= 40 || TERMINAL_WIDTHS.contains(&self.longest);
        let word = next.split(' ').next().unwrap_or_default().chars().count();
        if is_terminal && length == self.longest {
            Some("")
        } else if is_terminal && length + 1 == self.longest
            || MAIL_WIDTHS.contains(&self.longest) && length + 1 + word > self.longest
        {
            Some(if line.ends_with(' ') || next.starts_with(' ') { "" } else { " " })
        } else {
            None
        }
    }

    /// Adds the next line to a message that ends, so far, with `line`.
    pub fn join(self, message: &mut String, line: &str, next: &str) {
        let in_string = message.matches('"').count() % 2 == 1;
        let in_queue = message.rfind('{') > message.rfind('}');
        if in_string || in_queue {
            *message += self.between(line, next).unwrap_or(if in_string { "\n" } else { " " });
            *message += next;
        } else {
            // Outside those, the grammar says where a space belongs.
            message.truncate(message.trim_end().len());
            let next = next.trim_start();
            let ends_word = ["(new", " new", "new id", "(fd", " fd", "discarded", "[event"];
            let is_comma = message.ends_with(',') && !is_decimal_comma(message, next);
            if is_comma || ends_word.iter().any(|word| message.ends_with(word)) {
                message.push(' ');
            }
            *message += next;
        }
    }
}

/// As in the stamp `[2693740,966]`.
fn is_decimal_comma(message: &str, next: &str) -> bool {
    !message.contains(']') && next.find(']') == Some(3)
}

/// A continuation without the prefix that its first line has: the same quote marks, or a journal's
/// prefix with another time.
pub fn without_prefix<'a>(next: &'a str, prefix: &str) -> &'a str {
    let marks = prefix.len() - prefix.trim_start_matches(['>', '|', ' ']).len();
    let strip = |prefix: &str| {
        let prefix = prefix.trim_end();
        let alike =
            |(one, other): (u8, u8)| one == other || one.is_ascii_digit() && other.is_ascii_digit();
        let rest = next.get(prefix.len()..).filter(|_| !prefix.is_empty())?;
        prefix.bytes().zip(next.bytes()).all(alike).then(|| rest.strip_prefix(' ').unwrap_or(rest))
    };
    strip(prefix).or_else(|| strip(&prefix[..marks])).unwrap_or(next)
}
