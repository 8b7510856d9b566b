//! However a program ends, `run` says so, and `check` says the same of the saved trace.

use std::fs;

use serde_json::Value;

use crate::support::{Finished, Sandbox};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
/// Our own client, small and quick, for a shell line.
const CLIENT: &str = "\"$0\" client --size 32x32";

/// Runs a shell line in which `$0` is wsitrace.
fn run(sandbox: &Sandbox, options: &[&str], line: &str) -> Finished {
    let command = ["--", "sh", "-c", line, WSITRACE];
    sandbox.wsitrace(&[&["run", "-o", "trace"], options, &command].concat())
}

/// The first finding of the saved trace, which must fail.
#[track_caller]
fn first_failure(sandbox: &Sandbox) -> (String, String) {
    let report = sandbox.wsitrace(&["check", "--json", "trace"]).exits(1).json();
    let field = |name: &str| report["findings"][0][name].as_str().unwrap().to_owned();
    (field("rule"), field("message"))
}

#[test]
fn a_crash_a_kill_a_status_and_a_timeout_fail_the_saved_trace_too() {
    for (line, timeout, rule, said) in [
        ("kill -SEGV $$", "600", "crash", "killed by SIGSEGV"),
        ("kill -KILL $$", "600", "crash", "killed by SIGKILL"),
        ("exit 3", "600", "exit-status", "exited with status 3"),
        ("sleep 600", "0.2", "timeout", "it had drawn no frame"),
    ] {
        let sandbox = Sandbox::new();
        run(&sandbox, &["--timeout", timeout], line).exits(1);
        let (found, message) = first_failure(&sandbox);
        assert!(found == rule && message.contains(said), "{found}: {message}");
        sandbox.wsitrace(&["export", "trace", "-o", "page.html"]).exits(0);
        assert!(fs::read_to_string(sandbox.path("page.html")).unwrap().contains(said));
        run(&sandbox, &["--timeout", timeout, "--allow", rule], line).exits(0);
    }
}

#[test]
fn a_crash_shows_the_vulkan_call_that_failed_before_it() {
    let sandbox = Sandbox::new();
    let script =
        "[[step]]\naction = 'inject'\ncall = 'vkCreateSwapchainKHR'\nresult = 'SURFACE_LOST'";
    fs::write(sandbox.path("lost.toml"), script).unwrap();
    let report = run(&sandbox, &["--script", "lost.toml"], &format!("{CLIENT}; kill -ABRT $$"));
    assert!(report.exits(1).stderr.contains("ret vkCreateSwapchainKHR(result: VK_ERROR_SURFACE"));
    let (_, message) = first_failure(&sandbox);
    assert!(message.ends_with("after vkCreateSwapchainKHR gave VK_ERROR_SURFACE_LOST_KHR"));
}

#[test]
fn a_healthy_program_at_the_timeout_is_not_said_to_wait() {
    let sandbox = Sandbox::new();
    let report = run(&sandbox, &["--timeout", "4"], &format!("exec {CLIENT} --frames 1000000"));
    let report = report.exits(1).stderr;
    // On a busy machine a call may really wait, but then for a while.
    let is_brief = |line: &&str| {
        let waited = line.split_once("has waited ").and_then(|(_, rest)| rest.split_once(" ms"));
        waited.is_some_and(|(ms, _)| ms.parse::<f64>().is_ok_and(|ms| ms < 100.0))
    };
    assert_eq!(report.lines().find(is_brief), None);
    assert!(report.contains("fail[timeout]") && report.contains("--frames N"), "{report}");
}

#[test]
fn sigterm_and_sighup_are_no_pass() {
    for signal in ["TERM", "HUP"] {
        let said = run(&Sandbox::new(), &[], &format!("kill -{signal} $PPID; sleep 600"));
        assert!(said.exits(2).stderr.contains(&format!("SIG{signal} ended the run")));
    }
}

#[test]
fn a_launchers_program_is_followed_to_its_end_and_judged() {
    let launch = |then: &str| {
        let sandbox = Sandbox::new();
        // The program starts only once the launcher has gone.
        let gone = "while [ \"$(cut -d ' ' -f 3 /proc/$$/stat)\" != Z ]; do sleep .01; done";
        let line = format!("({gone}; {CLIENT} --frames 200; {then}) &");
        let finished = run(&sandbox, &[], &line);
        assert!(finished.stderr.contains("present-commits (200)"), "{}", finished.stderr);
        (sandbox, finished)
    };
    launch("true").1.exits(0);
    let (sandbox, _) = launch("exec sh -c 'kill -SEGV $$'");
    assert_eq!(first_failure(&sandbox).1, "sh, which the command started, was killed by SIGSEGV");
    assert_eq!(first_failure(&launch("exit 3").0).0, "exit-status");
}

#[test]
fn a_daemon_is_not_waited_for_but_is_named() {
    let daemon = "setsid sh -c 'echo $$ >pid; exec sleep 600' &";
    let sandbox = Sandbox::new();
    let report = run(&sandbox, &[], &format!("{daemon} {CLIENT} --frames 3")).exits(0).stderr;
    assert!(report.contains("left processes behind, so wsitrace ended sleep."), "{report}");
    let pid = fs::read_to_string(sandbox.path("pid")).unwrap();
    assert!(fs::metadata(format!("/proc/{}", pid.trim())).is_err());
}

