//! Carries the built Vulkan layers and the interposer, and unpacks them for a child process.
//!
//! The marks layer is implicit and found early, so it sits next to the application and survives a
//! script that sets `VK_INSTANCE_LAYERS`. The reference WSI is explicit and found last, so the
//! layers that the user turns on see it as they would see a driver.

pub mod drm_shim;
mod environment;
mod interposer;
mod mir;

use std::ffi::OsString;
use std::path::Path;
use std::{fs, io};

use serde_json::Value;
pub use wsitrace_reference_api::{FAULTS, Fault, HABITS_VAR};
use wsitrace_reference_api::{NO_FAULT, REFERENCE_VAR};

use environment::Environment;
pub use environment::beside_own;
pub use mir::notice_mir_requests;

/// Whose window-system integration a program gets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Wsi {
    #[default]
    Driver,
    Reference {
        fault: Option<&'static Fault>,
    },
}

struct Layer {
    manifest: &'static str,
    library: &'static [u8],
}

static MARKS: Layer = Layer {
    manifest: include_str!("../../assets/marks-layer.json"),
    library: include_bytes!(concat!(env!("OUT_DIR"), "/libwsitrace_layer.so")),
};

static REFERENCE: Layer = Layer {
    manifest: include_str!("../../assets/reference-layer.json"),
    library: include_bytes!(concat!(env!("OUT_DIR"), "/libwsitrace_reference.so")),
};

impl Layer {
    /// Writes the library and the manifest into `folder`, and gives the layer's name. The manifest
    /// also claims the instance extensions of `below`.
    fn write(&self, folder: &Path, below: Option<&Self>) -> io::Result<String> {
        const EXTENSIONS: &str = "/layer/instance_extensions";
        let mut manifest: Value = serde_json::from_str(self.manifest)?;
        if let Some(below) = below
            && let Some(Value::Array(own)) = manifest.pointer_mut(EXTENSIONS)
            && let Some(Value::Array(more)) =
                serde_json::from_str::<Value>(below.manifest)?.pointer_mut(EXTENSIONS)
        {
            own.append(more);
        }
        let field = |name: &str| manifest["layer"][name].as_str().unwrap_or_default();
        fs::create_dir_all(folder)?;
        fs::write(folder.join(field("library_path")), self.library)?;
        fs::write(folder.join(field("name")).with_extension("json"), manifest.to_string())?;
        Ok(field("name").to_owned())
    }
}

/// Writes the libraries into `dir`, and gives the variables that turn them on in a child. The values
/// extend those of this process, so the user's own layers and preloads keep working.
pub fn unpack(dir: &Path, wsi: &Wsi, senders: bool) -> io::Result<Vec<(OsString, OsString)>> {
    let dir = std::path::absolute(dir)?;
    if dir.as_os_str().as_encoded_bytes().contains(&b':') {
        let reason = format!("the Vulkan loader cannot search {dir:?}, whose path has a colon");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
    }
    let mut environment = Environment::new(|name| std::env::var_os(name));

    // The loader lists the instance extensions of implicit layers only.
    let below = (*wsi != Wsi::Driver).then_some(&REFERENCE);
    let root = dir.join("marks");
    let name = MARKS.write(&root.join(environment::IMPLICIT), below)?;
    environment.add_first_implicit(&root, &name);

    if let Wsi::Reference { fault } = wsi {
        let root = dir.join("reference");
        let name = REFERENCE.write(&root.join(environment::EXPLICIT), None)?;
        environment.add_last_explicit(&root, &name);
        // It offers extensions that an older loader does not know.
        environment.set(environment::NO_EXTENSION_FILTER, "1");
        environment.set(REFERENCE_VAR, fault.map_or(NO_FAULT, |fault| fault.name));
    }
    if senders {
        interposer::unpack(&dir, &mut environment)?;
    }
    Ok(environment.into_changes())
}
