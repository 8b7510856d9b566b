//! What a connection was offered, and the version of each of its objects.

use rustc_hash::FxHashMap;

use super::table::Table;
use crate::protocol::{self, Interface, Op};
use crate::record::{Message, Object};

/// How many globals of one connection are followed.
const MAX_GLOBALS: usize = 4096;

#[derive(Debug, Default)]
pub struct Globals {
    /// By their numeric names.
    offered: FxHashMap<u32, Global>,
    versions: Table<Version>,
    /// The trace holds the connection from its first registry on, with no gap.
    pub is_from_start: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Global {
    pub interface: &'static Interface,
    pub version: u32,
    /// The `seq` of its announcement.
    pub seq: u64,
}

/// An object has the version of the global that it descends from.
#[derive(Debug, Clone, Copy)]
pub struct Version {
    pub value: u32,
    /// The `seq` of the bind.
    pub bound: u64,
}

impl Globals {
    pub fn named(&self, name: u32) -> Option<Global> {
        self.offered.get(&name).copied()
    }

    /// Nothing if the trace does not show the bind, or the interface has only one version.
    pub fn version(&self, object: Object) -> Option<Version> {
        self.versions.get(object).copied()
    }

    /// Which of the protocols that let a hidden window go on were offered, as a sentence.
    pub fn describe_pacing(&self) -> String {
        let version = |wanted: &Interface| {
            let offers = self.offered.values().filter(|global| global.interface == wanted);
            offers.map(|global| global.version).max()
        };
        // Every compositor has this one, so without it the list is not in the trace.
        if version(&protocol::WL_COMPOSITOR).is_none() {
            return "The log does not show whether the compositor offered wp_fifo_manager_v1."
                .into();
        }
        let (mut offered, mut lacking) = (Vec::new(), Vec::new());
        for (interface, least, name) in [
            (&protocol::WP_FIFO_MANAGER_V1, 1, "wp_fifo_manager_v1"),
            (&protocol::WP_COMMIT_TIMING_MANAGER_V1, 1, "wp_commit_timing_manager_v1"),
            (&protocol::XDG_WM_BASE, 6, "the suspended state of xdg_wm_base 6"),
        ] {
            (if version(interface) >= Some(least) { &mut offered } else { &mut lacking })
                .push(name);
        }
        match (offered.join(" and "), lacking.join(" or ")) {
            (offered, lacking) if lacking.is_empty() => {
                format!("The compositor offered {offered}.")
            }
            (offered, lacking) if offered.is_empty() => {
                format!("The compositor did not offer {lacking}.")
            }
            (offered, lacking) => format!("The compositor offered {offered}, but not {lacking}."),
        }
    }

    pub(super) fn announce(&mut self, seq: u64, message: &Message) {
        if self.offered.len() < MAX_GLOBALS {
            let (interface, version) = (Interface::named(message.string(1)), message.uint(2));
            self.offered.insert(message.uint(0), Global { interface, version, seq });
        }
    }

    /// `message` makes `object`.
    pub(super) fn create(&mut self, message: &Message, object: Object) {
        // The display is 1, so only a new connection has 2 to give to its first registry.
        self.is_from_start |= message.op() == Op::WlDisplayGetRegistry && object.id == 2;
        if object.interface.version < 2 {
            return;
        }
        let version = if message.op() == Op::WlRegistryBind {
            Some(Version { value: message.uint(2), bound: object.birth })
        } else {
            let is_heir = message.object.interface.protocol == object.interface.protocol;
            self.version(message.object).filter(|_| is_heir)
        };
        if let Some(version) = version {
            self.versions.insert(object, version);
        }
    }
}
