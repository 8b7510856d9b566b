//! What the preloaded library must leave alone.

use std::fs;
use std::path::Path;
use std::process::Command;

use wsitrace::Compositor;

use super::{CUBE, LAYER, Recorded, copy_test_layer};
use crate::support::{Sandbox, installed};

const INTERPOSER: &str = "libwsitrace_interposer.so";

#[test]
fn the_program_s_own_preload_stays() {
    let maps = Recorded::of(&[], &["cat", "/proc/self/maps"], |sandbox, command| {
        copy_test_layer(&sandbox.path(""));
        command.env("LD_PRELOAD", sandbox.path(LAYER));
    });
    let maps = maps.run.stdout;
    assert!(maps.contains(LAYER) && maps.contains(INTERPOSER), "{maps}");
    assert!(!maps.contains("libwayland"), "{maps}");
}

#[test]
fn a_preload_that_a_test_sets_on_its_command_stays() -> wsitrace::Result<()> {
    let (sandbox, compositor) = (Sandbox::new(), Compositor::start()?);
    copy_test_layer(&sandbox.path(""));
    let mut command = Command::new("cat");
    command.arg("/proc/self/maps").env("LD_PRELOAD", sandbox.path(LAYER));
    compositor.run(command.stdout(fs::File::create(sandbox.path("maps")).unwrap()))?;
    let maps = fs::read_to_string(sandbox.path("maps")).unwrap();
    assert!(maps.contains(LAYER) && maps.contains(INTERPOSER), "{maps}");
    Ok(())
}

#[test]
fn the_program_s_own_libwayland_is_the_only_one() {
    if !installed(&[CUBE[0], "pkg-config"]) {
        return;
    }
    let folder = Command::new("pkg-config").args(["--variable=libdir", "wayland-client"]).output();
    let folder = String::from_utf8(folder.unwrap().stdout).unwrap();
    let name = "libwayland-client.so.0";
    let recorded =
        Recorded::of(&[], &[&["env", "LD_DEBUG=libs"], CUBE].concat(), |sandbox, command| {
            fs::copy(Path::new(folder.trim()).join(name), sandbox.path(name)).unwrap();
            command.env("LD_LIBRARY_PATH", sandbox.path(""));
        });
    let loaded = recorded.run.stderr.lines().filter_map(|line| line.split_once("calling init: "));
    let loaded = loaded.map(|(_, path)| Path::new(path)).filter(|path| path.ends_with(name));
    assert_eq!(Vec::from_iter(loaded), [recorded.sandbox.path(name)]);
    recorded.has_every_sender();
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_32_bit_child_hears_no_complaint() {
    // The C library is also a program, which prints its version.
    const PROGRAM: &str = "/usr/lib32/libc.so.6";
    if installed(&[PROGRAM]) {
        let run = Recorded::of(&[], &[PROGRAM], |_, _| {}).run;
        assert!(run.stdout.contains("GNU C Library") && !run.stderr.contains("ld.so"), "{run:?}");
    }
}
