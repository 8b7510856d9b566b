//! The DRM backend, dmabufs and explicit sync, against real kernels under QEMU.
//!
//! This one program has two roles. The two tests here run on the host: each boots a guest once,
//! and has it run the tests in `guest`, which ask the host to press keys and to look at the screen.

#![cfg(feature = "drm")]

mod guest;
mod host;
mod protocol;

use host::Machine;

/// This machine's own libraries on Debian 12's kernel, which has no timelines and no vblanks.
#[test]
#[ignore = "boots a virtual machine: `./dev test` runs it"]
fn older_guest() {
    Machine {
        suite: "bookworm",
        packages: &[],
        tests: &["guest::kms", "guest::refusals", "guest::yama"],
    }
    .run();
}

#[test]
#[ignore = "boots a virtual machine: `./dev test --all` runs it"]
fn newer_guest() {
    let packages = &[
        "libc-bin",
        "libegl-mesa0",
        "libegl1",
        "libgbm1",
        "libgles2",
        "libinput10",
        "libpixman-1-0",
        "libseat1",
        "libvulkan1",
        "libwayland-client0",
        "libxkbcommon0",
        "mesa-vulkan-drivers",
        "seatd",
        "udev",
    ];
    Machine { suite: "sid", packages, tests: &["guest::"] }.run();
}
