//! The options of `wsitrace suite`, and what it does with a driver that fails.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use super::{Results, WSITRACE, suite};
use crate::support::{Finished, Sandbox, finish, installed};

const QUERIES: &str = "wayland/surface/queries";
const HIDDEN: &str = "wayland/fifo/hidden";
const SCALE: &str = "wayland/fifo/scale";
/// Fails `QUERIES` under present-modes.
const NO_MAILBOX: &[&str] = &["--fault", "no-mailbox", QUERIES];

fn run(sandbox: &Sandbox, args: &[&[&str]]) -> Finished {
    finish(&mut suite(sandbox, &args.concat()))
}

fn json(sandbox: &Sandbox, args: &[&[&str]], status: i32) -> Results {
    Results::of(finish(suite(sandbox, &args.concat()).arg("--json")), status)
}

#[test]
fn shards_split_the_list_without_loss_or_overlap() {
    let sandbox = Sandbox::new();
    let list = |args: &[&str]| {
        Vec::from_iter(
            run(&sandbox, &[&["--list"], args]).exits(0).stdout.lines().map(String::from),
        )
    };
    let shards = ["1/3", "2/3", "3/3"].map(|shard| list(&["--shard", shard]));
    assert!(shards[0].len() - shards[2].len() <= 1);
    let mut joined = shards.concat();
    joined.sort();
    assert_eq!(joined, list(&[]));
    assert_eq!(list(&["surface/quer", "FIFO/scale"]), [SCALE, QUERIES]);
    assert!(list(&[QUERIES, "--shard", "2/2"]).is_empty());
}

