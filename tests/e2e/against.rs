//! `--against`: the tap and the layer in front of other people's compositors.

use std::fs;
use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;

use crate::support::beside::Beside;
use crate::support::wayland::Client;
use crate::support::{Sandbox, finish};

const TRACE: &str = "wsitrace.wsitrace";
const CUBE: [&str; 4] = ["--", "vkcube-wayland", "--c", "20"];

fn run_works(compositor: &Beside) {
    let sandbox = Sandbox::new();
    let run = ["run", "--against", &compositor.name, "--require", "present-commits"];
    sandbox.wsitrace(&[&run[..], &CUBE].concat()).exits(0);
    assert_eq!(sandbox.verdict(TRACE, "buffer-held"), "not-exercised");
    let report = sandbox.wsitrace(&["check", "--require", "buffer-held", TRACE]).exits(1).stdout;
    assert!(report.contains("it needs wsitrace's own compositor"), "{report}");
}

fn serve_works(compositor: &Beside) {
    let sandbox = Sandbox::new();
    let mut serving = sandbox.start(&["serve", "--against", &compositor.name]);
    let script = serving.await_line("unset ") + "vkcube-wayland --c 20";
    finish(Command::new("sh").args(["-c", &script])).exits(0);
    serving.interrupt().exits(0);
    assert_eq!(sandbox.verdict(TRACE, "present-commits"), "pass");
}

