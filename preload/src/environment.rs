//! The variables by which the Vulkan loader finds layers, and the dynamic loader preloads.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Where the loader looks under each XDG folder.
pub const IMPLICIT: &str = "vulkan/implicit_layer.d";
pub const EXPLICIT: &str = "vulkan/explicit_layer.d";
/// Makes the loader pass on instance extensions that it does not know.
pub const NO_EXTENSION_FILTER: &str = "VK_LOADER_DISABLE_INST_EXT_FILTER";

const PRELOAD: &str = "LD_PRELOAD";
const SANITIZER: &str = "ASAN_OPTIONS";
/// AddressSanitizer refuses to start behind any preload, in case that defines a `malloc`.
const ANY_LINK_ORDER: &str = "verify_asan_link_order=0";

/// Changes to an environment.
pub struct Environment<F> {
    inherited: F,
    changes: Vec<(OsString, OsString)>,
}

impl<F: Fn(&str) -> Option<OsString>> Environment<F> {
    pub fn new(inherited: F) -> Self {
        Self { inherited, changes: Vec::new() }
    }

    pub fn into_changes(self) -> Vec<(OsString, OsString)> {
        self.changes
    }

    pub fn set(&mut self, name: &str, value: impl Into<OsString>) {
        self.changes.retain(|(changed, _)| changed != name);
        self.changes.push((name.into(), value.into()));
    }

    fn get(&self, name: &str) -> Option<OsString> {
        let changed = self.changes.iter().find(|(changed, _)| changed == name);
        changed.map(|(_, value)| value.clone()).or_else(|| (self.inherited)(name))
    }

    fn get_or(&self, name: &str, default: &str) -> OsString {
        self.get(name).filter(|value| !value.is_empty()).unwrap_or_else(|| default.into())
    }

    /// Turns on the implicit layer whose manifest is in [`IMPLICIT`] under `root`.
    pub fn add_first_implicit(&mut self, root: &Path, layer: &str) {
        let others = self.get_or("XDG_CONFIG_DIRS", "/etc/xdg");
        self.set("XDG_CONFIG_DIRS", join(root, ":", others));
        if let Some(only) = self.get("VK_IMPLICIT_LAYER_PATH") {
            self.set("VK_IMPLICIT_LAYER_PATH", join(root.join(IMPLICIT), ":", only));
        }
        if self.get("VK_LOADER_LAYERS_DISABLE").is_some() {
            self.force(layer);
        }
    }

    /// Turns on the explicit layer whose manifest is in [`EXPLICIT`] under `root`, below those that
    /// the environment turns on already. Some loaders order them as found, and some as named.
    pub fn add_last_explicit(&mut self, root: &Path, layer: &str) {
        let others = self.get_or("XDG_DATA_DIRS", "/usr/local/share:/usr/share");
        self.set("XDG_DATA_DIRS", join(others, ":", root));
        if let Some(only) = self.get("VK_LAYER_PATH") {
            self.set("VK_LAYER_PATH", join(only, ":", root.join(EXPLICIT)));
        }
        // Loaders before 1.3.234 know only this variable. Later ones put its layers above the rest.
        if (self.inherited)("VK_LOADER_LAYERS_ENABLE").is_none() {
            let others = self.get_or("VK_INSTANCE_LAYERS", "");
            self.set("VK_INSTANCE_LAYERS", join(others, ":", layer));
        }
        self.force(layer);
    }

    /// Preloads `library` after the others.
    pub fn add_last_preload(&mut self, library: &Path) {
        self.set(PRELOAD, preloading(&self.get_or(PRELOAD, ""), [library.as_os_str()]));
        self.set(SANITIZER, in_any_link_order(&self.get_or(SANITIZER, "")));
    }

    pub fn remove_preloads(&mut self, suffix: &str) {
        let all = self.get_or(PRELOAD, "");
        let kept =
            preloads(&all).filter(|library| !library.as_bytes().ends_with(suffix.as_bytes()));
        self.set(PRELOAD, Vec::from_iter(kept).join(OsStr::new(":")));
    }

    fn force(&mut self, layer: &str) {
        let others = self.get_or("VK_LOADER_LAYERS_ENABLE", "");
        self.set("VK_LOADER_LAYERS_ENABLE", join(others, ",", layer));
    }
}

/// The value for a variable that we would set to `ours`, on a command that sets it to `own`.
pub fn beside_own(name: &OsStr, ours: &OsStr, own: &OsStr) -> OsString {
    match name.to_str() {
        Some(PRELOAD) => preloading(own, preloads(ours).filter(|it| stem(it).is_some())),
        Some(SANITIZER) => in_any_link_order(own),
        _ => ours.into(),
    }
}

fn in_any_link_order(options: &OsStr) -> OsString {
    let has_it = options.as_bytes().starts_with(ANY_LINK_ORDER.as_bytes());
    if has_it { options.into() } else { join(ANY_LINK_ORDER, ":", options) }
}

/// The copies that another recording has left in `others` give way to ours.
fn preloading<'a>(others: &'a OsStr, ours: impl IntoIterator<Item = &'a OsStr>) -> OsString {
    let ours = Vec::from_iter(ours);
    let is_replaced =
        |other| stem(other).is_some() && ours.iter().any(|it| stem(it) == stem(other));
    let others = preloads(others).filter(|other| !is_replaced(other));
    Vec::from_iter(others.chain(ours.iter().copied())).join(OsStr::new(":"))
}

pub fn preloads(list: &OsStr) -> impl Iterator<Item = &OsStr> {
    let all = list.as_bytes().split(|byte| b" :".contains(byte));
    all.filter(|library| !library.is_empty()).map(OsStr::from_bytes)
}

/// Which of our libraries this is, if any.
fn stem(library: &OsStr) -> Option<&[u8]> {
    Path::new(library).file_name()?.as_bytes().strip_prefix(b"libwsitrace_")
}

fn join(first: impl AsRef<OsStr>, separator: &str, second: impl AsRef<OsStr>) -> OsString {
    let mut parts = vec![first.as_ref(), second.as_ref()];
    parts.retain(|part| !part.is_empty());
    parts.join(OsStr::new(separator))
}
