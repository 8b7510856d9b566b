//! The main job: real programs under `run`, and what the trace and the report say of them.

use std::collections::BTreeMap;
use std::fs;

use wsitrace::{Match, Trace, Verdict};

use crate::support::{Sandbox, finish, programs};

fn run(sandbox: &Sandbox, options: &[&str], command: &[&str]) -> (crate::support::Finished, Trace) {
    let finished = sandbox.wsitrace(&[&["run", "-o", "trace"], options, &["--"], command].concat());
    (finished, Trace::open(sandbox.path("trace")).unwrap())
}

#[test]
fn vkcube_attaches_once_in_each_present_and_shows_its_cube() {
    for mode in ["1", "2"] {
        let sandbox = Sandbox::new();
        let options = [
            "--screenshot",
            "cube.png",
            "--check-buffers",
            "--require",
            "present-commits,buffer-held",
        ];
        let (finished, trace) =
            run(&sandbox, &options, &["vkcube-wayland", "--c", "60", "--present_mode", mode]);
        let report = finished.exits(0).stderr;
        assert!(report.contains("present-commits (60)") && trace.findings().is_empty(), "{report}");
        for frame in 1..=60 {
            trace.assert_inside(
                Match::new("wl_surface.attach").nth(frame),
                Match::new("vkQueuePresentKHR").nth(frame),
            );
        }
        assert_eq!(trace.find("wl_surface.attach").len(), 60);
        programs::assert_shows_cube(&sandbox.path("cube.png"));
    }
}

#[test]
fn mpv_raises_no_false_alarm() {
    let (finished, trace) = run(
        &Sandbox::new(),
        &[],
        &programs::mpv(&["--frames=10"]).iter().map(String::as_str).collect::<Vec<_>>(),
    );
    finished.exits(0);
    trace.assert_passes("present-commits");
    assert_eq!(trace.findings(), []);
}

#[test]
fn programs_without_vulkan_raise_no_false_alarm_and_pass_no_vulkan_rule() {
    let close = "[[step]]\nafter_frames = 1\naction = 'resize'\nsize = [400, 300]\n\
        [[step]]\nafter_frames = 2\naction = 'close'";
    for command in [&["weston-simple-shm"][..], &["foot", "--config=/dev/null", "sleep", "600"]] {
        let sandbox = Sandbox::new();
        fs::write(sandbox.path("close.toml"), close).unwrap();
        let (finished, trace) = run(&sandbox, &["--script", "close.toml"], command);
        assert!(
            finished.stderr.contains("note: The Vulkan layer never loaded"),
            "{}",
            finished.stderr
        );
        trace.assert_passes("buffer-before-configure");
        assert_eq!(
            (trace.findings(), trace.verdict("present-commits")),
            (vec![], Verdict::NotExercised)
        );
    }
}

/// Each connection's requests, without the marks, which the tap keeps for itself.
fn requests(trace: &Trace) -> Vec<Vec<String>> {
    let mut connections = BTreeMap::<_, Vec<_>>::new();
    for record in trace.records().iter().filter(|it| it.kind() == "request") {
        let line = record.to_string();
        let (_, message) = line.split_once("-> ").unwrap();
        // Only the recording knows the sender.
        let message = message.split_inclusive(") from ").next().unwrap().trim_end_matches(" from ");
        if record.interface() != Some("wsitrace_marks_v1") {
            connections.entry(record.client()).or_default().push(message.to_owned());
        }
    }
    connections.into_values().collect()
}

#[test]
fn the_recorded_requests_are_those_that_libwayland_logged() {
    let sandbox = Sandbox::new();
    let client = format!(
        "WAYLAND_DEBUG=client '{}' client --frames 20 2>log",
        env!("CARGO_BIN_EXE_wsitrace")
    );
    let (finished, trace) = run(&sandbox, &[], &["sh", "-c", &client]);
    finished.exits(0);
    let (recorded, logged) =
        (requests(&trace), requests(&Trace::open(sandbox.path("log")).unwrap()));
    assert!(recorded[0].len() > 100 && recorded.len() == logged.len(), "{recorded:#?}");
    for (recorded, logged) in recorded.iter().zip(&logged) {
        assert_eq!(recorded, logged);
    }
}

#[test]
fn a_saved_trace_gets_the_verdicts_of_its_run() {
    let sandbox = Sandbox::new();
    let client = [env!("CARGO_BIN_EXE_wsitrace"), "client", "--frames", "3"];
    let (finished, _) = run(&sandbox, &["--fault", "no-damage"], &client);
    let (live, saved) =
        (finished.exits(1).stderr, sandbox.wsitrace(&["check", "trace"]).exits(1).stdout);
    assert!(live.contains(&saved) && saved.starts_with("fail[present-commits]"), "{live}\n{saved}");
    let blame = "blame:  the driver (libwsitrace_reference.so) (3 times)";
    for part in ["call vkQueuePresentKHR", blame, "source: Vulkan specification"] {
        assert!(saved.contains(part), "{saved}");
    }

    let json = |options: &[&str], status| {
        let text = sandbox
            .wsitrace(&[&["check", "trace", "--json"], options].concat())
            .exits(status)
            .stdout;
        serde_json::from_str::<serde_json::Value>(&text).unwrap()
    };
    let plain = json(&[], 1);
    assert_eq!(
        plain["rules"][0],
        serde_json::json!({"rule": "present-commits", "verdict": "fail", "checked": 3})
    );
    assert!(plain["findings"][0]["blame"] == "driver" && plain["findings"][0]["seq"].is_u64());
    assert_eq!(json(&["--allow", "present-commits"], 0)["rules"][0]["verdict"], "warn");
    assert_eq!(json(&["--spec", "2019"], 0)["rules"][0]["verdict"], "not-exercised");
    json(&["--spec", "2019", "--require", "present-commits"], 1);
}

