//! `run --x11`, the X11 rules, and the xlib/ and xcb/ scenarios.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::Value;

use crate::support::beside::Beside;
use crate::support::programs::assert_shows_cube;
use crate::support::{Finished, Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const TRACE: &str = "wsitrace.wsitrace";

fn run(sandbox: &Sandbox, options: &[&str], command: &[&str]) -> Finished {
    sandbox.wsitrace(&[&["run", "--x11"], options, &["--"], command].concat())
}

/// The rules that found something, with their verdicts and whom they blame.
fn findings(sandbox: &Sandbox) -> Vec<String> {
    let report = sandbox.wsitrace(&["check", "--json", TRACE]).json();
    let describe = |rule: &Value| {
        let finding =
            report["findings"].as_array()?.iter().find(|it| it["rule"] == rule["rule"])?;
        Some(
            [&rule["rule"], &rule["verdict"], &finding["blame"]]
                .map(|it| it.as_str().unwrap())
                .join(" "),
        )
    };
    report["rules"].as_array().unwrap().iter().filter_map(describe).collect()
}

#[test]
fn the_cube_is_judged_seen_and_on_one_timeline_with_its_commits() {
    let sandbox = Sandbox::new();
    let options = ["--require", "x11-extent", "--screenshot", "cube.png"];
    run(&sandbox, &options, &["vkcube", "--c", "60"]).exits(0);
    assert_eq!(findings(&sandbox), [""; 0]);
    assert_eq!(sandbox.verdict(TRACE, "present-commits"), "not-exercised");

    let records = sandbox.records(TRACE);
    let first_present = records.iter().position(|it| it["name"] == "vkQueuePresentKHR").unwrap();
    assert!(records[first_present..].iter().any(|it| it["name"] == "commit"));
    assert!(records.iter().any(|it| it["name"] == "vkCreateXcbSurfaceKHR"));
    assert_shows_cube(&sandbox.path("cube.png"));
}

#[test]
fn what_xwayland_cannot_follow_is_not_done_to_it() {
    let sandbox = Sandbox::new();
    let script = "[[step]]\naction = 'delay_configure'\nms = 300\n\
        [[step]]\nafter_frames = 2\naction = 'scale'\nscale = 2\n\
        [[step]]\nafter_frames = 2\naction = 'fullscreen'";
    fs::write(sandbox.path("script"), script).unwrap();
    let said = run(&sandbox, &["--script", "script"], &["vkcube", "--c", "300"]).exits(0).stderr;
    assert!(!said.contains("configure-size"), "{said}");
    assert_eq!(findings(&sandbox), [""; 0]);

    let said = run(&sandbox, &["--stress=4", "--stall-limit", "3"], &["vkcube"]).exits(0).stderr;
    assert!(!said.contains("refused") && !said.contains("configure-size"), "{said}");
}

#[test]
fn a_script_resizes_and_closes_an_x11_window() {
    let sandbox = Sandbox::new();
    // Xwayland's first frames may come before the program has a window.
    let script = "[[step]]\nafter_frames = 10\naction = 'resize'\nsize = [200, 150]\n\
        [[step]]\nafter_frames = 20\naction = 'resize_storm'\nwindow = 1\n\
        from = [100, 100]\nto = [180, 120]\ncount = 5\ninterval_ms = 1\n\
        [[step]]\nafter_frames = 20\naction = 'close'\nwindow = 'no such title'\n\
        [[step]]\nafter_frames = 60\naction = 'close'";
    fs::write(sandbox.path("script"), script).unwrap();
    let options = ["--script", "script", "--timeout", "120"];
    let said =
        run(&sandbox, &options, &["vkcube", "--width", "64", "--height", "64"]).exits(0).stderr;
    assert!(said.contains("Step 3 of the script (close) was refused: no title has"), "{said}");
    assert!(!said.contains("went away"), "{said}");
    let records = sandbox.records(TRACE);
    let made =
        records.iter().filter(|it| it["kind"] == "call" && it["name"] == "vkCreateSwapchainKHR");
    let extents = Vec::from_iter(made.map(|it| it["args"]["extent"].to_string()));
    assert!(
        extents.contains(&"[200,150]".into()) && extents.last().unwrap() == "[180,120]",
        "{extents:?}"
    );
}

#[test]
fn the_display_is_this_users_alone_and_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    let script = r#"
        xwininfo -root >/dev/null || exit 3
        if [ "$(id -u)" = 0 ]; then
            setpriv --reuid=65534 --regid=65534 --clear-groups xwininfo -root 2>&1 |
                grep -q 'Authorization required' || exit 4
        fi
        echo "${DISPLAY#:}" $(cat "/tmp/.X${DISPLAY#:}-lock")"#;
    let printed = run(&sandbox, &[], &["sh", "-c", script]).exits(0).stdout;
    let (display, owner) = printed.trim().split_once(' ').unwrap();
    // Another test may have taken the number since.
    let lock = fs::read_to_string(format!("/tmp/.X{display}-lock")).unwrap_or_default();
    assert_ne!(lock.trim(), owner);
    let records = sandbox.records(TRACE);
    let xwayland = &records.iter().find(|it| it["args"]["program"] == "Xwayland").unwrap()["args"];
    assert!(!Path::new(&format!("/proc/{}", xwayland["pid"])).exists());
}

