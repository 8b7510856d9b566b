//! Choosing records by name, client, object and sender.

use strum::VariantNames;
use wsitrace_channel::egl;
use wsitrace_channel::vulkan::Function;

use crate::note::Note;
use crate::protocol::Interface;
use crate::record::{Flaw, Record};
use crate::text::nearest;

/// Each list that is not empty must have a match.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Filter {
    /// See [`matches_pattern`].
    pub patterns: Vec<String>,
    pub clients: Vec<u32>,
    pub interfaces: Vec<String>,
    pub names: Vec<String>,
    /// Ids that the message is addressed to or mentions.
    pub objects: Vec<u32>,
    pub kinds: Vec<String>,
    /// See [`Sender::matches`](crate::party::Sender::matches).
    pub senders: Vec<String>,
}

impl Filter {
    pub fn matches(&self, record: &Record) -> bool {
        fn allows<T>(list: &[T], test: impl Fn(&T) -> bool) -> bool {
            list.is_empty() || list.iter().any(test)
        }
        let interface = record.object().map(|object| object.interface.name);
        allows(&self.clients, |&client| client == record.client)
            && allows(&self.kinds, |kind| kind == record.kind())
            && allows(&self.interfaces, |name| interface.is_some_and(|it| glob(name, it)))
            && allows(&self.names, |name| glob(name, record.name()))
            && allows(&self.objects, |&id| record.mentions(id))
            && allows(&self.senders, |name| {
                record.sender.as_ref().is_some_and(|it| it.matches(name))
            })
            && allows(&self.patterns, |pattern| matches_pattern(pattern, record))
    }
}

/// A pattern is an interface, or the name of a message, function or note, or `interface.message`.
/// `#ID` or `@ID` may follow the interface, and `*` stands for any text.
pub fn matches_pattern(pattern: &str, record: &Record) -> bool {
    let object = record.object().map(|object| (object.interface.name, Some(object.id)));
    matches_names(pattern, object, record.name())
}

/// The same for the addressee's interface and id, where there are such, and the name.
pub(crate) fn matches_names(
    pattern: &str,
    object: Option<(&str, Option<u32>)>,
    name: &str,
) -> bool {
    let addressee = |pattern: &str| {
        let (interface, id) = pattern.split_once(['#', '@']).unwrap_or((pattern, ""));
        object.is_some_and(|(own_interface, own_id)| {
            (interface.is_empty() || glob(interface, own_interface))
                && (id.is_empty() || own_id.is_some_and(|own| id.parse() == Ok(own)))
        })
    };
    match pattern.split_once('.') {
        Some((object, message)) => addressee(object) && glob(message, name),
        None => glob(pattern, name) || addressee(pattern),
    }
}

/// Says why no record that we can decode matches `pattern`, or why none has one of `args`.
pub fn check_pattern<'a>(
    pattern: &str,
    mut args: impl Iterator<Item = &'a str>,
) -> Result<(), String> {
    let id = pattern.split(['#', '@', '.']).nth(1).and_then(|id| id.parse().ok());
    let flaws = [Flaw::Unknown, Flaw::Malformed, Flaw::Truncated].map(Flaw::name);
    let others = || {
        Function::NAMES
            .iter()
            .chain(egl::Function::NAMES)
            .chain(Note::VARIANTS)
            .chain(&flaws)
            .copied()
    };
    if others().any(|name| matches_names(pattern, None, name)) {
        return Ok(());
    }
    let messages = || {
        Interface::all()
            .flat_map(|it| it.requests.iter().chain(it.events).map(move |spec| (it.name, spec)))
    };
    let named = messages()
        .filter(|(interface, spec)| matches_names(pattern, Some((interface, id)), spec.name));
    let named = Vec::from_iter(named.map(|(_, spec)| spec));
    if named.is_empty() {
        let full = Vec::from_iter(
            messages().map(|(interface, spec)| format!("{interface}.{}", spec.name)),
        );
        let near =
            nearest(pattern, full.iter().map(String::as_str).chain(others())).unwrap_or_default();
        return Err(format!("nothing is named {pattern:?}; did you mean {near}?"));
    }
    let known = || named.iter().flat_map(|spec| spec.args).map(|arg| arg.name);
    match args.find(|arg| known().all(|name| name != *arg)) {
        Some(arg) => Err(format!(
            "{pattern} has no argument {arg:?}, only {:?}",
            Vec::from_iter(known().take(12))
        )),
        None => Ok(()),
    }
}

pub(crate) fn glob(pattern: &str, text: &str) -> bool {
    let Some((head, tail)) = pattern.split_once('*') else { return pattern == text };
    let (middle, end) = tail.rsplit_once('*').unwrap_or(("", tail));
    let between = text.strip_prefix(head).and_then(|rest| rest.strip_suffix(end));
    let found = between.and_then(|between| {
        middle.split('*').try_fold(between, |rest, part| Some(rest.split_once(part)?.1))
    });
    found.is_some()
}

#[cfg(test)]
mod tests {
    use super::glob;

    #[test]
    fn a_star_stands_for_any_text() {
        assert!(
            glob("wl_*", "wl_surface")
                && glob("*", "")
                && glob("vk*Swap*KHR", "vkCreateSwapchainKHR")
        );
        assert!(!glob("wl_", "wl_surface") && !glob("ab*ba", "aba") && !glob("*x*", "wl_shm"));
    }
}