#[test]
fn a_failure_keeps_its_trace_and_says_how_to_repeat_it() {
    let sandbox = Sandbox::new();
    let text =
        run(&sandbox, &[NO_MAILBOX, &["--junit", "report.xml", "--spec", "2019"]]).exits(1).stdout;
    assert!(text.contains("fail[present-modes]") && text.contains("1 failed"), "{text}");
    let field = |name| text.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
    assert!(field("driver:").contains(|it: char| it.is_ascii_digit()), "{text}");

    let trace = sandbox.path(field("trace:"));
    assert_eq!(trace.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    sandbox.wsitrace(&["check", trace.to_str().unwrap()]).exits(1);
    let repeat = field("repeat:");
    assert!(
        repeat.ends_with(&format!("suite --fault=no-mailbox --spec=2019 {QUERIES}")),
        "{repeat}"
    );
    let again = finish(Command::new("sh").args(["-c", repeat]).current_dir(sandbox.path("")));
    assert!(again.exits(1).stdout.contains("1 scenario in"));
}

#[test]
fn junit_tells_passes_failures_and_skips_apart() {
    let sandbox = Sandbox::new();
    let args = ["--fault", "share-window", "--junit", "report.xml", "--spec", "2019"];
    let results = json(&sandbox, &[&args, &[SCALE, "second-swapchain", "surface/color"]], 1);
    assert_eq!(results.with("skip"), ["wayland/surface/color"]);
    let xml = fs::read_to_string(sandbox.path("report.xml")).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let cases = document.descendants().filter(|node| node.has_tag_name("testcase"));
    let outcome = |case: roxmltree::Node| {
        let status = case.children().find(|child| child.has_attribute("message"));
        let child = status.map(|child| child.tag_name().name().to_owned());
        format!("{} {}", case.attribute("name").unwrap(), child.unwrap_or_default())
    };
    let expected = [
        "wayland/fifo/scale ",
        "wayland/surface/color skipped",
        "wayland/surface/second-swapchain failure",
    ];
    assert_eq!(Vec::from_iter(cases.map(outcome)), expected);
    assert!(xml.contains("fail[window-in-use]") && !xml.contains('\x1b'));
}

#[test]
fn a_baseline_excuses_known_failures_and_tells_of_those_that_are_gone() {
    let sandbox = Sandbox::new();
    let baseline = &["--baseline", "known.txt"][..];
    run(&sandbox, &[NO_MAILBOX, baseline]).refuses("known.txt");
    run(&sandbox, &[NO_MAILBOX, baseline, &["--update"]]).exits(0);
    let written = fs::read_to_string(sandbox.path("known.txt")).unwrap();
    assert_eq!(written, format!("{QUERIES} present-modes\n"));

    let known = json(&sandbox, &[NO_MAILBOX, baseline], 0);
    assert_eq!((known.with("fail"), &known.named(QUERIES)["known"]), (vec![QUERIES], &json!(true)));
    run(&sandbox, &[&["--fault", "fixed-extent", QUERIES], baseline]).exits(1);
    let fixed = run(&sandbox, &[&["--wsi", "reference", QUERIES], baseline]).exits(0).stdout;
    assert!(fixed.contains("now passes; take it out of the baseline"), "{fixed}");

    fs::write(sandbox.path("known.txt"), known.0.to_string()).unwrap();
    run(&sandbox, &[NO_MAILBOX, baseline]).exits(0);
}

#[test]
fn a_scenario_that_passed_in_the_baseline_may_not_become_a_skip() {
    const COLOR: &str = "wayland/surface/color";
    let sandbox = Sandbox::new();
    let chosen = &["--wsi", "reference", COLOR, "--baseline"][..];
    let passing = json(&sandbox, &[chosen, &["known.txt", "--update"]], 0);
    assert_eq!(fs::read_to_string(sandbox.path("known.txt")).unwrap(), format!("{COLOR} pass\n"));
    fs::write(sandbox.path("known.json"), passing.0.to_string()).unwrap();
    let skipping = &["--spec", "2019", "--junit", "report.xml"][..];
    for baseline in ["known.txt", "known.json"] {
        let text = run(&sandbox, &[chosen, &[baseline], skipping]).exits(1).stdout;
        assert!(text.contains("1 skipped (1 used to pass)"), "{text}");
        assert!(crate::junit::outcomes(&sandbox, "report.xml")[COLOR].starts_with("failure"));
    }
    run(&sandbox, &[chosen, &["known.txt", "--update"], skipping]).exits(0);
    run(&sandbox, &[chosen, &["known.txt"], skipping]).exits(0);
}

#[test]
fn each_scenario_names_its_device() {
    let manifests = fs::read_dir("/usr/share/vulkan/icd.d").unwrap().map(|it| it.unwrap().path());
    let lavapipe = manifests.map(|it| it.display().to_string()).find(|it| it.contains("/lvp_"));
    // SwiftShader comes first, and cannot present through Xlib.
    let drivers = format!("/usr/lib/chromium/vk_swiftshader_icd.json:{}", lavapipe.unwrap());
    if !installed(&["chromium"]) {
        return;
    }
    let sandbox = Sandbox::new();
    let run = |args: &[&str]| {
        let mut command = suite(&sandbox, &[&[QUERIES, "xlib/extents"], args].concat());
        finish(command.env("VK_ICD_FILENAMES", &drivers).env("VK_DRIVER_FILES", &drivers))
    };
    let results = Results(run(&["--json"]).json());
    let device = |name| results.named(name)["device"].as_str().unwrap();
    assert!(device(QUERIES).contains("SwiftShader") && device("xlib/extents").contains("llvmpipe"));
    let text = run(&[]).stdout;
    assert!(
        text.contains("[SwiftShader") && text.contains("[llvmpipe") && text.contains("--device")
    );
    assert_eq!(
        run(&["--json", "--device", "llvmpipe"]).json()["devices"].as_array().unwrap().len(),
        1
    );
}

#[test]
fn a_user_without_a_passwd_entry_gets_results_on_x11_too() {
    let sandbox = Sandbox::new();
    // Root may change its id, and others may where there are user namespaces.
    let (tool, options) = match rustix::process::geteuid().is_root() {
        true => ("setpriv", ["--reuid=54321", "--regid=54321", "--clear-groups"]),
        false => ("unshare", ["--user", "--map-user=54321", "--map-group=54321"]),
    };
    fs::set_permissions(sandbox.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    // That user may not be able to reach the build folder.
    finish(sandbox.program("cp").args([WSITRACE, "wsitrace"])).exits(0);
    let mut command = sandbox.program(tool);
    command.args(options).arg("./wsitrace");
    let results = Results::of(finish(command.args(["suite", "--json", "xcb/extents", SCALE])), 0);
    assert_eq!(results.with("pass"), [SCALE, "xcb/extents"]);
}

#[test]
fn allow_require_and_spec_change_the_verdict() {
    let sandbox = Sandbox::new();
    let allowed = json(&sandbox, &[NO_MAILBOX, &["--allow", "present-modes"]], 0);
    assert_eq!(allowed.named(QUERIES)["warned"], json!(["present-modes"]));

    let both = &["--wsi", "reference", QUERIES, "second-swapchain"][..];
    json(&sandbox, &[both, &["--require", "window-in-use"]], 0);
    let unmet = json(&sandbox, &[both, &["--require", "proxy-wrappers"]], 1);
    assert_eq!((unmet.with("pass").len(), &unmet.0["unmet"]), (2, &json!(["proxy-wrappers"])));

    let old = ["--wsi", "reference", "--spec", "2019", "surface/color"];
    let reason = json(&sandbox, &[&old], 0).named("wayland/surface/color")["reason"].to_string();
    assert!(reason.contains("color-surface was not exercised"), "{reason}");
}

#[test]
fn a_hang_fails_one_scenario_alone() {
    let sandbox = Sandbox::new();
    let results = json(&sandbox, &[&["--fault", "wait-forever", HIDDEN, SCALE]], 1);
    assert_eq!((results.with("fail"), results.with("pass")), (vec![HIDDEN], vec![SCALE]));
    assert_eq!(results.named(HIDDEN)["failed"], json!(["call-returns"]));

    let impatient = ["--fault", "wait-forever", "--stall-limit", "100", "--timeout", "1", HIDDEN];
    let reason = json(&sandbox, &[&impatient], 1).named(HIDDEN)["reason"].to_string();
    assert!(reason.contains("did not end in 1 s"), "{reason}");
}

/// Starts a suite whose one scenario hangs, and gives it and that scenario's process.
fn hanging(sandbox: &Sandbox) -> (std::process::Child, Pid) {
    let args = ["--json", "--fault", "wait-forever", "--stall-limit", "100", HIDDEN];
    let mut command = suite(sandbox, &args);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    loop {
        assert_eq!(child.try_wait().unwrap(), None);
        let threads = fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().flatten();
        let mut children = threads.flat_map(|it| fs::read_to_string(it.path().join("children")));
        let has_started = |pid: &i32| {
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
                .is_ok_and(|it| it.contains("--scenario"))
        };
        if let Some(pid) = children.find_map(|it| it.trim().parse().ok().filter(has_started)) {
            return (child, Pid::from_raw(pid).unwrap());
        }
        std::thread::yield_now();
    }
}

#[test]
fn a_crash_is_a_failure_that_names_the_signal() {
    let sandbox = Sandbox::new();
    let (suite, scenario) = hanging(&sandbox);
    kill_process(scenario, Signal::KILL).unwrap();
    let output = suite.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let results = Results(serde_json::from_slice(&output.stdout).unwrap());
    let reason = results.named(HIDDEN)["reason"].as_str().unwrap();
    assert!(reason.starts_with("it was killed by SIGKILL"), "{reason}");
}

#[test]
fn an_interrupted_suite_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    let (mut suite, scenario) = hanging(&sandbox);
    kill_process(Pid::from_child(&suite), Signal::INT).unwrap();
    assert_eq!(suite.wait().unwrap().code(), Some(2));
    assert!(rustix::process::test_kill_process(scenario).is_err());
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 0);
}

