//! Whole runs of the suite.

use std::fs;

use serde_json::{Value, json};
use wsitrace_reference_api::{HABITS_VAR, NVIDIA};

use super::{REFERENCE, Results, Specimen, suite};
use crate::support::beside::Beside;
use crate::support::{Sandbox, finish};

const VALIDATION: &str = "VK_LAYER_KHRONOS_validation";
/// Other tests run beside these, on what may be a small machine.
const PATIENT: &[&str] = &["--json", "--stall-limit", "30", "--timeout", "180"];

#[track_caller]
fn assert_valid(printed: &str) {
    let loaded = format!("Insert instance layer \"{VALIDATION}\"");
    assert!(printed.contains(&loaded), "is vulkan-validationlayers installed?\n{printed}");
    let complaint = printed.lines().find(|line| line.contains("Validation Error"));
    assert_eq!(complaint, None);
}

#[test]
fn the_reference_wsi_passes_every_scenario_and_all_are_valid_vulkan() {
    let sandbox = Sandbox::new();
    let args = [REFERENCE, PATIENT, &["--keep-all", "-o", "kept", "wayland/", "mir/"]].concat();
    let mut command = suite(&sandbox, &args);
    command.env("VK_INSTANCE_LAYERS", VALIDATION).env("VK_LOADER_DEBUG", "layer");
    let results = Results::of(finish(&mut command), 0);
    let listed = Results::of(sandbox.wsitrace(&["suite", "--list", "--json"]), 0);
    for scenario in results.scenarios() {
        let name = scenario["name"].as_str().unwrap();
        if scenario["verdict"] == "skip" && name.starts_with("wayland/dmabuf/") {
            continue;
        }
        assert_eq!(
            (&scenario["verdict"], &scenario["warned"]),
            (&json!("pass"), &json!([])),
            "{scenario}"
        );
        let exercised = scenario["exercised"].as_array().unwrap();
        let meant = listed.named(name)["rules"].as_array().unwrap();
        assert!(meant.iter().all(|rule| exercised.contains(rule)), "{scenario}");
        let log = sandbox.path(scenario["trace"].as_str().unwrap()).with_extension("log");
        let mut printed = fs::read_to_string(log).unwrap();
        if name.starts_with("mir/") {
            // Mir's sizing model is asked for by a structure that is in no registry.
            let lines =
                printed.lines().filter(|it| !it.contains("SurfaceCreateInfoKHR-pNext-pNext"));
            printed = Vec::from_iter(lines).join("\n");
        }
        assert_valid(&printed);
    }
}

#[test]
fn the_reference_wsi_passes_with_the_habits_of_nvidia() {
    let sandbox = Sandbox::new();
    let args = [REFERENCE, PATIENT, &["--keep-all", "-o", "kept", "wayland/"]].concat();
    let results = Results::of(finish(suite(&sandbox, &args).env(HABITS_VAR, NVIDIA)), 0);
    assert!(results.scenarios().iter().all(|it| it["warned"] == json!([])), "{}", results.0);
    let mut skipped = results.with("skip");
    skipped.retain(|name| !name.starts_with("wayland/dmabuf/"));
    assert_eq!(skipped, ["wayland/surface/independent"]);

    let held = sandbox.records("kept/wayland-fifo-held-buffers.wsitrace");
    let acquires = held.iter().filter(|it| it["name"] == "vkAcquireNextImageKHR");
    let results = Vec::from_iter(acquires.filter_map(|it| it["args"]["result"].as_str()));
    assert!(results.len() > 8 && results.iter().all(|&it| it == "VK_SUCCESS"), "{results:?}");
}

#[test]
fn the_demo_is_valid_vulkan_on_the_driver() {
    for mode in ["fifo", "mailbox"] {
        let variables = [("VK_INSTANCE_LAYERS", VALIDATION), ("VK_LOADER_DEBUG", "layer")];
        let demo = Specimen::run_with(&variables, &[], &["--frames", "12", "--present-mode", mode]);
        demo.passes("present-commits");
        assert_eq!(demo.presents().len(), 12);
        assert_valid(&format!("{}{}", demo.run.stdout, demo.run.stderr));
    }
}

#[test]
fn every_fault_is_caught_by_its_own_rule_and_every_driver_rule_has_one() {
    let sandbox = Sandbox::new();
    let report = Results::of(sandbox.wsitrace(&["suite", "--self-check", "--json"]), 0).0;
    let faults = report["faults"].as_array().unwrap();
    assert_eq!(faults.len(), wsitrace_preload::FAULTS.len());
    for (trial, fault) in faults.iter().zip(wsitrace_preload::FAULTS) {
        let excused = fault.needs_dmabuf() && trial["verdict"] == "skip";
        assert!(trial["verdict"] == "pass" || excused, "{trial}");
    }
    for rule in wsitrace_traces::rules::GROUPS[0].rules {
        assert!(faults.iter().any(|trial| trial["rule"] == rule.id), "{}", rule.id);
    }
}

#[test]
fn against_weston_it_runs_all_that_does_not_need_our_compositor() {
    let (sandbox, weston) = (Sandbox::new(), Beside::compositor("weston"));
    let chosen = ["--against", &weston.name, "wayland/fifo/", "wayland/surface/", "mir/"];
    let mut command = suite(&sandbox, &[REFERENCE, PATIENT, &chosen].concat());
    let results = Results::of(finish(&mut command), 0);
    for name in ["wayland/fifo/frames", "wayland/fifo/listeners", "mir/extents"] {
        assert_eq!(results.named(name)["verdict"], "pass");
    }
    for name in results.with("skip") {
        let reason = results.named(name)["reason"].as_str().unwrap();
        assert!(
            reason.contains("needs our compositor") || reason.starts_with("the compositor"),
            "{reason}"
        );
    }
    let hidden = &results.named("wayland/fifo/hidden")["reason"];
    assert_eq!(hidden, "it needs our compositor to hide the window");
    let is_unseen = |rule: &&Value| rule["rule"] == "buffer-held" || rule["rule"] == "fifo-order";
    let unseen = results.0["rules"].as_array().unwrap().iter().filter(is_unseen);
    assert_eq!(Vec::from_iter(unseen.map(|rule| &rule["verdict"])), ["not-exercised"; 2]);
}
