//! `--stress` shrinks the script that gave a finding.

use std::fs;

use wsitrace_tap::script::{Script, Step, When};
use wsitrace_traces::action::Action;

use crate::support::Sandbox;

/// weston-simple-shm, and a watcher that crashes once the window is given the output's size.
const CRASHES_WHEN_MAXIMIZED: &str = "WAYLAND_DEBUG=client weston-simple-shm 2>&1 \
    | { grep -q 'configure(1280, 800' && kill -SEGV $$; }; true";

/// A seed that maximizes after several other steps, at scale 1.
/// weston-simple-shm aborts if its buffers are held.
fn seed() -> u64 {
    let is_decisive = |it: &Step| {
        matches!(
            it.action,
            Action::Maximize | Action::Fullscreen | Action::Scale { .. } | Action::HoldBuffers
        )
    };
    let suits = |steps: Vec<Step>| {
        let place = steps.iter().position(is_decisive);
        place.is_some_and(|it| (4..=6).contains(&it) && steps[it].action == Action::Maximize)
    };
    (1..).find(|seed| suits(Script::stress(*seed).steps)).unwrap()
}

fn saved(sandbox: &Sandbox) -> Script {
    let text = fs::read_to_string(sandbox.path(&format!("stress-{}.toml", seed()))).unwrap();
    Script::parse(&text).unwrap()
}

fn words<'a>(how: &[&'a str]) -> Vec<&'a str> {
    [&["run", "--allow=configure-size"], how, &["--", "sh", "-c", CRASHES_WHEN_MAXIMIZED]].concat()
}

#[test]
fn a_crash_is_shrunk_to_the_one_step_that_causes_it() {
    let (sandbox, stress) = (Sandbox::new(), format!("--stress={}", seed()));
    let report = sandbox.wsitrace(&words(&[&stress])).exits(1).stderr;
    assert!(report.contains("run 2, with") && report.contains("crash in 5 of 5 runs"), "{report}");
    let mut steps = saved(&sandbox).steps;
    // A slow machine may get to close before the crash.
    steps.retain(|step| step.action != Action::Close);
    let [step] = &steps[..] else { panic!("{steps:?}") };
    assert!(matches!((step.when, &step.action), (When::AfterFrames(_), Action::Maximize)));
    let again = sandbox.wsitrace(&words(&["--script", &format!("stress-{}.toml", seed())]));
    assert!(again.exits(1).stderr.contains("fail[crash]"));
}

#[test]
fn ctrl_c_keeps_the_best_script_so_far_and_the_first_runs_trace() {
    let (sandbox, stress) = (Sandbox::new(), format!("--stress={}", seed()));
    let mut run = sandbox.start(&words(&[&stress]));
    run.await_line("steps: crash");
    let report = run.interrupt().exits(1).stderr;
    assert!(report.contains("when shrinking was interrupted"), "{report}");
    let steps = saved(&sandbox).steps;
    assert!(steps.len() < 10 && steps.iter().any(|it| it.action == Action::Maximize));
    assert_eq!(sandbox.verdict("wsitrace.wsitrace", "crash"), "fail");
}

#[test]
fn without_shrinking_the_whole_script_is_saved_and_no_file_of_the_users_is_replaced() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("stress-7.toml"), "# mine").unwrap();
    let report =
        sandbox.wsitrace(&["run", "--stress=7", "--no-shrink", "--", "false"]).exits(1).stderr;
    let name = report.split_once("use --script ").unwrap().1.trim();
    let script = Script::parse(&fs::read_to_string(sandbox.path(name)).unwrap()).unwrap();
    assert_eq!(script.steps, Script::stress(7).steps);
    assert_eq!(fs::read_to_string(sandbox.path("stress-7.toml")).unwrap(), "# mine");
}
