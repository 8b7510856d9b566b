//! `--junit` of `run`, `check` and `suite` always describes this run.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const CLIENT: [&str; 7] = ["--", WSITRACE, "client", "--size", "16x16", "--frames", "2"];

/// Each case's outcome, by its name: `pass`, or `failure`, `error` or `skipped` and a message.
pub fn outcomes(sandbox: &Sandbox, name: &str) -> BTreeMap<String, String> {
    let xml = fs::read_to_string(sandbox.path(name)).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let outcome = |case: roxmltree::Node| {
        let status = case.children().find(|it| it.has_attribute("message"));
        let status = status
            .map(|it| format!("{} {}", it.tag_name().name(), it.attribute("message").unwrap()));
        (case.attribute("name").unwrap().into(), status.unwrap_or("pass".into()))
    };
    document.descendants().filter(|node| node.has_tag_name("testcase")).map(outcome).collect()
}

#[test]
fn run_and_check_give_a_case_for_each_rule() {
    let sandbox = Sandbox::new();
    let options = ["run", "-o", "trace", "--fault", "no-damage", "--junit", "run.xml"];
    sandbox.wsitrace(&[&options[..], &CLIENT].concat()).exits(1);
    sandbox.wsitrace(&["check", "trace", "--junit", "check.xml"]).exits(1);
    let cases = outcomes(&sandbox, "run.xml");
    assert_eq!(cases, outcomes(&sandbox, "check.xml"));
    assert_eq!(cases.len(), wsitrace_traces::rules::all().count());
    let starts = |rule: &str| cases[rule].split(' ').next().unwrap();
    assert_eq!(
        ["present-commits", "crash", "x11-extent"].map(starts),
        ["failure", "pass", "skipped"]
    );

    let lenient = ["--allow", "present-commits", "--require", "x11-extent"];
    sandbox
        .wsitrace(&[&["check", "trace", "--junit", "check.xml"][..], &lenient].concat())
        .exits(1);
    let cases = outcomes(&sandbox, "check.xml");
    assert!(cases["present-commits"] == "pass" && cases["x11-extent"].starts_with("failure"));
}

#[test]
fn a_golden_that_differs_is_a_failure() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("golden"), "wsitrace golden 1\nclient\n  window\n    <&\u{ffff}]]>\n")
        .unwrap();
    let options = ["run", "--expect", "golden", "--junit", "run.xml"];
    sandbox.wsitrace(&[&options[..], &CLIENT].concat()).exits(1);
    assert!(outcomes(&sandbox, "run.xml")["golden"].starts_with("failure"));
}

#[test]
fn a_command_that_cannot_start_leaves_its_error_in_place_of_an_earlier_report() {
    for (args, cause) in [
        (&["suite", "nonesuch"][..], "no scenario's name"),
        (&["suite", "--shard", "0/2"], "invalid value"),
        (&["suite", "--baseline", "gone"], "gone"),
        (&["suite", "--against", "nobody"], "nobody"),
        (&["suite", "fifo/scale"], "no Vulkan driver"),
        (&["check", "gone"], "gone"),
        (&["run", "no-such-program"], "cannot run"),
    ] {
        let sandbox = Sandbox::new();
        fs::write(sandbox.path("old.xml"), "<testsuites><testcase name='old'/></testsuites>")
            .unwrap();
        let mut command =
            sandbox.command(&[&args[..1], &["--junit", "old.xml"], &args[1..]].concat());
        finish(command.env("VK_ICD_FILENAMES", "none").env("VK_DRIVER_FILES", "none")).exits(2);
        let cases = Vec::from_iter(outcomes(&sandbox, "old.xml").into_values());
        assert!(
            matches!(&cases[..], [it] if it.starts_with("error") && it.contains(cause)),
            "{cases:?}"
        );
    }
}

#[test]
fn a_run_that_is_killed_leaves_a_report_that_says_so() {
    let sandbox = Sandbox::new();
    sandbox.wsitrace(&["run", "--junit", "run.xml", "--", "sh", "-c", "kill -KILL $PPID"]);
    assert!(outcomes(&sandbox, "run.xml")["wsitrace"].contains("was killed"));
}
