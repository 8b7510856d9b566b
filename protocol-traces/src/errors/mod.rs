//! What protocol errors mean, and the lines in which programs print them.

mod faults;
pub(crate) mod lost;
pub(crate) mod printed;

use std::sync::LazyLock;

use crate::protocol::{self, EnumEntry, Interface};
pub(crate) use faults::Fault;

/// What an error is, going by its object, its code and its message together.
#[derive(Debug, Clone, Copy)]
pub struct Identity {
    /// The interface whose XML defines it.
    pub interface: &'static Interface,
    pub entry: &'static EnumEntry,
    pub(crate) fault: Option<&'static Fault>,
}

/// `on` is the interface of the error's object, or nothing if the client had destroyed that.
///
/// Compositors raise the codes of one interface on the objects of another, so the message counts
/// for more than the code.
pub fn identify(on: Option<&'static Interface>, code: u32, message: &str) -> Option<Identity> {
    by_phrase(on, code, message).or_else(|| by_code(on, code, message))
}

impl Identity {
    fn new(interface: &'static Interface, entry: &'static EnumEntry) -> Self {
        let general = |it: &&Fault| it.is_general && it.is(interface, entry);
        Self { interface, entry, fault: faults::all().find(general) }
    }

    /// Whether the XML of the object's own interface gives the code this meaning.
    pub fn is_as_coded(&self, on: Option<&Interface>, code: u32) -> bool {
        self.entry.value == code && on.is_none_or(|on| on == self.interface)
    }
}

/// Letters and digits alone, since a paste may have been wrapped anywhere.
fn squeezed(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase()).collect()
}

/// Every known phrase that a message has: its length, and the error that it stands for.
fn phrases_in(message: &str) -> impl DoubleEndedIterator<Item = (usize, Identity)> + use<> {
    static PHRASES: LazyLock<Vec<(String, Identity)>> = LazyLock::new(|| {
        let defined = faults::all().filter_map(|fault| Some((fault, fault.definition()?)));
        Vec::from_iter(defined.flat_map(|(fault, (interface, entry))| {
            let identity = Identity { interface, entry, fault: Some(fault) };
            fault.phrases.iter().map(move |phrase| (squeezed(phrase), identity))
        }))
    });
    let message = squeezed(message);
    PHRASES
        .iter()
        .filter(move |(phrase, _)| message.contains(phrase))
        .map(|(phrase, it)| (phrase.len(), *it))
}

fn by_phrase(on: Option<&'static Interface>, code: u32, message: &str) -> Option<Identity> {
    let fitting = phrases_in(message).filter_map(|(length, identity)| {
        let Identity { interface, entry, .. } = identity;
        // Whatever a commit breaks may be raised on the surface.
        let related = on.is_none_or(|on| {
            on.protocol == interface.protocol || on == &protocol::WL_SURFACE || on.version == 0
        });
        let rank = (length, on == Some(interface), entry.value == code);
        related.then_some((rank, identity))
    });
    // Of equals, the first in the table.
    fitting.rev().max_by_key(|(rank, _)| *rank).map(|(_, identity)| identity)
}

fn by_code(on: Option<&'static Interface>, code: u32, message: &str) -> Option<Identity> {
    // The registry has no errors of its own.
    let on = on.map(|on| if on == &protocol::WL_REGISTRY { &protocol::WL_DISPLAY } else { on });
    let related = Interface::all().filter(|it| on.is_none_or(|on| on.protocol == it.protocol));
    let mut candidates = Vec::from_iter(related.filter_map(|interface| {
        let entry = interface.errors().iter().find(|entry| entry.value == code)?;
        Some((shared_words(entry, message), Identity::new(interface, entry)))
    }));
    candidates.sort_by_key(|(shared, _)| std::cmp::Reverse(*shared));
    let own = candidates.iter().find(|(_, identity)| on == Some(identity.interface));
    let stands_out = match (own, &candidates[..]) {
        (Some((1.., _)), _) | (_, []) => false,
        (None, [_]) if on.is_none() => true,
        (_, [(best, _), rest @ ..]) => *best >= 2 && rest.first().is_none_or(|next| next.0 < *best),
    };
    (if stands_out { candidates.first() } else { own }).map(|(_, identity)| *identity)
}

