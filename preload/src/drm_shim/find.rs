//! Finds a driver's manifest and its shim: in the user's own build, or else in the system.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::{Driver, Files};
use crate::environment::preloads;

/// The loader takes the first that is set. Older ones know only the second.
pub const DRIVER_VARIABLES: [&str; 2] = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"];
pub const SHIM_SUFFIX: &str = "_noop_drm_shim.so";
/// From a driver's folder to its shim's: once installed, and in the two layouts of a build tree.
const BESIDE_DRIVER: [&str; 3] = [".", "../drm-shim", "../tools"];

/// The error says what to install.
type Result<T> = std::result::Result<T, String>;
type Variables<'a> = &'a dyn Fn(&str) -> Option<OsString>;

impl Files {
    pub fn find(driver: &'static Driver, variable: Variables) -> Result<Self> {
        let manifests = manifests(driver, variable);
        // Where both are missing, the shim's package is the one that is hard to guess.
        let shim = shim(driver, manifests.as_deref().unwrap_or_default(), variable)?;
        Ok(Self { driver, shim, manifests: manifests? })
    }
}

fn paths(list: Option<OsString>, default: &str) -> Vec<PathBuf> {
    let list = list.filter(|list| !list.is_empty()).unwrap_or(default.into());
    env::split_paths(&list).filter(|path| !path.as_os_str().is_empty()).collect()
}

/// The driver's manifests in `place`, which is a folder or a manifest.
fn manifests_in(driver: &Driver, place: &Path) -> Vec<PathBuf> {
    let mut files = match fs::read_dir(place) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) => vec![place.to_owned()],
    };
    let starts = ["icd", "devenv_icd"].map(|kind| format!("{}_{kind}", driver.manifest));
    files.retain(|file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        starts.iter().any(|start| name.starts_with(start)) && name.ends_with(".json")
    });
    files.retain(|file| file.is_file());
    files.sort();
    files.iter().filter_map(|file| std::path::absolute(file).ok()).collect()
}

fn manifests(driver: &Driver, variable: Variables) -> Result<Vec<PathBuf>> {
    let Driver { name, manifest, .. } = driver;
    let set = |name| variable(name).filter(|value| !value.is_empty()).map(|value| (name, value));
    if let Some((chooser, value)) = DRIVER_VARIABLES.into_iter().find_map(set) {
        let places = paths(Some(value.clone()), "");
        let chosen = Vec::from_iter(places.iter().flat_map(|place| manifests_in(driver, place)));
        return (!chosen.is_empty()).then_some(chosen).ok_or(format!(
            "{chooser} is {value:?}, which leads to no {manifest}_icd*.json or \
             {manifest}_devenv_icd*.json; unset it to use the {name} that is installed"
        ));
    }
    let home = |folder| variable("HOME").map(|home| Path::new(&home).join(folder).into());
    let roots = [
        paths(variable("XDG_CONFIG_HOME").or_else(|| home(".config")), ""),
        paths(variable("XDG_CONFIG_DIRS"), "/etc/xdg"),
        vec!["/etc".into()],
        paths(variable("XDG_DATA_HOME").or_else(|| home(".local/share")), ""),
        paths(variable("XDG_DATA_DIRS"), "/usr/local/share:/usr/share"),
    ];
    let found = roots.iter().flatten().map(|it| manifests_in(driver, &it.join("vulkan/icd.d")));
    found.into_iter().find(|found| !found.is_empty()).ok_or_else(|| {
        format!(
            "{name} is not installed; install mesa-vulkan-drivers, or name your own build's \
             manifest in VK_DRIVER_FILES"
        )
    })
}

/// The folder of the library that `manifest` names by a path.
fn driver_folder(manifest: &Path) -> Option<PathBuf> {
    let fields: serde_json::Value = serde_json::from_slice(&fs::read(manifest).ok()?).ok()?;
    let library = fields["ICD"]["library_path"].as_str().filter(|path| path.contains('/'))?;
    Some(manifest.parent()?.join(library).parent()?.into())
}