#[test]
fn what_checked_nothing_says_so_first() {
    let sandbox = Sandbox::new();
    let (finished, trace) = run(&sandbox, &[], &["true"]);
    assert!(finished.exits(0).stderr.starts_with("note: Nothing connected"));
    assert!(trace.report().contains("Rules: 0 passed"));
    let (finished, trace) = run(&sandbox, &[], &["vulkaninfo", "--summary"]);
    assert!(finished.exits(0).stderr.contains("note: The program never presented"));
    assert_eq!(trace.verdict("present-commits"), Verdict::NotExercised);
}

#[test]
fn the_command_keeps_its_streams_and_cannot_reach_the_hosts_desktop() {
    let sandbox = Sandbox::new();
    let show =
        "echo ${DISPLAY-none} ${WAYLAND_SOCKET-none}; stat -c %a $WAYLAND_DISPLAY trace; exit 3";
    let mut command =
        sandbox.command(&["run", "--backend", "headless", "-o", "trace", "--", "sh", "-c", show]);
    let finished = finish(command.env("DISPLAY", "host").env("WAYLAND_SOCKET", "99")).exits(1);
    assert!(finished.stdout.starts_with("none none\n600\n"), "{}", finished.stdout);
    assert!(finished.stderr.contains("exited with status 3"), "{}", finished.stderr);
}

#[test]
fn a_crash_or_a_hang_leaves_a_whole_trace_and_nothing_else() {
    let orphan = "setsid sh -c 'trap \"\" TERM; echo $$ >pid; exec sleep 600' & until [ -s pid ]; do sleep .01; done";
    for (ending, timeout, said) in
        [("kill -SEGV $$", "600", "killed by SIGSEGV"), ("sleep 600", "2", "at the timeout")]
    {
        let sandbox = Sandbox::new();
        let (finished, trace) =
            run(&sandbox, &["--timeout", timeout], &["sh", "-c", &format!("{orphan}; {ending}")]);
        assert!(finished.exits(1).stderr.contains(said));
        assert_eq!(trace.records().last().unwrap().name(), "ended");
        let stat = fs::read_to_string(format!(
            "/proc/{}/stat",
            fs::read_to_string(sandbox.path("pid")).unwrap().trim()
        ));
        assert!(stat.as_ref().ok().is_none_or(|stat| stat.contains(") Z")), "{stat:?}");
        assert_eq!(
            fs::read_dir(sandbox.path("")).unwrap().count(),
            2,
            "only the trace and the pid"
        );
    }
}

#[test]
fn ctrl_c_finishes_the_trace_and_reports() {
    let sandbox = Sandbox::new();
    let (finished, trace) =
        run(&sandbox, &[], &["sh", "-c", "vkcube-wayland --c 3; kill -INT $PPID; sleep 600"]);
    assert!(finished.exits(0).stderr.contains("The command was interrupted"));
    trace.assert_passes("present-commits");
    assert_eq!(trace.records().last().unwrap().arg("reason"), Some("interrupted".into()));
}

#[test]
fn bad_input_is_one_line_and_destroys_nothing() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("old"), "precious").unwrap();
    let refused = |args: &[&str], cause| {
        sandbox.wsitrace(&[&["run", "-o", "old"], args].concat()).refuses(cause)
    };
    refused(&[], "name a command");
    refused(&["--", "no-such-program"], "cannot run no-such-program");
    refused(&["--allow", "present-comits", "--", "true"], "did you mean present-commits");
    refused(&["--screenshot", "no/such.png", "--", "true"], "cannot write no/such.png");
    refused(&["--against", "nobody", "--", "true"], "nobody");
    sandbox.wsitrace(&["run", "-o", "no/trace", "--", "true"]).refuses("cannot write no/trace");
    sandbox.wsitrace(&["check", "old"]).refuses("not a wsitrace trace");
    assert_eq!(fs::read_to_string(sandbox.path("old")).unwrap(), "precious");
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 1);
}

#[test]
fn a_machine_without_a_driver_is_not_the_programs_fault() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(&["run", "--", "sh", "-c", "vkcube-wayland >/dev/null 2>&1"]);
    finish(command.env("VK_ICD_FILENAMES", "/dev/null").env_remove("VK_DRIVER_FILES"))
        .refuses("no Vulkan driver");
}
