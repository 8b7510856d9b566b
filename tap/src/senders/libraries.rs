//! What a library's file says about the code in it: whose it is, and which function.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use wsitrace_traces::party::{Blame, Sender};

use crate::symbols::Symbols;

/// More than send on any real connection.
const MAX_LIBRARIES: usize = 64;
/// The longest name that a file can have.
const MAX_NAME: usize = 255;

/// The entry points by which the Vulkan loader, glvnd, NVIDIA's EGL and libva find their own.
const EXPORTS: &[(&str, Blame)] = &[
    ("vk_icdGetInstanceProcAddr", Blame::Driver),
    ("vk_icdNegotiateLoaderICDInterfaceVersion", Blame::Driver),
    ("__egl_Main", Blame::Driver),
    ("loadEGLExternalPlatform", Blame::Driver),
    ("vkNegotiateLoaderLayerInterfaceVersion", Blame::Layer),
];
/// How the names begin of those that no export gives away, or that one would misplace.
const NAMES: &[(&str, Blame)] = &[
    ("libwsitrace_reference.", Blame::Driver),
    ("libwsitrace_", Blame::Layer),
    ("libnvidia-", Blame::Driver),
    ("libgallium", Blame::Driver),
    ("libEGL.so.", Blame::Driver),
    ("libwayland-egl.", Blame::Driver),
    // Its own requests are those of a roundtrip whose caller went unseen.
    ("libwayland-client", Blame::Unknown),
];

#[derive(Default)]
pub struct Libraries {
    pid: u32,
    known: FxHashMap<PathBuf, (Blame, Symbols)>,
}

impl Libraries {
    pub fn of(pid: u32) -> Self {
        Self { pid, known: FxHashMap::default() }
    }

    /// `address` is as in the file, or 0.
    pub fn sender(&mut self, path: &Path, address: u64) -> Sender {
        let name = path.file_name().unwrap_or_default().as_bytes();
        let name = String::from_utf8_lossy(&name[..name.len().min(MAX_NAME)]);
        if self.known.len() >= MAX_LIBRARIES {
            self.known.clear();
        }
        let (party, symbols) = self.known.entry(path.into()).or_insert_with(|| {
            // The process may have a root of its own, or may have ended.
            let inside = path.strip_prefix("/").unwrap_or(path);
            let inside = Path::new(&format!("/proc/{}/root", self.pid)).join(inside);
            let symbols = Symbols::of(if inside.exists() { &inside } else { path });
            (party(&name, symbols.exports()), symbols)
        });
        let function = symbols.function_at(address).filter(|_| address != 0).map(Into::into);
        Sender { library: Some(name.into()), function, party: *party, ..Sender::default() }
    }
}

/// `exports` is nothing if the file could not be read.
fn party(name: &str, exports: Option<Vec<&str>>) -> Blame {
    if let Some((_, party)) = NAMES.iter().find(|(start, _)| name.starts_with(start)) {
        return *party;
    }
    let Some(exports) = exports else { return Blame::Unknown };
    let known = EXPORTS.iter().find(|(entry, _)| exports.contains(entry));
    // An older layer has no negotiation, and its manifest may rename its way in. A library that
    // exports more of Vulkan is a loader, or has one linked in.
    let is_layer = || {
        exports.iter().any(|it| it.ends_with("GetInstanceProcAddr"))
            && exports.iter().any(|it| it.ends_with("GetDeviceProcAddr"))
            && !exports.contains(&"vkCreateBuffer")
    };
    known.map_or_else(|| if is_layer() { Blame::Layer } else { Blame::App }, |(_, party)| *party)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_library_is_known_by_its_ways_in() {
        let of = |name, exports: &str| party(name, Some(exports.split(' ').collect()));
        assert_eq!(of("libvulkan_new.so", "vk_icdGetInstanceProcAddr"), Blame::Driver);
        assert_eq!(of("libEGL_mesa.so.0", "__egl_Main"), Blame::Driver);
        assert_eq!(of("libhud.so", "hud_GetInstanceProcAddr hud_GetDeviceProcAddr"), Blame::Layer);
        assert_eq!(
            of("game", "vkGetInstanceProcAddr vkGetDeviceProcAddr vkCreateBuffer"),
            Blame::App
        );
        assert_eq!(of("libSDL3.so.0", "SDL_Vulkan_GetVkGetInstanceProcAddr"), Blame::App);
        assert_eq!(party("libgone.so", None), Blame::Unknown);
    }
}