#[test]
fn frames_ends_an_endless_program_as_a_pass_with_a_golden_of_exactly_those_frames() {
    let unthrottled = format!("exec {CLIENT} --frames 1000000 --present-mode mailbox");
    for line in ["exec weston-simple-shm", &unthrottled] {
        let sandbox = Sandbox::new();
        let expect = ["--expect", "golden", "--counts", "--only", "attach", "--frames"];
        let frames = |more: &[&str]| run(&sandbox, &[&expect, more].concat(), line);
        frames(&["12", "--update"]).exits(0);
        let golden = fs::read_to_string(sandbox.path("golden")).unwrap();
        assert!(golden.contains("12 times") && !golden.contains("never returned"), "{golden}");
        (0..3).for_each(|_| drop(frames(&["12"]).exits(0)));
        sandbox.wsitrace(&["diff", "golden", "trace"]).exits(0);
        frames(&["13"]).exits(1);
    }
}

#[test]
fn frames_does_not_excuse_a_program_that_dies_first() {
    let line = format!("{CLIENT} --frames 2; exit 1");
    let report = run(&Sandbox::new(), &["--frames", "50"], &line).exits(1).stderr;
    assert!(report.contains("drew 2 frames, and not 50"), "{report}");
}

const CLOSE: &str = "end_after_close = true\n[[step]]\nafter_frames = 10\naction = 'close'";

#[test]
fn a_program_that_ignores_close_passes_and_its_end_is_mentioned() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("close.toml"), CLOSE).unwrap();
    // Each one obeys close, and is started again.
    let line = "while weston-simple-shm; do :; done";
    let report = run(&sandbox, &["--script", "close.toml"], line).exits(0).stderr;
    assert!(report.contains("went on drawing after close"), "{report}");
    assert_eq!(sandbox.verdict("trace", "hang"), "pass");
}

#[test]
fn a_program_that_freezes_under_stress_fails() {
    let sandbox = Sandbox::new();
    let has_drawn = "\"$0\" show trace attach 2>/dev/null | grep -q .";
    let line =
        format!("weston-simple-shm & until {has_drawn}; do sleep .05; done; kill -STOP $!; wait");
    run(
        &sandbox,
        &["--stress=1", "--no-shrink", "--stall-limit=1", "--allow=configure-size"],
        &line,
    )
    .exits(1);
    let (rule, message) = first_failure(&sandbox);
    assert!(rule == "hang" && message.ends_with("did not answer a ping"), "{rule}: {message}");
}

#[test]
fn the_finding_that_ended_the_program_comes_first_however_many_came_before() {
    let sandbox = Sandbox::new();
    let mut lines = Vec::from(
        [
            " -> wl_display@1.get_registry(new id wl_registry@2)",
            " -> wl_registry@2.bind(1, \"wl_compositor\", 4, new id [unknown]@3)",
            " -> wl_registry@2.bind(2, \"wl_shm\", 1, new id [unknown]@4)",
            " -> wl_shm@4.create_pool(new id wl_shm_pool@5, fd 5, 1000000)",
            " -> wl_compositor@3.create_surface(new id wl_surface@6)",
            " -> wl_registry@2.bind(3, \"xdg_wm_base\", 1, new id [unknown]@7)",
            " -> xdg_wm_base@7.get_xdg_surface(new id xdg_surface@8, wl_surface@6)",
            " -> xdg_surface@8.get_toplevel(new id xdg_toplevel@9)",
            " -> wl_surface@6.commit()",
            "xdg_surface@8.configure(1)",
            " -> xdg_surface@8.ack_configure(1)",
            " -> wl_surface@6.set_buffer_scale(2)",
        ]
        .map(String::from),
    );
    for (id, width) in (10..).zip((101..=161).step_by(2)) {
        lines.push(format!(
            " -> wl_shm_pool@5.create_buffer(new id wl_buffer@{id}, 0, {width}, 8, 800, 0)"
        ));
        lines.push(format!(" -> wl_surface@6.attach(wl_buffer@{id}, 0, 0)"));
        lines.push(" -> wl_surface@6.commit()".into());
    }
    lines.push("wl_display@1.error(wl_surface@6, 2, \"bad size\")".into());
    let log: String = lines.iter().map(|line| format!("[1000.000] {line}\n")).collect();
    fs::write(sandbox.path("trace"), log).unwrap();
    let report = sandbox.wsitrace(&["check", "trace"]).exits(1).stdout;
    let first = report.lines().find(|line| line.starts_with("fail[")).unwrap();
    assert!(first.contains("161×8") && report.contains("and 28 more"), "{report}");
    let json = sandbox.wsitrace(&["check", "--json", "trace"]).json();
    let fatal = json["findings"].as_array().unwrap().iter().map(|it| &it["fatal"]);
    assert_eq!(fatal.filter(|it| **it == Value::Bool(true)).count(), 1);
}

#[test]
fn a_crash_that_our_own_sigterm_sets_off_is_not_the_programs() {
    let line = "trap '' TERM; weston-simple-shm & trap 'kill -SEGV $!; wait' TERM; wait";
    run(&Sandbox::new(), &["--frames", "3"], line).exits(0);
}
