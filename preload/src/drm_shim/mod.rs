//! Puts a child on one of Mesa's hardware drivers, with the drm-shim in place of its kernel driver.

mod find;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::environment::Environment;

const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libwsitrace_drm.so"));

#[derive(Debug, PartialEq, Eq)]
pub struct Driver {
    /// What `--drm-shim` takes.
    pub name: &'static str,
    /// How the names of its manifest and of its shim start.
    manifest: &'static str,
    shim: &'static str,
    /// The variable that tells the shim which GPU to be, and its value unless the user sets it.
    pub gpu: Option<(&'static str, &'static str)>,
    /// Whether `mesa-drm-shim` has its shim.
    packaged: bool,
}

pub static DRIVERS: [Driver; 5] = [
    Driver {
        name: "radv",
        manifest: "radeon",
        shim: "amdgpu",
        gpu: Some(("AMDGPU_GPU_ID", "navi21")),
        packaged: true,
    },
    Driver {
        name: "nvk",
        manifest: "nouveau",
        shim: "nouveau",
        gpu: Some(("NOUVEAU_CHIPSET", "174")),
        packaged: true,
    },
    Driver {
        name: "turnip",
        manifest: "freedreno",
        shim: "freedreno",
        gpu: Some(("FD_GPU_ID", "740")),
        packaged: true,
    },
    Driver { name: "honeykrisp", manifest: "asahi", shim: "asahi", gpu: None, packaged: true },
    Driver {
        name: "anv",
        manifest: "intel",
        shim: "intel",
        gpu: Some(("INTEL_STUB_GPU_PLATFORM", "tgl")),
        packaged: false,
    },
];

/// Where a driver and its shim are.
#[derive(Debug)]
pub struct Files {
    pub driver: &'static Driver,
    pub shim: PathBuf,
    /// One for each architecture.
    pub manifests: Vec<PathBuf>,
}

impl Files {
    /// Writes our library into `dir`, and adds the variables for a child to `changes`.
    pub fn unpack(
        &self,
        dir: &Path,
        changes: Vec<(OsString, OsString)>,
    ) -> io::Result<Vec<(OsString, OsString)>> {
        let mut environment = Environment::new(|name| env::var_os(name));
        changes
            .into_iter()
            .for_each(|(name, value)| environment.set(&name.to_string_lossy(), value));
        let ours = std::path::absolute(dir)?.join("libwsitrace_drm.so");
        fs::write(&ours, LIBRARY)?;
        // A shim in front of ours would take every ioctl.
        environment.remove_preloads(find::SHIM_SUFFIX);
        for library in [&ours, &self.shim] {
            if library.to_string_lossy().contains([' ', ':']) {
                let reason = format!(
                    "LD_PRELOAD cannot name {library:?}, whose path has a space or a colon"
                );
                return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
            }
            environment.add_last_preload(library);
        }
        let manifests = env::join_paths(&self.manifests).map_err(io::Error::other)?;
        find::DRIVER_VARIABLES.iter().for_each(|name| environment.set(name, &manifests));
        if let Some((name, gpu)) = self.driver.gpu.filter(|(name, _)| env::var_os(name).is_none()) {
            environment.set(name, gpu);
        }
        Ok(environment.into_changes())
    }
}
