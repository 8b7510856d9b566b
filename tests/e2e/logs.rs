//! `WAYLAND_DEBUG` logs as the input of every command that reads a trace.

use std::fs::{self, File};
use std::process::Command;

use serde_json::Value;

use crate::support::{Sandbox, finish};

const LOG: &str = include_str!("../../protocol-traces/logs/mesa26-vkcube-fifo.log");

#[test]
fn every_command_reads_a_pasted_log_as_it_reads_the_clean_one() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("clean"), LOG).unwrap();
    let lines = LOG.lines().map(|line| format!("May 01 10:00:00 box vkcube[812]: {line}\r\n"));
    let pasted = format!("\u{feff}It hangs:\r\n```\r\n{}```\r\n", lines.collect::<String>());
    let utf16: Vec<_> = pasted.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(sandbox.path("pasted"), utf16).unwrap();
    finish(Command::new("gzip").arg(sandbox.path("pasted"))).exits(0);

    for command in [
        &["show", "-", "--json"][..],
        &["check", "-", "--json"],
        &["stats", "-"],
        &["diff", "-", "clean", "--exact", "--json"],
        &["export", "-", "--format", "golden", "-o", "/dev/stdout"],
        &["export", "-", "--format", "perfetto", "-o", "/dev/stdout"],
    ] {
        let [clean, pasted] = ["clean", "pasted.gz"].map(|name| {
            let input = File::open(sandbox.path(name)).unwrap();
            finish(sandbox.command(command).stdin(input)).exits(0)
        });
        assert!(!clean.stdout.is_empty() && clean.stdout == pasted.stdout, "{command:?}");
        assert!(pasted.stderr.contains("skipped 4 lines"), "{}", pasted.stderr);
    }
}

#[test]
fn rules_that_need_what_a_log_lacks_are_not_exercised() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), LOG).unwrap();
    let report = sandbox.wsitrace(&["check", "log", "--json"]).exits(0).stdout;
    let report: Value = serde_json::from_str(&report).unwrap();
    let rules = report["rules"].as_array().unwrap();
    let verdict =
        |id| rules.iter().find(|it| it["rule"] == id).unwrap()["verdict"].as_str().unwrap();
    let ids = ["present-commits", "fifo-order", "configure-size", "buffer-scale"];
    assert_eq!(ids.map(verdict), ["not-exercised", "not-exercised", "not-exercised", "pass"]);
}

#[test]
fn a_log_in_another_archive_is_named_as_such() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log.zip"), format!("PK\x03\x04{LOG}")).unwrap();
    sandbox.wsitrace(&["check", "log.zip"]).refuses("packed with zip");
}

#[test]
fn a_pasted_error_fails_with_its_cause_and_other_text_is_refused() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("line"), "Protocol error 0 on object wp_fifo_manager_v1@47: \n")
        .unwrap();
    let report = sandbox.wsitrace(&["check", "line", "--json"]).exits(1).json();
    let finding = &report["findings"][0];
    assert_eq!(finding["blame"], "unknown");
    assert!(finding["message"].as_str().unwrap().contains("already_exists"), "{finding}");
    assert!(finding["notes"]["cause"].as_str().unwrap().contains("second fifo"), "{finding}");
    for command in ["show", "stats"] {
        sandbox.wsitrace(&[command, "line"]).exits(0);
    }

    fs::write(sandbox.path("other"), "shader cache: error 2: No such file or directory\n").unwrap();
    sandbox.wsitrace(&["check", "other"]).refuses("no line has a Wayland message or error");
}
#[test]
fn allowing_protocol_error_allows_the_rules_that_were_split_from_it() {
    let sandbox = Sandbox::new();
    let log = include_str!("../../protocol-traces/logs/pasted/popup-order-mail-wrapped.log");
    fs::write(sandbox.path("log"), log).unwrap();
    for (allowed, status) in [("ack-serial", 1), ("popup-order", 0), ("protocol-error", 0)] {
        sandbox.wsitrace(&["check", "log", "--allow", allowed]).exits(status);
    }
}
