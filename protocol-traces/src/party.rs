//! Who sent a request, and who is to blame for a finding.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::filter::glob;
use crate::text::Plain;

/// Whose fault a finding is.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize, IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Blame {
    /// The Vulkan or EGL driver.
    Driver,
    /// The application, or its toolkit.
    App,
    /// The trace cannot show who.
    #[default]
    Unknown,
    /// A Vulkan layer.
    Layer,
    /// The compositor.
    Compositor,
}

/// Where a request came from. A recording gives the library, and a log at most the queue.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Sender {
    /// The name of the library's file, or of the program's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub library: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<Arc<str>>,
    /// The kernel's thread id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<u32>,
    /// The name of the event queue of the request's object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue: Option<Arc<str>>,
    /// Whose code that is.
    pub party: Blame,
}

/// Someone that a finding names.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Party {
    pub blame: Blame,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub library: Option<Arc<str>>,
    /// Only where the thread is part of the fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<u32>,
}

impl Blame {
    /// Whether this party lies behind the application's Vulkan and EGL calls.
    pub(crate) fn is_implementation(self) -> bool {
        matches!(self, Self::Driver | Self::Layer)
    }
}

impl Sender {
    /// Whether `pattern` is its library, function, queue, party or thread. `*` stands for any text.
    pub fn matches(&self, pattern: &str) -> bool {
        let names = [&self.library, &self.function, &self.queue].into_iter().flatten();
        names.map(|name| &**name).chain([self.party.into()]).any(|name| glob(pattern, name))
            || self.thread.is_some_and(|thread| pattern.parse() == Ok(thread))
    }

    /// Nothing if the sender does not show whose code it is.
    pub fn known_party(&self) -> Option<Party> {
        let party = Party { blame: self.party, library: self.library.clone(), thread: None };
        (self.party != Blame::Unknown).then_some(party)
    }
}

impl From<Blame> for Party {
    fn from(blame: Blame) -> Self {
        Self { blame, ..Self::default() }
    }
}

/// As in `the application (libSDL3.so.0)`.
impl Display for Party {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self.blame {
            Blame::Driver => "the driver",
            Blame::App => "the application",
            Blame::Unknown => "unknown",
            Blame::Layer => "a layer",
            Blame::Compositor => "the compositor",
        })?;
        if let Some(library) = &self.library {
            write!(f, " ({})", Plain(library))?;
        }
        self.thread.map_or(Ok(()), |thread| write!(f, " on thread {thread}"))
    }
}

/// As in `libvulkan_lvp.so wsi_wl_swapchain_queue_present, thread 4479`.
impl Display for Sender {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let code = [self.library.as_ref().or(self.queue.as_ref()), self.function.as_ref()];
        let code = Vec::from_iter(code.into_iter().flatten().map(|name| &**name)).join(" ");
        let comma = if code.is_empty() { "" } else { ", " };
        Plain(&code).fmt(f)?;
        self.thread.map_or(Ok(()), |thread| write!(f, "{comma}thread {thread}"))
    }
}
