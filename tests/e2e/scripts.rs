//! Scripts, `--stress` and the watchdog, on real programs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal};
use wsitrace::{Action, Compositor, Match, Trace};

use crate::support::{Sandbox, programs};

fn ready(name: &str) -> String {
    format!("{}/assets/scripts/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn a_hidden_vkcube_is_reported_at_once_with_what_it_waits_for() {
    let (sandbox, script) = (Sandbox::new(), ready("hide"));
    let mut command = sandbox.command(&[
        "run",
        "--script",
        &script,
        "--",
        "vkcube-wayland",
        "--present_mode",
        "2",
    ]);
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    // The run has no timeout, so this line cannot be the final report's.
    let finding = lines.find(|line| line.starts_with("fail[")).unwrap();
    rustix::process::kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    let report = Vec::from_iter(lines).join("\n");
    assert_eq!(child.wait().unwrap().code(), Some(1));
    let (start, end) = finding.split_once("frame callback ").unwrap();
    assert_eq!(start, "fail[call-returns]: vkQueuePresentKHR has waited 5 s for ");
    assert!(end.ends_with("; the window is hidden; wp_fifo_v1 was not used"), "{finding}");
    assert!(
        report.contains("blame:  the driver") && report.contains("1 failed, 0 warned"),
        "{report}"
    );
}

#[test]
fn a_timeout_says_what_the_program_was_waiting_for() {
    let script = ready("hide");
    let options = [
        "run",
        "--script",
        &script,
        "--stall-limit",
        "600",
        "--timeout",
        "8",
        "--",
        "vkcube-wayland",
    ];
    let report = Sandbox::new().wsitrace(&options).exits(1).stderr;
    assert!(
        report.contains("At the end, vkQueuePresentKHR has waited")
            && report.contains("  fail  timeout\n"),
        "{report}"
    );
}

#[test]
fn time_with_the_process_stopped_does_not_count() {
    let limit = std::time::Duration::from_millis(1500);
    let compositor = Compositor::builder().stall_limit(limit).start().unwrap();
    let cube = compositor.spawn(&mut Command::new("vkcube-wayland")).unwrap();
    compositor.wait_for(Match::new("wl_surface.attach").nth(5)).unwrap();
    let signal = |signal| {
        rustix::process::kill_process(Pid::from_raw(cube.id() as i32).unwrap(), signal).unwrap()
    };
    signal(Signal::STOP);
    // The delay is what is tested.
    std::thread::sleep(limit * 2);
    signal(Signal::CONT);
    let resumed = compositor.act(Action::Show).unwrap();
    compositor.wait_for(Match::new("wl_surface.attach").after(&resumed).nth(3)).unwrap();
    compositor.finish().unwrap().assert_never("stalled");
}

#[test]
fn vkcube_and_mpv_follow_a_scripted_resize() {
    for words in [vec!["vkcube-wayland".into()], programs::mpv(&["--keepaspect-window=no"])] {
        let script = "[[step]]\nafter_frames = 3\naction = 'resize'\nsize = [640, 360]";
        let compositor = Compositor::builder().script(script).start().unwrap();
        compositor.spawn(Command::new(&words[0]).args(&words[1..])).unwrap();
        let buffer = compositor
            .wait_for(Match::new("create_buffer").arg("width", 640).arg("height", 360))
            .unwrap();
        compositor
            .wait_for(
                Match::new("wl_surface.attach")
                    .arg("buffer", buffer.arg("id").unwrap())
                    .after(&buffer),
            )
            .unwrap();
        let trace = compositor.finish().unwrap();
        trace.assert_before(
            Match::new("wl_surface.attach").nth(3),
            Match::new("action").arg("action", "resize"),
        );
        trace.assert_passes("window-size");
        trace.assert_clean();
    }
}

#[test]
fn globals_are_hidden_or_lowered_and_an_unfired_step_is_reported() {
    let sandbox = Sandbox::new();
    let script = "hide_globals = ['wp_viewporter']\n[global_versions]\nwl_compositor = 4\n\
        [[step]]\nafter_frames = 1000\naction = 'hide'";
    fs::write(sandbox.path("script"), script).unwrap();
    let finished = sandbox.wsitrace(&[
        "run",
        "-o",
        "trace",
        "--script",
        "script",
        "--",
        "vkcube-wayland",
        "--c",
        "2",
    ]);
    assert!(finished.exits(0).stderr.contains("note: Step 1 of the script (hide) never fired."));
    let trace = Trace::open(sandbox.path("trace")).unwrap();
    let global = |name: &str| Match::new("wl_registry.global").arg("interface", name);
    trace.assert_never(global("wp_viewporter"));
    assert_eq!(trace.find(global("wl_compositor"))[0].arg("version"), Some(4.into()));
}

#[test]
fn keys_reach_the_client_but_not_the_trace() {
    const ESCAPE: u32 = 1;
    for (builder, recorded) in
        [(Compositor::builder(), 0), (Compositor::builder().record_keys(), ESCAPE)]
    {
        let compositor = builder.start().unwrap();
        let cube = compositor.spawn(&mut Command::new("vkcube-wayland")).unwrap();
        compositor.wait_for("wl_keyboard.enter").unwrap();
        compositor.act(Action::Key { code: ESCAPE, pressed: None }).unwrap();
        assert!(cube.wait().unwrap().success());
        let trace = compositor.finish().unwrap();
        assert_eq!(trace.find(Match::new("wl_keyboard.key").arg("key", recorded)).len(), 2);
        assert_eq!(trace.find("action")[0].arg("code"), Some(recorded.into()));
    }
}

#[test]
fn a_wrong_script_is_refused_before_anything_starts() {
    let sandbox = Sandbox::new();
    for (script, cause) in [
        ("[[step]]\nafter_ms = 1\naction = 'resiez'", "line 3"),
        ("[[step]]\nafter_frame = 1\naction = 'hide'", "after_frames"),
        ("\nhide_globals = ['wp_fifo_v1_manager']", "wp_fifo_manager_v1"),
        ("[[step]]\nafter_ms = 1\naction = 'resize'\nsize = 'big'", "line 4"),
    ] {
        fs::write(sandbox.path("script"), script).unwrap();
        sandbox.wsitrace(&["run", "--script", "script", "--", "touch", "started"]).refuses(cause);
    }
    assert!(!sandbox.path("started").exists());
}

#[test]
fn the_ready_scripts_are_valid() {
    let scripts = Vec::from_iter(
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/scripts")).unwrap(),
    );
    assert!(scripts.len() > 3);
    for script in scripts {
        Compositor::builder()
            .script(&fs::read_to_string(script.unwrap().path()).unwrap())
            .start()
            .unwrap();
    }
}

#[test]
fn stress_saves_the_script_that_repeats_its_finding() {
    let sandbox = Sandbox::new();
    let run = |how: &[&str]| {
        let finished = sandbox.wsitrace(
            &[&["run", "--fault", "no-damage"], how, &["--", "vkcube-wayland", "--c", "5"]]
                .concat(),
        );
        finished.exits(1).stderr
    };
    let report = run(&["--stress=7"]);
    assert!(
        report.contains("use --script stress-7.toml") && !report.contains("never fired"),
        "{report}"
    );
    assert!(run(&["--script", "stress-7.toml"]).contains("fail[present-commits]"));
}

#[test]
fn stress_waits_for_the_first_frame_and_ends_a_program_that_outlives_its_close() {
    let sandbox = Sandbox::new();
    let late = ["sh", "-c", "sleep 1; weston-simple-shm; sleep 600"];
    // weston-simple-shm keeps its size when it is maximized.
    let options = ["--stress=1", "--stall-limit=1", "--allow=configure-size", "--"];
    sandbox.wsitrace(&[&["run", "-o", "trace"], &options[..], &late].concat()).exits(0);
    let trace = Trace::open(sandbox.path("trace")).unwrap();
    trace.assert_before("wl_surface.attach", "action");
    trace.assert_before("action", "xdg_toplevel.close");
}
