//! What a script, a test or a scenario can make the compositor do.

use serde::{Deserialize, Serialize};
use wsitrace_channel::injection::{InjectedCall, InjectedResult};

/// One action. Those on windows apply to every toplevel, and `hide` also to later ones.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Action {
    /// Suggests a size for a floating window, leaving the maximized or fullscreen state.
    Resize {
        size: [u32; 2],
    },
    /// An interactive resize: `count` configures from one size to another, `interval_ms` apart,
    /// all in the `resizing` state but the last.
    ResizeStorm {
        from: [u32; 2],
        to: [u32; 2],
        count: u32,
        interval_ms: u32,
    },
    Maximize,
    Fullscreen,
    /// Leaves the maximized or fullscreen state.
    Restore,
    /// Sets the output's scale. A fraction is announced as such, and rounded up for `wl_output`.
    Scale {
        scale: f64,
    },
    /// Suspends the windows: no frame callbacks, and nothing is shown.
    Hide,
    Show,
    /// Keeps every buffer that would have been released.
    HoldBuffers,
    /// Releases what was kept, and stops keeping.
    ReleaseBuffers,
    /// From now on releases each buffer, and signals its release point, this much later.
    DelayRelease {
        ms: u32,
    },
    /// Delays the first configure of each later window.
    DelayConfigure {
        ms: u32,
    },
    RefreshRate {
        hz: f64,
    },
    UnplugOutput,
    PlugOutput,
    /// Moves the pointer, relative to the top window's geometry.
    PointerMove {
        to: [f64; 2],
    },
    /// Presses and releases a button, or with `pressed` does only one of the two.
    PointerButton {
        #[serde(default)]
        button: Button,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pressed: Option<bool>,
    },
    /// Presses and releases a key by its evdev code, or with `pressed` does only one of the two.
    Key {
        code: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pressed: Option<bool>,
    },
    /// Asks the windows to close.
    Close,
    /// Closes every client's socket.
    Disconnect,
    /// Advances the stepped clock by `count` refreshes.
    Refresh {
        count: u32,
    },
    /// Has the layer return `result` from the next `call`.
    Inject {
        call: InjectedCall,
        result: InjectedResult,
    },
    /// Aims an action on windows at one of them. A script writes it as that action's key `window`.
    OnWindow {
        window: WindowSelector,
        does: Box<Action>,
    },
}

impl Action {
    /// This action, for one window only.
    pub fn on(self, window: WindowSelector) -> Self {
        Self::OnWindow { window, does: Box::new(self) }
    }

    /// The window that it is aimed at, if any, and what it does.
    #[doc(hidden)]
    pub fn split(&self) -> (Option<&WindowSelector>, &Self) {
        match self {
            Self::OnWindow { window, does } => (Some(window), does),
            _ => (None, self),
        }
    }
}

/// One of the windows that are open when an action is carried out.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum WindowSelector {
    /// Counted from 1, oldest first.
    Number(u32),
    /// The oldest with this title, or else with this text in its title.
    Title(String),
}

impl WindowSelector {
    /// Its place among the windows with these `titles`, oldest first, or why it has none.
    #[doc(hidden)]
    pub fn position(&self, titles: &[impl AsRef<str>]) -> Result<usize, String> {
        let find = |fits: &dyn Fn(&str) -> bool| titles.iter().position(|it| fits(it.as_ref()));
        let open = crate::text::count(titles.len() as u64, "open window");
        match self {
            Self::Number(number) => (*number as usize)
                .checked_sub(1)
                .filter(|&index| index < titles.len())
                .ok_or_else(|| format!("there is no window {number} among {open}")),
            Self::Title(text) => find(&|title| title == text)
                .or_else(|| find(&|title| title.contains(text)))
                .ok_or_else(|| format!("no title has {text:?} among {open}")),
        }
    }
}

/// A pointer button.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Button {
    #[default]
    Left,
    Right,
    Middle,
}
