//! Builds the libraries with a cargo of their own, since a crate cannot depend on a shared library.

use std::env;
use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const PROFILE: &str = "layer";
const PACKAGES: &[&str] =
    &["wsitrace-drm", "wsitrace-interposer", "wsitrace-layer", "wsitrace-reference"];
const SOURCES: &[&str] = &[
    "Cargo.lock",
    "channel",
    "client/reference",
    "preload/drm",
    "preload/interposer",
    "preload/layer",
    "preload/syncobj",
    "preload/reporter",
    "preload/vulkan-loader",
];
/// What clippy and coverage tools set for the outer build. Keeping them would rebuild the layers
/// whenever the outer command changes.
const OUTER_ONLY: [&str; 4] =
    ["RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS", "CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS"];

fn main() -> Result<(), Box<dyn Error>> {
    let workspace = path_in("CARGO_MANIFEST_DIR")?.join("..");
    let out = path_in("OUT_DIR")?;
    let target = env::var("TARGET")?;
    let build_dir = shared_dir(&out).join("layers");

    let mut cargo = Command::new(path_in("CARGO")?);
    cargo.current_dir(&workspace).args(["build", "--profile", PROFILE, "--target", &target]);
    cargo.arg("--target-dir").arg(&build_dir).env("CARGO_BUILD_BUILD_DIR", &build_dir);
    cargo.args(PACKAGES.iter().flat_map(|package| ["--package", package]));
    for variable in OUTER_ONLY {
        cargo.env_remove(variable);
    }
    if !cargo.status()?.success() {
        return Err("the libraries to preload did not build".into());
    }

    for package in PACKAGES {
        let library = format!("lib{}.so", package.replace('-', "_"));
        fs::copy(build_dir.join(&target).join(PROFILE).join(&library), out.join(&library))?;
    }
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", workspace.join(source).display());
    }
    Ok(())
}

fn path_in(variable: &str) -> Result<PathBuf, String> {
    env::var_os(variable).map(PathBuf::from).ok_or_else(|| format!("cargo did not set {variable}"))
}

/// The folder above `debug` and `release`, so that all commands and profiles share one build.
fn shared_dir(out: &Path) -> &Path {
    let build = out.ancestors().take(4).find(|folder| folder.ends_with("build"));
    build.and_then(|build| build.ancestors().nth(2)).unwrap_or(out)
}
