//! The Wayland interfaces that we can decode: a static for each, such as [`WL_SURFACE`].

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use crate::record::Direction;

include!(concat!(env!("OUT_DIR"), "/protocols.rs"));

/// How many names outside the tables are kept, and how long each may be.
const MAX_FOREIGN_NAMES: usize = 4096;
const MAX_NAME_LENGTH: usize = 128;

/// The interface of an object whose creation was not understood.
pub static UNKNOWN: Interface = Interface::foreign("[unknown]");
pub(crate) static UNKNOWN_MESSAGE: MessageSpec = MessageSpec::foreign("[unknown]");

pub struct Interface {
    pub name: &'static str,
    /// The protocol that defines it, if it is in the tables.
    pub protocol: &'static str,
    /// The newest version that we know; 0 if we know only the name.
    pub version: u32,
    pub requests: &'static [MessageSpec],
    pub events: &'static [MessageSpec],
    enums: &'static [EnumSpec],
}

#[derive(Debug, PartialEq)]
pub struct EnumSpec {
    pub name: &'static str,
    pub bitfield: bool,
    pub entries: &'static [EnumEntry],
}

#[derive(Debug, PartialEq)]
pub struct EnumEntry {
    pub value: u32,
    pub name: &'static str,
    /// What it means. Only errors have this.
    pub summary: &'static str,
}

#[derive(Debug, PartialEq)]
pub struct MessageSpec {
    pub name: &'static str,
    pub op: Op,
    pub destructor: bool,
    /// An argument is a new object.
    pub creates: bool,
    /// The first version of its interface that has it.
    pub since: u32,
    pub args: &'static [ArgSpec],
}

#[derive(Debug, PartialEq)]
pub struct ArgSpec {
    pub name: &'static str,
    pub kind: ArgKind,
    pub nullable: bool,
    pub interface: Option<&'static Interface>,
    /// The interface and the enum that name its values.
    values: Option<(&'static str, &'static str)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ArgKind {
    Int,
    Uint,
    Fixed,
    String,
    Object,
    NewId,
    Array,
    Fd,
}

impl Interface {
    const fn foreign(name: &'static str) -> Self {
        Self { name, protocol: "", version: 0, requests: &[], events: &[], enums: &[] }
    }

    /// The interface of this name, if it is in the tables.
    pub fn known(name: &str) -> Option<&'static Self> {
        let index = BY_NAME.binary_search_by_key(&name, |interface| interface.name).ok()?;
        Some(BY_NAME[index])
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        BY_NAME.iter().copied()
    }

    /// The interface of this name; one without messages if it is not in the tables.
    pub fn named(name: &str) -> &'static Self {
        static FOREIGN: Names<Interface> = Mutex::new(BTreeMap::new());
        Self::known(name).or_else(|| intern(&FOREIGN, name, Self::foreign)).unwrap_or(&UNKNOWN)
    }

    pub fn messages(&self, direction: Direction) -> &'static [MessageSpec] {
        match direction {
            Direction::Request => self.requests,
            Direction::Event => self.events,
        }
    }

    pub fn enumeration(&self, name: &str) -> Option<&'static EnumSpec> {
        self.enums.iter().find(|it| it.name == name)
    }

    pub fn errors(&self) -> &'static [EnumEntry] {
        self.enumeration("error").map_or(&[], |errors| errors.entries)
    }

    /// The name that this interface gives to an error code.
    pub fn error_name(&self, code: u32) -> Option<&'static str> {
        self.enumeration("error")?.name_of(code)
    }
}

impl EnumSpec {
    pub fn name_of(&self, value: u32) -> Option<&'static str> {
        self.entries.iter().find(|entry| entry.value == value).map(|entry| entry.name)
    }
}

impl ArgSpec {
    /// The enum that names this argument's values.
    pub fn enumeration(&self) -> Option<&'static EnumSpec> {
        let (interface, name) = self.values?;
        Interface::known(interface)?.enumeration(name)
    }
}

impl MessageSpec {
    const fn foreign(name: &'static str) -> Self {
        Self { name, op: Op::Other, destructor: false, creates: false, since: 1, args: &[] }
    }

    /// A message that a log names and the tables lack. Its arguments have no names.
    pub fn named(name: &str) -> &'static Self {
        static FOREIGN: Names<MessageSpec> = Mutex::new(BTreeMap::new());
        intern(&FOREIGN, name, Self::foreign).unwrap_or(&UNKNOWN_MESSAGE)
    }
}

type Names<T> = Mutex<BTreeMap<&'static str, &'static T>>;

/// Keeps a name for good, so that records can be copied freely. Only identifiers are kept, so
/// names are safe to print.
fn intern<T>(names: &Names<T>, name: &str, make: fn(&'static str) -> T) -> Option<&'static T> {
    let mut names = names.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(found) = names.get(name) {
        return Some(found);
    }
    let identifier = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let fits = (1..=MAX_NAME_LENGTH).contains(&name.len()) && names.len() < MAX_FOREIGN_NAMES;
    if !identifier || !fits {
        return None;
    }
    let name: &'static str = String::from(name).leak();
    Some(names.entry(name).or_insert(Box::leak(Box::new(make(name)))))
}

impl PartialEq for Interface {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Interface {}

impl fmt::Debug for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