/// The reference WSI is right on any compositor, so a failure is a false alarm.
fn suite_works(compositor: &Beside, filters: &[&str]) {
    let suite = ["suite", "--json", "--wsi", "reference", "--against", &compositor.name];
    let suite = Sandbox::new().wsitrace(&[&suite[..], filters].concat()).exits(0).json();
    let scenario =
        |name| suite["scenarios"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
    assert_eq!(scenario("wayland/surface/queries")["verdict"], "pass");
    let hidden = scenario("wayland/fifo/hidden");
    assert_eq!(hidden["verdict"], "skip");
    assert_eq!(hidden["reason"], "it needs our compositor to hide the window");
}

fn everything_works(name: &str) {
    let compositor = Beside::compositor(name);
    run_works(&compositor);
    serve_works(&compositor);
    scripts_work(&compositor);
    x11_works(&compositor);
    suite_works(&compositor, &[]);
}

#[test]
fn run_serve_and_suite_work_against_weston() {
    let weston = Beside::compositor("weston");
    run_works(&weston);
    serve_works(&weston);
    x11_works(&weston);
    suite_works(&weston, &["surface/queries", "wayland/fifo/hidden"]);
}

#[test]
#[ignore = "needs sway; ./dev test --all"]
fn everything_works_against_sway() {
    everything_works("sway");
}

#[test]
#[ignore = "needs Mir; ./dev test --all"]
fn everything_works_against_mir() {
    everything_works("mir");
}

fn x11_works(compositor: &Beside) {
    let run = ["run", "--against", &compositor.name, "--x11", "--require", "x11-extent"];
    Sandbox::new().wsitrace(&[&run[..], &["--", "vkcube", "--c", "5"]].concat()).exits(0);
}

const SCRIPT: &str = r#"
hide_globals = ["wl_subcompositor"]

[[step]]
after_frames = 3
action = "inject"
call = "vkAcquireNextImageKHR"
result = "OUT_OF_DATE"

[[step]]
after_frames = 5
action = "hide"
"#;

fn scripts_work(compositor: &Beside) {
    let sandbox = Sandbox::new();
    let run = ["run", "--against", &compositor.name];
    let offered =
        || sandbox.records(TRACE).iter().any(|it| it["args"]["interface"] == "wl_subcompositor");
    sandbox.wsitrace(&[&run[..], &CUBE].concat()).exits(0);
    assert!(offered());

    fs::write(sandbox.path("script.toml"), SCRIPT).unwrap();
    let report =
        sandbox.wsitrace(&[&run[..], &["--script", "script.toml"], &CUBE].concat()).exits(0).stderr;
    assert!(!offered());
    assert!(report.contains("Step 2 of the script (hide) was refused"), "{report}");
    let records = sandbox.records(TRACE);
    let injected = records.iter().position(|it| it["args"]["result"] == "VK_ERROR_OUT_OF_DATE_KHR");
    assert!(records[injected.unwrap()..].iter().any(|it| it["name"] == "vkCreateSwapchainKHR"));
}

#[test]
fn globals_are_hidden_and_results_injected_against_weston() {
    scripts_work(&Beside::compositor("weston"));
}

#[test]
fn buffer_scale_is_reported_though_weston_lets_it_pass() {
    let (sandbox, weston) = (Sandbox::new(), Beside::compositor("weston"));
    let mut serving = sandbox.start(&["serve", "--against", &weston.name, "--socket", "tap"]);
    serving.await_line("unset ");
    let mut client = Client::mapped(UnixStream::connect(sandbox.path("tap")).unwrap());
    client.surface.set_buffer_scale(2);
    client.show([65, 65]);
    // Later versions of Weston refuse it.
    let version = finish(Command::new("weston").arg("--version")).stdout;
    assert!(client.is_alive() || !version.contains(" 10."));
    serving.interrupt().exits(1);
    assert_eq!(sandbox.verdict(TRACE, "buffer-scale"), "fail");
}

#[test]
fn a_name_is_looked_for_in_the_runtime_folder() {
    let (sandbox, weston) = (Sandbox::new(), Beside::compositor("weston"));
    let socket = Path::new(&weston.name);
    let args = ["run", "--against", socket.file_name().unwrap().to_str().unwrap()];
    let mut command = sandbox.command(&[&args[..], &CUBE].concat());
    finish(command.env("XDG_RUNTIME_DIR", socket.parent().unwrap())).exits(0);
    finish(command.env_remove("XDG_RUNTIME_DIR")).refuses("XDG_RUNTIME_DIR is not set");
}

#[test]
fn a_socket_that_is_missing_or_no_compositor_is_refused() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path(TRACE), "old").unwrap();
    fs::write(sandbox.path("file"), "").unwrap();
    drop(UnixListener::bind(sandbox.path("stale")).unwrap());
    for (name, greeting) in [("chatty", "220 this is quite another kind of server\n"), ("curt", "")]
    {
        let listener = UnixListener::bind(sandbox.path(name)).unwrap();
        std::thread::spawn(move || {
            listener.incoming().for_each(|it| drop(it.unwrap().write_all(greeting.as_bytes())))
        });
    }
    for command in [&["run", "--", "true"][..], &["serve"], &["suite", "surface/queries"]] {
        let against =
            |name| sandbox.wsitrace(&[&command[..1], &["--against", name], &command[1..]].concat());
        against("gone").refuses("gone: No such file");
        against("file").refuses("cannot connect to a compositor at");
        against("stale").refuses("cannot connect to a compositor at");
        against("chatty").refuses("chatty does not answer as a Wayland compositor");
        against("curt").refuses("curt does not answer as a Wayland compositor");
    }
    assert_eq!(fs::read_to_string(sandbox.path(TRACE)).unwrap(), "old");
}

#[test]
fn a_compositor_that_dies_leaves_a_whole_trace_that_says_so() {
    let (sandbox, weston) = (Sandbox::new(), Beside::compositor("weston"));
    let script = "vkcube-wayland --c 5; echo drawn >&2; exec vkcube-wayland";
    let mut running = sandbox.start(&["run", "--against", &weston.name, "--", "sh", "-c", script]);
    running.await_line("drawn");
    drop(weston);
    let printed = running.finish().exits(2).stderr;
    assert!(printed.contains("has gone"), "{printed}");

    let last = sandbox.records(TRACE).pop().unwrap();
    assert!(last["name"] == "ended" && last["args"].to_string().contains("has gone"), "{last}");
    let report =
        sandbox.wsitrace(&["check", "--require", "present-commits", TRACE]).exits(0).stdout;
    assert!(report.contains("The recording broke off: the compositor at"), "{report}");
}
