//! Scripts: what the compositor offers, and what it does when. See `docs/scripts.md`.

pub mod limits;
mod parse;
mod ready;
mod schedule;
mod stress;

use std::collections::BTreeMap;

use serde::Serialize;
use wsitrace_traces::action::{Action, WindowSelector};

pub use limits::check_action;
pub use parse::ScriptError;
pub(crate) use schedule::Schedule;

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Script {
    /// `run` ends a program that outlives the script's `close`, and judges whether it hung.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub end_after_close: bool,
    #[serde(flatten)]
    pub globals: Globals,
    #[serde(rename = "step")]
    pub steps: Vec<Step>,
    /// It was not written for this program, so a step that never fires is not worth a word.
    #[serde(skip)]
    pub generic: bool,
}

/// What stands in for an older desktop.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Globals {
    #[serde(rename = "hide_globals", skip_serializing_if = "Vec::is_empty")]
    pub hidden: Vec<String>,
    #[serde(rename = "global_versions", skip_serializing_if = "BTreeMap::is_empty")]
    pub versions: BTreeMap<String, u32>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Step {
    #[serde(flatten)]
    pub when: When,
    #[serde(flatten, serialize_with = "with_window_key")]
    pub action: Action,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum When {
    AfterFrames(u64),
    AfterMs(u64),
    AfterFirstFrameMs(u64),
}

impl Script {
    /// The script as a file that [`Script::parse`] reads.
    pub fn to_toml(&self) -> String {
        // Every field is a table, a string or a number that fits, so this cannot fail.
        toml::to_string(self).unwrap_or_default()
    }
}

impl Globals {
    pub fn is_empty(&self) -> bool {
        self.hidden.is_empty() && self.versions.is_empty()
    }

    /// The version that clients see of a global that has `version`; none if it is hidden.
    pub fn offered_version(&self, interface: &str, version: u32) -> Option<u32> {
        let limit = self.versions.get(interface).copied().unwrap_or(version);
        (!self.hidden.iter().any(|hidden| hidden == interface)).then_some(version.min(limit))
    }
}

fn with_window_key<S: serde::Serializer>(action: &Action, out: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Keys<'a> {
        #[serde(flatten)]
        action: &'a Action,
        #[serde(skip_serializing_if = "Option::is_none")]
        window: Option<&'a WindowSelector>,
    }
    let (window, action) = action.split();
    Keys { action, window }.serialize(out)
}

/// The action's name in a script.
pub fn action_name(action: &Action) -> String {
    let value = serde_json::to_value(action.split().1).unwrap_or_default();
    value["action"].as_str().unwrap_or_default().into()
}

/// Whether an action gives windows a size, or a state that comes with one.
pub fn sizes_windows(action: &Action) -> bool {
    use Action::{Fullscreen, Maximize, Resize, ResizeStorm, Restore};
    matches!(action, Resize { .. } | ResizeStorm { .. } | Maximize | Fullscreen | Restore)
}

/// Whether an action can be for one window only.
pub fn can_be_aimed(action: &Action) -> bool {
    use Action::{Close, Hide, PointerMove, Show};
    sizes_windows(action) || matches!(action, Close | Hide | Show | PointerMove { .. })
}

/// The `count` sizes of a storm, in even steps. A storm of one has only the last.
pub fn storm_sizes(from: [u32; 2], to: [u32; 2], count: u32) -> impl Iterator<Item = [u32; 2]> {
    (0..count).rev().map(move |left| {
        let remaining = f64::from(left) / f64::from((count - 1).max(1));
        let side = |from: f64, to: f64| (to + ((from - to) * remaining).round()) as u32;
        [0, 1].map(|axis| side(from[axis].into(), to[axis].into()))
    })
}
