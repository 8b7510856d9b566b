//! What the DRM backend says when it cannot start, or cannot go on.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;

use super::{CARD, Guest, Process, force_connector, wsitrace};
use crate::protocol::Screen;

const NOBODY: u32 = 65534;

fn serve(args: &str) -> Command {
    wsitrace(&format!("serve --backend drm -o /tmp/refused.wsitrace {args}"))
}

#[track_caller]
fn refuses(command: &mut Command, advice: &str) {
    let said = Process::start(command).exits(Some(2));
    assert!(said.lines().count() == 1 && said.contains(advice), "{said}");
}

#[test]
#[ignore = "runs in the guest"]
fn each_obstacle_gets_one_line_of_advice() {
    let mut guest = Guest::enter();
    refuses(serve("").env("SEATD_SOCK", "/run/none"), "log in on a text console");
    refuses(serve("").uid(NOBODY).gid(NOBODY), "join the group that owns its socket");
    refuses(
        wsitrace("serve -o /tmp/refused --backend headless --render-node /dev/dri/renderD128")
            .uid(NOBODY)
            .gid(NOBODY),
        "no permission",
    );
    // That backend opens devices with the user's own rights. In libseat 0.7 it never starts.
    if guest.is_newer() {
        refuses(serve("").env("LIBSEAT_BACKEND", "noop").uid(NOBODY).gid(NOBODY), "no permission");
    }
    refuses(&mut serve("--drm-device /dev/dri/renderD128"), "one of /dev/dri/card0");
    refuses(&mut serve("--connector DP-9"), "one of Virtual-1 (connected)");
    refuses(&mut serve("--size 123x45"), "it has 800x600 at ");

    // The first to open a card becomes its master.
    let other_compositor = File::open(CARD).unwrap();
    refuses(&mut serve(""), "it is busy");
    drop(other_compositor);

    force_connector("off");
    refuses(&mut serve(""), "plug one into Virtual-1");
    force_connector("detect");
    guest.has_its_console_back();
}

#[test]
#[ignore = "runs in the guest"]
fn doctor_finds_the_display_and_the_gpu() {
    let guest = Guest::enter();
    let doctor = wsitrace("doctor")
        .env("VK_ICD_FILENAMES", "/none")
        .env_remove("WAYLAND_DISPLAY")
        .output()
        .unwrap();
    let said = String::from_utf8(doctor.stdout).unwrap();
    fs::write("/run/out/doctor.txt", &said).unwrap();
    let line =
        |name| said.lines().find(|line| line.contains(name)).unwrap_or_else(|| panic!("{said}"));
    assert!(line("card0 Virtual-1").starts_with("ok"), "{said}");
    assert!(line("seat:").starts_with("ok") && line("input:").starts_with("ok"), "{said}");
    assert!(line("/dev/dri/renderD128").contains("virtio_gpu"), "{said}");
    assert_eq!(line("explicit sync").starts_with("ok"), guest.is_newer(), "{said}");
}

#[test]
#[ignore = "runs in the guest"]
fn losing_the_seat_manager_leaves_a_whole_trace() {
    let mut guest = Guest::enter();
    let server = guest.serve("--backend drm");
    guest.sees("the empty output", |screen| matches!(screen, Screen::Black { .. }));
    guest.seatd.signal(Signal::TERM);
    assert!(server.exits(Some(2)).contains("the seat manager has gone"));
    assert_eq!(guest.records("ended").len(), 1);
    guest.has_its_console_back();
}
