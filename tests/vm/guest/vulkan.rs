//! A Vulkan program that presents dmabufs with explicit sync, through the reference WSI.

use std::path::Path;

use serde_json::Value;
use wsitrace_client::inspect::Picture;
use wsitrace_client::pattern::Pattern;

use super::{Guest, Process, WSITRACE, suite_passes, wsitrace};

fn run(guest: &Guest, args: &str, frames: u32) -> Process {
    let client = format!("{WSITRACE} client --frames {frames} --size 128x96");
    let args = format!("--wsi reference --stall-limit 900 {args} -- {client}");
    Process::start(&mut guest.recording("run", &args))
}

fn verdict(guest: &Guest, rule: &str) -> Value {
    let checked = wsitrace("check --json").arg(&guest.trace).output().unwrap();
    let report: Value = serde_json::from_slice(&checked.stdout).unwrap();
    let mut rules = report["rules"].as_array().unwrap().iter();
    rules.find(|it| it["rule"] == rule).unwrap()["verdict"].clone()
}

#[test]
#[ignore = "runs in the guest"]
fn its_pixels_reach_the_display() {
    let mut guest = Guest::enter();
    let run = run(&guest, "--backend drm", 65_000);
    guest.sees_frame("the client", 20);
    run.stop();
    assert!(guest.records("set_acquire_point").len() > 20);
    assert_eq!(verdict(&guest, "sync-points"), "pass");
}

#[test]
#[ignore = "runs in the guest"]
fn its_pixels_reach_a_headless_screenshot() {
    let guest = Guest::enter();
    let file = "/run/out/headless-dmabuf.png";
    run(&guest, &format!("--backend headless --check-buffers --screenshot {file}"), 12)
        .exits(Some(0));
    let window = Picture::load(Path::new(file)).unwrap().window();
    assert_eq!(window.compare(Pattern { frame: 12, extent: [128, 96] }), (128 * 96, 0));
    assert_eq!(guest.records("set_acquire_point").len(), 12);
    assert_eq!(verdict(&guest, "buffer-held"), "pass");
}

#[test]
#[ignore = "runs in the guest"]
fn nested_hands_the_host_its_dmabufs() {
    let guest = Guest::enter();
    let file = "/run/out/nested-dmabuf.png";
    let client = format!("{WSITRACE} client --frames 65000 --size 128x96");
    let nested =
        "--backend nested --size 256x192 --wsi reference --stall-limit 900 -o nested.wsitrace";
    let host = format!("--backend headless --frames 40 --stall-limit 900 --screenshot {file}");
    let line = format!("{host} -- {WSITRACE} run {nested} -- {client}");
    Process::start(&mut guest.recording("run", &line)).exits(Some(0));

    // Our own picture goes to the host in shared memory, so each dmabuf there is the client's.
    let lent = Vec::from_iter(guest.records("created").into_iter().map(|it| it["buffer"].clone()));
    let shown = guest.records("attach").into_iter().filter(|it| lent.contains(&it["buffer"]));
    assert!(shown.count() > 2 * lent.len(), "the client did not get them back: {lent:?}");
    let window = Picture::load(Path::new(file)).unwrap().window();
    let frame = window.frame().expect("the host shows no frame");
    assert_eq!(window.compare(Pattern { frame, extent: [128, 96] }), (128 * 96, 0));
}

#[test]
#[ignore = "runs in the guest"]
fn a_missing_acquire_point_trips_sync_points() {
    let guest = Guest::enter();
    let fault = "--backend headless --fault no-acquire-point";
    run(&guest, fault, 12).exits(Some(1));
    assert_eq!(verdict(&guest, "sync-points"), "fail");
    assert_eq!(guest.records("error")[0]["code"], 4);

    run(&guest, &format!("{fault} --allow sync-points"), 12).exits(Some(0));
    assert_eq!(guest.records("set_release_point").len(), 12);
}

#[test]
#[ignore = "runs in the guest"]
fn the_suite_uses_dmabufs_and_catches_the_missing_point() {
    let _guest = Guest::enter();
    suite_passes("--backend drm --wsi reference", &["wayland/dmabuf/explicit-sync"]);
    let mut check = wsitrace("suite --stall-limit 900 --timeout 900 --self-check no-acquire-point");
    let check = check.output().unwrap();
    let said = String::from_utf8_lossy(&check.stdout);
    assert!(check.status.success() && said.contains("1 caught, 0 missed"), "{check:?}");
}