#[test]
fn an_xwayland_that_is_missing_or_broken_is_named_and_the_old_trace_is_kept() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path(TRACE), "old").unwrap();
    let with_path = |args: &[&str]| finish(sandbox.command(args).env("PATH", sandbox.path("")));
    with_path(&["run", "--x11", "--", "/bin/true"]).refuses("Xwayland is not installed");
    let suite = with_path(&["suite", "--json", "xcb/extents"]).exits(0).json();
    assert_eq!(suite["scenarios"][0]["verdict"], "skip");
    assert!(suite["scenarios"][0]["reason"].to_string().contains("Xwayland"));

    for (said, cause) in [
        ("(EE) no keymap\n(EE)", "no keymap"),
        ("no libEGL\n(EE)\n(EE) Backtrace:\n(EE) 0: abort\n(EE) Caught signal 6", "no libEGL"),
    ] {
        fs::write(sandbox.path("Xwayland"), format!("#!/bin/sh\necho '{said}' >&2\nexit 1"))
            .unwrap();
        fs::set_permissions(sandbox.path("Xwayland"), fs::Permissions::from_mode(0o700)).unwrap();
        with_path(&["run", "--x11", "--", "/bin/true"])
            .refuses(&format!("Xwayland did not start: {cause}"));
    }
    assert_eq!(fs::read_to_string(sandbox.path(TRACE)).unwrap(), "old");
}

#[test]
fn a_server_that_goes_away_is_reported() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("cut.toml"), "[[step]]\nafter_frames = 4\naction = \"disconnect\"")
        .unwrap();
    let command = ["sh", "-c", "vkcube & while xwininfo -root >/dev/null; do :; done"];
    let report = run(&sandbox, &["--script", "cut.toml"], &command).exits(0).stderr;
    assert!(report.contains("The X server went away"), "{report}");
}

/// The specimen breaks `rule` and no other, and its corrected twin passes it.
#[track_caller]
fn breaks(specimen: &str, rule: &str, saying: &str) {
    let sandbox = Sandbox::new();
    let report = run(&sandbox, &[], &[WSITRACE, "client", "--specimen", specimen]).exits(1).stderr;
    assert!(report.contains(saying), "{report}");
    // A driver may crash on an invalid call. The report then puts that call first.
    let first = report.lines().find(|line| line.starts_with("fail[")).unwrap();
    let mut found = findings(&sandbox);
    found.retain(|finding| !finding.starts_with("crash "));
    assert!(found == [format!("{rule} fail app")] && first.contains(rule), "{report}");
    let twin = [WSITRACE, "client", "--specimen", specimen, "--corrected"];
    run(&sandbox, &["--require", rule], &twin).exits(0);
    assert_eq!(findings(&sandbox), [""; 0]);
}

