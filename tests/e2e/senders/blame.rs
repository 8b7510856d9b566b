//! Layers, overrides and threads, each blamed for its own acts alone.

use serde_json::Value;

use super::{CUBE, LAYER, Place, Recorded};
use crate::support::installed;

impl Recorded {
    fn findings(&self) -> Vec<Value> {
        let mut findings = self.report()["findings"].as_array().unwrap().clone();
        // How the program ends after a protocol error is its own affair.
        findings.retain(|it| !["crash", "exit-status"].contains(&it["rule"].as_str().unwrap()));
        findings
    }

    fn verdict(&self, rule: &str) -> Value {
        let rules = self.report()["rules"].as_array().unwrap().clone();
        rules.into_iter().find(|it| it["rule"] == rule).unwrap()["verdict"].clone()
    }
}

#[test]
fn a_layer_is_blamed_by_name_above_ours_and_below_it() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let faults = [
        ("destroy-surface", "app-objects"),
        ("commit", "commit-outside-present"),
        ("buffer-scale", "buffer-scale"),
        ("no-scale", "protocol-error"),
    ];
    for (place, key) in [(Place::Above, "above"), (Place::Below, "below")] {
        let harmless = Recorded::with_layer(place, "", &[]);
        assert_eq!(harmless.findings(), [] as [Value; 0]);
        assert_eq!(harmless.report()["layers"][key].as_array().unwrap()[0], LAYER, "{place:?}");
        for (fault, rule) in faults {
            let recorded = Recorded::with_layer(place, fault, &[]);
            let text = &recorded.run.stderr;
            assert_eq!(recorded.verdict(rule), "fail", "{place:?}: {text}");
            assert!(text.contains(&format!("blame:  a layer ({LAYER})")), "{text}");
            for finding in recorded.findings() {
                assert!(finding["blame"] == "layer" && finding["library"] == LAYER, "{text}");
            }
        }
    }
}

#[test]
fn the_driver_is_judged_on_the_mode_that_reaches_it() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let forced = |options| {
        Recorded::of(options, CUBE, |_, command| {
            command.env("MESA_VK_WSI_PRESENT_MODE", "mailbox");
        })
    };
    let changed = |options| Recorded::with_layer(Place::Below, "mailbox", options);
    let reference = &["--wsi", "reference"];
    for (recorded, cause) in [
        (changed(&[]), LAYER),
        (changed(reference), LAYER),
        (forced(&[]), "MESA_VK_WSI_PRESENT_MODE"),
    ] {
        let text = &recorded.run.stderr;
        assert_eq!(recorded.verdict("fifo-order"), "not-exercised", "{text}");
        assert!(text.contains(cause) && text.contains("from FIFO to MAILBOX"), "{text}");
    }
    // The variable means nothing to a driver that is not Mesa's.
    let ignored = forced(reference);
    assert_eq!(ignored.verdict("fifo-order"), "pass");
    assert_eq!(ignored.report()["overrides"]["MESA_VK_WSI_PRESENT_MODE"], "mailbox");
}

#[test]
fn a_commit_from_a_second_thread_names_both_threads() {
    let specimen = [env!("CARGO_BIN_EXE_wsitrace"), "client", "--specimen", "commit-from-thread"];
    let recorded = Recorded::of(&[], &specimen, |_, _| {});
    let (findings, text) = (recorded.findings(), &recorded.run.stderr);
    assert!(
        findings.iter().all(|it| it["blame"] == "app" && it["library"] == "wsitrace"),
        "{text}"
    );
    let split = findings.iter().find(|it| it["rule"] == "foreign-commit").expect(text);
    assert_eq!(split["with"]["blame"], "driver");
    assert_ne!(split["thread"].as_u64().unwrap(), split["with"]["thread"].as_u64().unwrap());
}

#[test]
fn without_a_sender_the_report_says_what_was_missing() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let recorded = Recorded::with_layer(Place::Below, "commit", &["--no-senders"]);
    let text = &recorded.run.stderr;
    assert_eq!(recorded.findings()[0]["blame"], "unknown", "{text}");
    assert!(text.contains("--no-senders"), "{text}");
}
