//! Each rule for EGL with a program that breaks it and its corrected twin, and EGL's calls in
//! other people's programs.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::mistakes::twins;
use super::{Specimen, WSITRACE};
use crate::support::{Sandbox, finish, installed};

#[test]
fn destroying_the_wl_egl_window_first() {
    twins(&[], "egl-native-first", "egl-teardown", "warn", "wl_egl_window_destroy came before");
}

#[test]
fn closing_the_window_before_the_egl_surface() {
    twins(&[], "egl-window-first", "egl-teardown", "warn", "was destroyed before its EGLSurface");
}

#[test]
fn disconnecting_before_terminating() {
    twins(&[], "egl-display-first", "egl-teardown", "fail", "eglTerminate was called after");
}

#[test]
fn resizing_in_the_middle_of_a_frame() {
    twins(&[], "egl-late-resize", "egl-late-resize", "warn", "old size");
}

/// Builds `faulty_egl.rs`, which stands in for a driver with faults.
fn faulty_egl(sandbox: &Sandbox) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/suite/faulty_egl.rs");
    let mut rustc = sandbox.program("rustc");
    finish(rustc.args(["--edition=2024", "--crate-type=cdylib", "-o", "libfaulty.so"]).arg(source))
        .exits(0);
    sandbox.path("libfaulty.so")
}

/// The first finding about a swap that blocks, and what was printed with it.
fn hidden_swap(sandbox: &Sandbox, preload: &str, options: &[&str]) -> (Value, String) {
    let run = ["run", "-o", "trace", "--stall-limit", "1", "--timeout", "120", "--", "sh", "-c"];
    let line = format!("LD_PRELOAD=\"{preload} $LD_PRELOAD\" exec \"$@\"");
    let client = [&line, "sh", WSITRACE, "client", "--specimen", "egl-hidden-swap"];
    let mut running = sandbox.start(&[&run[..], &client, options].concat());
    running.await_line("the window is hidden");
    let printed = running.interrupt().stderr;
    let report = sandbox.wsitrace(&["check", "--json", "trace"]).json();
    let mut findings = report["findings"].as_array().unwrap().iter();
    let found = findings.find(|it| it["message"].as_str().unwrap().contains("is hidden"));
    (found.unwrap().clone(), printed)
}

#[test]
fn swapping_while_hidden() {
    let (found, printed) = hidden_swap(&Sandbox::new(), "", &[]);
    assert_eq!(
        [&found["rule"], &found["severity"], &found["blame"]],
        ["egl-swap-returns", "warn", "app"]
    );
    assert!(printed.contains("egl::hidden_swap"), "{printed}");
    Specimen::run(&[], &["--specimen", "egl-hidden-swap", "--corrected"])
        .passes("egl-swap-returns");
}

#[test]
fn a_driver_that_ignores_interval_0_or_skips_a_swap() {
    let sandbox = Sandbox::new();
    let library = faulty_egl(&sandbox).display().to_string();
    let (found, _) = hidden_swap(&sandbox, &library, &["--corrected"]);
    assert_eq!(
        [&found["rule"], &found["severity"], &found["blame"]],
        ["egl-swap-returns", "fail", "driver"]
    );

    let correct = ["--specimen", "egl-native-first", "--corrected"];
    let faulty = Specimen::run_with(&[("LD_PRELOAD", &library)], &[], &correct);
    faulty.trips("egl-swap-commits", "fail", "driver", "before it had attached a buffer");
    Specimen::run(&[], &correct).passes("egl-swap-commits");
}

#[test]
fn swaps_are_frames_however_the_program_finds_egl() {
    for (how, program) in [
        ("linked, and eglGetProcAddress", &["weston-simple-egl"][..]),
        (
            "dlopen",
            &["glmark2-es2-wayland", "--size", "64x64", "--benchmark", "clear:duration=600"],
        ),
    ] {
        if !installed(&program[..1]) {
            continue;
        }
        let sandbox = Sandbox::new();
        let run = ["run", "-o", "trace", "--frames", "10", "--stall-limit", "60", "--"];
        let printed = sandbox.wsitrace(&[&run[..], program].concat()).exits(0).stderr;
        assert!(printed.contains(" 0 warned") && !printed.contains("never"), "{how}: {printed}");
        assert_eq!(sandbox.verdict("trace", "egl-swap-commits"), "pass", "{how}");
        let stats = sandbox.wsitrace(&["stats", "--json", "trace"]).json();
        let surface = &stats["surfaces"][0];
        assert_eq!(surface["present_to_commit"]["count"], surface["frames"], "{how}");
    }
}

#[test]
fn a_golden_has_swaps_and_one_without_them_still_matches() {
    let sandbox = Sandbox::new();
    let run = |options: &[&str], specimen: &[&str]| {
        let client = ["--", WSITRACE, "client", "--specimen", "egl-native-first"];
        sandbox.wsitrace(&[&["run", "--stall-limit", "60"], options, &client, specimen].concat())
    };
    run(&["--expect", "new", "--update"], &["--corrected"]).exits(0);
    let golden = fs::read_to_string(sandbox.path("new")).unwrap();
    assert!(
        golden.contains("frames\n      eglSwapBuffers()\n        wl_surface[window]."),
        "{golden}"
    );
    run(&["--expect", "new"], &["--corrected"]).exits(0);
    // Only EGL's calls are in another order.
    run(&["--expect", "new"], &[]).exits(1);

    run(&["--expect", "old", "--update", "--no-senders"], &["--corrected"]).exits(0);
    assert!(!fs::read_to_string(sandbox.path("old")).unwrap().contains("egl"));
    run(&["--expect", "old"], &["--corrected"]).exits(0);
    run(&["--expect", "new", "--no-senders"], &["--corrected"]).exits(0);
}