#[test]
fn a_bad_connection_or_window_breaks_create_info() {
    breaks("xcb-null-connection", "x11-create-info", "connection is null (VUID 01310)");
    breaks("xcb-no-such-window", "x11-create-info", "does not exist (VUID 01311)");
    breaks("xlib-xcb-connection", "x11-create-info", "dpy is not an open Display (VUID 01313)");
}

#[test]
fn a_size_of_the_applications_own_breaks_swapchain_extent() {
    breaks("xcb-own-extent", "x11-swapchain-extent", "the last query gave 160×100");
    breaks("xcb-zero-extent", "x11-swapchain-extent", "imageExtent is 0×0");
}

#[test]
fn a_display_without_locks_breaks_init_threads() {
    breaks("xlib-no-threads", "x11-init-threads", "XInitThreads");
}

#[test]
fn closing_first_breaks_connection() {
    breaks("xlib-connection-first", "x11-connection", "vkDestroySwapchainKHR was called after");
    breaks("xcb-connection-first", "x11-connection", "vkDestroySwapchainKHR was called after");
}

#[test]
fn a_deadlock_under_a_grab_is_the_applications_and_is_told_at_once() {
    let sandbox = Sandbox::new();
    let specimen = [WSITRACE, "client", "--specimen", "xcb-grab"];
    let mut running =
        sandbox.start(&[&["run", "--x11", "--stall-limit", "1", "--"][..], &specimen].concat());
    running.await_line("which the application has grabbed on another connection");
    running.interrupt().exits(1);
    assert_eq!(findings(&sandbox), ["x11-server-grab fail app"]);
    let twin = [&specimen[..], &["--corrected"]].concat();
    run(&sandbox, &["--require", "x11-server-grab"], &twin).exits(0);
    assert_eq!(findings(&sandbox), [""; 0]);
}

#[test]
fn extents_that_agree_with_each_other_but_not_with_the_window_break_extent() {
    let sandbox = Sandbox::new();
    let scenario = [WSITRACE, "client", "--scenario", "xlib/extents"];
    let report = run(&sandbox, &["--fault", "stale-x11-extent"], &scenario).exits(1).stderr;
    assert!(report.contains("all three extents are 96×72, but window"), "{report}");
    assert_eq!(findings(&sandbox), ["x11-extent fail driver"]);
}

#[test]
fn resizing_without_pause_raises_no_alarm() {
    let sandbox = Sandbox::new();
    let options = ["--require", "x11-extent", "--require", "x11-swapchain-extent"];
    run(&sandbox, &options, &[WSITRACE, "client", "--specimen", "xcb-resize-race"]).exits(0);
    assert!(findings(&sandbox).iter().all(|it| it.starts_with("stale-swapchain warn")));
}

#[test]
fn the_scenarios_pass_on_a_server_that_is_running() {
    let (sandbox, server) = (Sandbox::new(), Beside::xvfb(""));
    let args = ["suite", "--json", "--x11-display", &server.name, "xlib/", "xcb/"];
    let suite = finish(sandbox.command(&args).env("PATH", "")).exits(0).json();
    let scenarios = suite["scenarios"].as_array().unwrap();
    assert_eq!(scenarios.len(), 14);
    for scenario in scenarios {
        let optional = scenario["reason"] == "the driver has no present scaling";
        assert!(scenario["verdict"] == "pass" || optional, "{scenario}");
    }
}

#[test]
fn a_server_that_cannot_be_watched_is_refused() {
    let (sandbox, server) = (Sandbox::new(), Beside::xvfb("-extension RECORD"));
    let on = |display| sandbox.wsitrace(&["suite", "--x11-display", display, "xcb/extents"]);
    on(&server.name).refuses("lacks the RECORD extension");
    on("no display").refuses("cannot use the X server no display");
}

#[test]
fn no_x11_library_is_linked() {
    let linked = finish(std::process::Command::new("ldd").arg(WSITRACE)).exits(0).stdout;
    assert!(
        linked.contains("libc.so") && !linked.contains("libX11") && !linked.contains("libxcb"),
        "{linked}"
    );
}