fn shim(driver: &Driver, manifests: &[PathBuf], variable: Variables) -> Result<PathBuf> {
    let file = format!("lib{}{SHIM_SUFFIX}", driver.shim);
    let own = Vec::from_iter(manifests.iter().filter_map(|manifest| driver_folder(manifest)));
    let beside = own.iter().flat_map(|folder| BESIDE_DRIVER.map(|step| folder.join(step)));
    let multiarch = format!("lib/{}-linux-gnu", env::consts::ARCH);
    let system = ["/usr/local", "/usr"].into_iter().flat_map(|prefix| {
        [&multiarch, "lib64", "lib"].map(|folder| Path::new(prefix).join(folder))
    });
    let folders = beside.chain(paths(variable("LD_LIBRARY_PATH"), "")).chain(system);
    let preloaded = variable("LD_PRELOAD").unwrap_or_default();
    let preloaded = preloads(&preloaded).map(PathBuf::from).filter(|it| it.ends_with(&file));
    let candidates = preloaded.chain(folders.map(|folder| folder.join(&file)));
    let mut found = candidates.filter_map(|path| fs::canonicalize(path).ok());
    found.find(|path| is_loadable(path)).ok_or_else(|| match driver.packaged {
        true => {
            format!("{file} is missing; install mesa-drm-shim, or build Mesa with -Dtools=drm-shim")
        }
        false => format!("{file} is missing; build Mesa with -Dtools=drm-shim,{}", driver.shim),
    })
}

/// A system may also have the 32-bit build of each library.
fn is_loadable(library: &Path) -> bool {
    let class = if cfg!(target_pointer_width = "64") { 2 } else { 1 };
    let mut start = [0; 5];
    let read = |mut file| std::io::Read::read_exact(&mut file, &mut start);
    fs::File::open(library).and_then(read).is_ok() && start == [0x7f, b'E', b'L', b'F', class]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No system has its files.
    static DRIVER: Driver =
        Driver { name: "trial", manifest: "trial", shim: "trial", gpu: None, packaged: true };

    fn write(root: &Path, file: &str, bytes: &[u8]) -> PathBuf {
        let path = root.canonicalize().unwrap().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        path
    }

    fn write_shim(root: &Path, folder: &str) -> PathBuf {
        let header = &fs::read("/bin/sh").unwrap()[..16];
        write(root, &format!("{folder}/libtrial_noop_drm_shim.so"), header)
    }

    fn find(variables: &[(&str, &Path)]) -> Result<Files> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        Files::find(&DRIVER, &variable)
    }

    #[test]
    fn a_build_tree_gives_its_own_shim_before_an_installed_one() {
        let root = tempfile::tempdir().unwrap();
        let fields = br#"{"ICD": {"library_path": "./libvulkan_trial.so"}}"#;
        let manifest = write(root.path(), "src/vulkan/trial_devenv_icd.x86_64.json", fields);
        let installed = write_shim(root.path(), "lib");
        let variables =
            [("VK_DRIVER_FILES", &*manifest), ("LD_LIBRARY_PATH", installed.parent().unwrap())];
        assert_eq!(find(&variables).unwrap().shim, installed);
        let built = write_shim(root.path(), "src/drm-shim");
        let files = find(&variables).unwrap();
        assert_eq!((files.shim, files.manifests), (built, vec![manifest]));
    }

    #[test]
    fn what_is_missing_is_named_with_its_cure() {
        let root = tempfile::tempdir().unwrap();
        let libraries = ("LD_LIBRARY_PATH", &*root.path().join("lib"));
        write(root.path(), "lib/libtrial_noop_drm_shim.so", b"no library");
        assert!(find(&[libraries]).unwrap_err().contains("install mesa-drm-shim"));
        write_shim(root.path(), "lib");
        assert!(find(&[libraries]).unwrap_err().contains("install mesa-vulkan-drivers"));

        let other = write(root.path(), "share/vulkan/icd.d/trial_hasvk_icd.json", b"");
        let manifest = write(root.path(), "share/vulkan/icd.d/trial_icd.x86_64.json", b"");
        let data = ("XDG_DATA_DIRS", &*root.path().canonicalize().unwrap().join("share"));
        assert_eq!(find(&[libraries, data]).unwrap().manifests, [manifest]);
        let chosen = find(&[libraries, data, ("VK_ICD_FILENAMES", &other)]);
        assert!(chosen.unwrap_err().contains("unset it"));
    }
}
