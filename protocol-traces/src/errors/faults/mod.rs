//! The usual causes of the errors that concern presentation, and their cures.

mod buffers;
mod core;
mod shell;

use crate::protocol::{EnumEntry, Interface};

#[derive(Debug)]
pub struct Fault {
    /// The error that the XML has for it, as `interface.name`.
    pub error: &'static str,
    /// Parts of the messages that compositors give it, whatever their code.
    pub phrases: &'static [&'static str],
    /// It is what the error means when the message has no known phrase.
    pub is_general: bool,
    /// The rules that find it from the requests.
    pub rules: &'static [&'static str],
    /// The first rule finds every case of it, so the error is wrong if that rule held.
    pub is_decided_by_rule: bool,
    pub cause: &'static str,
    pub cure: &'static str,
}

pub fn all() -> impl DoubleEndedIterator<Item = &'static Fault> {
    core::FAULTS.iter().chain(shell::FAULTS).chain(buffers::FAULTS)
}

impl Fault {
    const GENERAL: Self = Self {
        error: "",
        phrases: &[],
        is_general: true,
        rules: &[],
        is_decided_by_rule: false,
        cause: "",
        cure: "",
    };
    const BY_PHRASE: Self = Self { is_general: false, ..Self::GENERAL };

    pub fn is(&self, interface: &Interface, entry: &EnumEntry) -> bool {
        self.error.split_once('.') == Some((interface.name, entry.name))
    }

    pub fn definition(&self) -> Option<(&'static Interface, &'static EnumEntry)> {
        let interface = Interface::known(self.error.split_once('.')?.0)?;
        Some((interface, interface.errors().iter().find(|entry| self.is(interface, entry))?))
    }
}