/// How many telling words of an error's name and meaning a message has.
fn shared_words(entry: &EnumEntry, message: &str) -> usize {
    const COMMON: [&str; 8] = ["inval", "surfa", "objec", "with", "that", "this", "been", "given"];
    let stems = |text: &str| {
        let words = text.split(|it: char| !it.is_ascii_alphabetic()).filter(|it| it.len() > 3);
        let stems = words.map(|word| word[..word.len().min(5)].to_ascii_lowercase());
        std::collections::BTreeSet::from_iter(stems.filter(|it| !COMMON.contains(&it.as_str())))
    };
    stems(&format!("{} {}", entry.name, entry.summary)).intersection(&stems(message)).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(on: &str, code: i32, message: &str) -> String {
        let on = (!on.is_empty()).then(|| Interface::named(on));
        let found = identify(on, code as u32, message);
        found.map_or(String::new(), |it| format!("{}.{}", it.interface.name, it.entry.name))
    }

    #[test]
    fn every_code_of_every_protocol_has_its_name_and_meaning() {
        let mut checked = 0;
        for interface in Interface::all() {
            for entry in interface.errors() {
                let found = identify(Some(interface), entry.value, "").unwrap();
                assert_eq!((found.interface, found.entry), (interface, entry));
                assert!(!entry.summary.is_empty(), "{}.{}", interface.name, entry.name);
                checked += 1;
            }
        }
        assert!(checked > 150, "{checked}");
    }

    #[test]
    fn the_message_overrules_a_borrowed_code() {
        let layer = "zwlr_layer_surface_v1";
        let params = "wp_image_description_creator_params_v1";
        for (on, code, message, right) in [
            (layer, 2, "layer_surface has never been configured", "v1.invalid_surface_state"),
            (layer, 2, "invalid anchor 99", "zwlr_layer_surface_v1.invalid_anchor"),
            (layer, 1, "Invalid layer 7", "zwlr_layer_shell_v1.invalid_layer"),
            (layer, -1, "x == 0 but anchor doesn't have left and right", "v1.invalid_size"),
            ("xdg_wm_base", 4, "wrong configure serial: 9", "xdg_surface.invalid_serial"),
            ("xdg_wm_base", 3, "xdg_surface must not have a buffer at creation", "ed_buffer"),
            ("xdg_wm_base", 3, "a popup parent must have a role", "base.invalid_popup_parent"),
            ("zxdg_surface_v6", 3, "xdg_surface has never been configured", "unconfigured_buffer"),
            ("wl_buffer", 2, "error accessing SHM buffer", "wl_shm.invalid_fd"),
            ("wl_registry", 0, "", "wl_display.invalid_object"),
            (params, 0, "Setting mastering display primaries is not supported", "ted_feature"),
            ("ext_session_lock_surface_v1", 3, "wrong configure serial", "v1.invalid_serial"),
            ("wl_data_device", 1, "", "wl_data_device.used_source"),
            ("xdg_toplevel", 5, "the positioner is invalid, client", "base.invalid_positioner"),
        ] {
            let found = name(on, code, message);
            assert!(found.ends_with(right), "{message}: {found}");
        }
    }

    #[test]
    fn an_error_on_a_destroyed_object_is_named_only_if_nothing_else_fits() {
        assert_eq!(name("", 7, ""), "zwp_linux_buffer_params_v1.invalid_wl_buffer");
        assert!(name("", 5, "max luminance must be greater than min").ends_with("d_luminance"));
        assert_eq!(name("", 1, "something went wrong"), "");
        assert_eq!(name("acme_v1", 1, "something went wrong"), "");
    }

    #[test]
    fn every_fault_names_an_error_and_rules_that_exist() {
        for fault in faults::all() {
            assert!(fault.definition().is_some(), "{}", fault.error);
            assert!(fault.rules.iter().all(|id| crate::rules::named(id).is_ok()), "{fault:?}");
            assert!(fault.is_general || !fault.phrases.is_empty(), "{fault:?}");
        }
    }
}