#[test]
fn a_scenario_whose_pixels_cannot_be_saved_does_not_pass() {
    let sandbox = Sandbox::new();
    // The scenario finds this folder, and the compositor does not.
    let script = r#"mkdir -p inner/only && cd inner && TMPDIR=/proc/self/cwd/only exec "$@""#;
    let run = ["run", "--", "sh", "-c", script, "sh", WSITRACE, "client", "--scenario", SCALE];
    let printed = sandbox.wsitrace(&run).exits(1).stderr;
    assert!(printed.contains("cannot take a screenshot"), "{printed}");
}

#[test]
fn a_device_is_chosen_by_name_or_index() {
    let sandbox = Sandbox::new();
    let first = json(&sandbox, &[&["--device", "0", SCALE]], 0);
    let name = first.0["device"].as_str().unwrap();
    let named = json(&sandbox, &[&["--device", &name.to_uppercase(), SCALE]], 0);
    assert_eq!(named.0["device"], name);
    run(&sandbox, &[&["--device", "abacus", SCALE]]).refuses(&format!("there is 0: {name}"));
}

#[test]
fn what_cannot_be_done_is_refused_in_one_line() {
    let sandbox = Sandbox::new();
    run(&sandbox, &[&["fifo", "nonesuch"]]).refuses("no scenario's name contains \"nonesuch\"");
    run(&sandbox, &[&["--junit", "no/such.xml"]]).refuses("cannot write no/such.xml");
    run(&sandbox, &[&["--against", "nobody"]]).refuses("nobody");
    run(&sandbox, &[&["--allow", "fifo-ordre"]]).refuses("did you mean fifo-order");
    for shard in ["0/2", "3/2", "1", "1/0"] {
        run(&sandbox, &[&["--shard", shard]]).exits(2);
    }
    let driverless = [("VK_ICD_FILENAMES", "none.json"), ("VK_DRIVER_FILES", "none.json")];
    finish(suite(&sandbox, &[]).envs(driverless)).refuses("no Vulkan driver");
}
