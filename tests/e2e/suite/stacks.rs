//! A stall, a timeout and a crash say where and why, also when the saved trace is checked.

use std::fs;

use serde_json::Value;

use crate::support::served::{Served, eventually};
use crate::support::wayland::Client;
use crate::support::{Finished, Sandbox};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
/// With none of the newer protocols, every driver paces FIFO by frame callbacks.
const OLD_DESKTOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/scripts/old-desktop.toml");

/// A finding of the saved trace.
struct Found(Value);

impl Found {
    #[track_caller]
    fn of(sandbox: &Sandbox, rule: &str) -> Self {
        let report = sandbox.wsitrace(&["check", "--json", "trace"]).json();
        let mut findings = report["findings"].as_array().unwrap().iter();
        Self(
            findings.rfind(|it| it["rule"] == rule).unwrap_or_else(|| panic!("{report:#}")).clone(),
        )
    }

    fn says(&self, words: &str) -> bool {
        self.0["message"].as_str().unwrap().contains(words)
    }

    /// Whether the first thread has functions with these endings, from the innermost out.
    fn is_in(&self, functions: &[&str]) -> bool {
        let frames = self.0["stacks"][0]["threads"][0]["frames"].as_array().into_iter().flatten();
        let mut names = frames.filter_map(|frame| frame["function"].as_str());
        functions.iter().all(|wanted| names.any(|name| name.ends_with(wanted)))
    }
}

fn run(sandbox: &Sandbox, options: &[&str], command: &[&str]) -> Finished {
    sandbox.wsitrace(&[&["run", "-o", "trace"], options, &["--"], command].concat())
}

fn specimen(name: &str) -> [&str; 4] {
    [WSITRACE, "client", "--specimen", name]
}

fn twin_passes(name: &str) {
    let corrected = [&specimen(name)[..], &["--corrected"]].concat();
    let options = ["--script", OLD_DESKTOP, "--stall-limit", "60"];
    let twin = run(&Sandbox::new(), &options, &corrected).exits(0);
    assert!(twin.stderr.contains(" 0 warned"), "{}", twin.stderr);
}

/// Runs a specimen until a stall with this cause is announced, and checks that its twin has none.
#[track_caller]
fn stall(name: &str, rule: &str, cause: &str) -> Found {
    let sandbox = Sandbox::new();
    let run = [
        "run",
        "-o",
        "trace",
        "--script",
        OLD_DESKTOP,
        "--stall-limit",
        "1",
        "--timeout",
        "120",
        "--",
    ];
    let mut running = sandbox.start(&[&run[..], &specimen(name)].concat());
    running.await_line(cause);
    running.interrupt();
    twin_passes(name);
    Found::of(&sandbox, rule)
}

#[test]
fn a_surface_with_no_role_is_named_with_the_stack_of_its_call() {
    let found = stall("no-role", "call-returns", "the surface has no role");
    assert!(found.is_in(&["poll", "Fixture::show", "hangs::no_role", "main"]), "{:#}", found.0);
}

#[test]
fn a_visible_window_starves_behind_a_hidden_one() {
    let found = stall(
        "starved-window",
        "call-returns",
        "is visible, and starves because this thread draws it too",
    );
    assert!(found.says("the window is hidden"), "{:#}", found.0);
}

#[test]
fn a_thread_that_promised_to_read_is_blamed_and_not_the_driver() {
    let found = stall("absent-reader", "call-returns", "has called wl_display_prepare_read");
    assert!(found.0["blame"] == "app" && found.is_in(&["wl_display_read_events"]), "{:#}", found.0);
}

#[test]
fn a_deadlock_outside_any_call_is_announced_with_its_stack() {
    let found = stall("deadlock", "unresponsive", "hangs::deadlock");
    assert!(found.says("a ping of") && found.is_in(&["lock", "hangs::deadlock"]), "{:#}", found.0);
    assert!(found.0["notes"]["cause"].as_str().unwrap().contains("bytes wait"), "{:#}", found.0);
}

#[test]
fn a_timeout_outside_any_call_names_a_dispatch_on_a_drained_socket() {
    let sandbox = Sandbox::new();
    // Only a timeout that comes after the last frame shows it, however busy the machine is.
    let found = ["3", "12", "60"].into_iter().find_map(|timeout| {
        run(&sandbox, &["--timeout", timeout], &specimen("drained-dispatch")).exits(1);
        Some(Found::of(&sandbox, "timeout")).filter(|it| it.says("has drained the socket"))
    });
    assert!(found.unwrap().is_in(&["poll", "hangs::drained_dispatch"]));
    twin_passes("drained-dispatch");
}

#[test]
fn a_crash_has_the_stack_of_the_fault_whatever_the_parent_makes_of_it() {
    for (line, rule) in
        [("exec \"$@\"", "crash"), ("\"$@\"; exit", "exit-status"), ("\"$@\"; true", "crash")]
    {
        let sandbox = Sandbox::new();
        let command = [&["sh", "-c", line, "sh"], &specimen("null-write")[..]].concat();
        let printed = run(&sandbox, &[], &command).exits(1).stderr;
        assert!(printed.contains("hangs::null_write (wsitrace)"), "{printed}");
        let found = Found::of(&sandbox, rule);
        assert!(
            found.says("SIGSEGV") && found.is_in(&["hangs::null_write", "main"]),
            "{:#}",
            found.0
        );
        assert_eq!(found.0["stacks"][0]["occasion"]["crash"]["address"], 16);
        sandbox.wsitrace(&["export", "trace", "-o", "page.html"]).exits(0);
        assert!(
            fs::read_to_string(sandbox.path("page.html")).unwrap().contains("hangs::null_write")
        );
    }
    twin_passes("null-write");
}

#[test]
fn a_programs_own_handlers_run_as_they_would_without_us() {
    let sandbox = Sandbox::new();
    let printed = run(&sandbox, &[], &specimen("endless-recursion")).exits(1).stderr;
    assert!(printed.contains("has overflowed its stack"), "{printed}");
    let found = Found::of(&sandbox, "crash");
    assert!(
        found.says("SIGABRT") && found.is_in(&["abort", "<signal>", "descend"]),
        "{:#}",
        found.0
    );

    run(&sandbox, &[], &["sh", "-c", "trap 'exit 0' SEGV; kill -SEGV $$; exit 1"]).exits(0);
    run(&sandbox, &[], &["sh", "-c", "trap '' ABRT; sh -c 'kill -ABRT $$'"]).exits(0);
    assert!(sandbox.records("trace").iter().all(|record| record["name"] != "stacks"));
    run(&sandbox, &[], &["sh", "-c", "trap : BUS; trap - BUS; kill -BUS $$"]).exits(1);
    assert!(Found::of(&sandbox, "crash").is_in(&["kill"]));
}

#[test]
fn a_client_that_draws_and_never_reads_is_told_how_many_bytes_wait() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &["--stall-limit", "0.5"]);
    let socket = served.connect();
    let client = Client::mapped(socket.try_clone().unwrap());
    eventually("the unread events are noted", || {
        client.show([64, 64]);
        client.flush();
        sandbox.wsitrace(&["show", "trace"]).stdout.contains("unread_events(")
    });
    let waiting = rustix::io::ioctl_fionread(&socket).unwrap();
    served.stop();
    let note =
        sandbox.records("trace").into_iter().find(|it| it["name"] == "unread_events").unwrap();
    let bytes = note["args"]["bytes"].as_u64().unwrap();
    assert!((1..=waiting).contains(&bytes), "{bytes} of {waiting}");
    assert!(Found::of(&sandbox, "unresponsive").says(&format!("{bytes} bytes wait")));
}
