//! The verdicts on fragments as people paste them, and on whole logs that are cut.

use std::io::Write;

use proptest::prelude::*;

use super::tests::{COLOUR, MESA_22, MESA_26, SERVER, each_line};
use crate::decode_text::tests::variants;
use crate::party::Blame::{self, App, Compositor, Driver, Unknown};
use crate::properties::seeded;
use crate::report::{Policy, Report};
use crate::source::{Source, SourceError};

/// Each file in `logs/pasted` that has a finding: its rule, its blame, and parts of its message.
const FINDINGS: &[(&str, &str, Blame, &[&str])] = &[
    ("lone-libwayland", "protocol-error", Unknown, &["conflicting_points"]),
    ("lone-gdk", "protocol-error", Unknown, &["fatal protocol error", "a full log is needed"]),
    ("lone-qt", "protocol-error", Unknown, &["fatal protocol error", "a full log is needed"]),
    ("lone-wayland-rs", "protocol-error", Unknown, &["already_exists"]),
    (
        "sync-app-commits-without-points",
        "sync-points",
        App,
        &["no_acquire_point", "the driver made", "the application committed"],
    ),
    ("sync-driver-omits-release-point", "sync-points", Driver, &["no_release_point"]),
    (
        "dmabuf-modifier-not-offered",
        "dmabuf-import",
        Driver,
        &["0x0100000000000002", "only linear", "invalid_wl_buffer"],
    ),
    (
        "layer-buffer-before-configure",
        "layer-surface",
        App,
        &["before its first configure was acked"],
    ),
    (
        "lock-wrong-size-terminal-wrapped",
        "lock-surface",
        App,
        &["1280×800", "1680×1050", "dimensions_mismatch"],
    ),
    (
        "egl-resize-race-error-line-only",
        "protocol-error",
        Unknown,
        &["invalid_size", "733×518", "the scale became 2"],
    ),
    ("egl-swap-stall", "frame-callback", Unknown, &["driver's", "#27", "15 s", "left an output"]),
    (
        "popup-order-mail-wrapped",
        "popup-order",
        App,
        &["#43", "its child, xdg_popup#49", "not_the_topmost_popup"],
    ),
    (
        "colour-luminance-no-timestamps",
        "color-description",
        Unknown,
        &["minimum, 600", "maximum, 450", "invalid_luminance"],
    ),
    (
        "bind-too-new-old-wayland-rs",
        "interface-version",
        App,
        &["xdg_wm_base was bound at version 4, and offered at 2"],
    ),
    (
        "compositor-rejects-valid-ack",
        "protocol-error",
        Compositor,
        &["209", "the history is whole"],
    ),
    (
        "server-side-error",
        "protocol-error",
        Unknown,
        &["attach named wl_buffer#30 after it was destroyed"],
    ),
    (
        "string-space-before-line-break",
        "dmabuf-import",
        Unknown,
        &["invalid_wl_buffer", "nothing shows what it offered"],
    ),
];
const HEALTHY: [&str; 3] = [
    "healthy-vulkan-fifo-explicit-sync",
    "healthy-error-words-in-title",
    "healthy-layer-and-popups",
];

fn pasted(name: &str) -> String {
    std::fs::read_to_string(format!("{}/logs/pasted/{name}.log", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

fn check(log: impl AsRef<[u8]>) -> Result<Report, SourceError> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(log.as_ref()).unwrap();
    Report::of(&Source::from_file("log".into(), file), &Policy::default())
}

fn messages(log: &str) -> Vec<String> {
    check(log).unwrap().findings.into_iter().map(|finding| finding.message).collect()
}

fn in_terminal(log: &str, width: usize) -> String {
    each_line(log, |line| {
        Vec::from_iter(Vec::from_iter(line.chars()).chunks(width).map(String::from_iter)).join("\n")
    })
}

fn in_mail(log: &str, width: usize) -> String {
    each_line(log, |mut rest| {
        let mut lines = Vec::new();
        while let Some(at) =
            rest.get(..=width).and_then(|start| start.rfind(' ')).filter(|&at| at > 0)
        {
            lines.push(rest[..at].trim_end());
            rest = &rest[at + 1..];
        }
        lines.push(rest);
        lines.join("\n")
    })
}

fn without_stamps(log: &str) -> String {
    each_line(log, |line| {
        let stamped = line.split_once(']').filter(|(stamp, _)| {
            stamp.ends_with(|it: char| it.is_ascii_digit()) && stamp.starts_with('[')
        });
        stamped.map_or(line, |(_, rest)| rest).into()
    })
}

/// The forms in which a fragment may reach a maintainer.
fn forms(name: &str) -> Vec<(String, Vec<u8>)> {
    let log = pasted(name);
    let quoted = |log: &str| each_line(log, |line| format!("> {line}"));
    let mut texts = vec![
        ("as it is".into(), log.clone()),
        ("quoted".into(), quoted(&log)),
        ("quoted twice".into(), quoted(&quoted(&log))),
        ("indented".into(), each_line(&log, |line| format!("    {line}"))),
        ("trimmed".into(), each_line(&log, |line| line.trim().into())),
        ("in a fence".into(), format!("It crashes:\n\n```\n{log}```\nAny idea?\n")),
        ("double-spaced".into(), log.replace('\n', "\n\n")),
        ("in HTML".into(), log.replace('>', "&gt;").replace('<', "&lt;").replace('"', "&quot;")),
    ];
    if !name.contains("wrapped") {
        texts.push((
            "in the journal".into(),
            each_line(&log, |line| format!("Jan 05 12:00:01 box app[812]: {line}")),
        ));
        for width in [40, 57, 80, 100, 120] {
            texts.push((format!("in {width} columns"), in_terminal(&log, width)));
        }
        texts.push(("in a quoted terminal".into(), quoted(&in_terminal(&log, 80))));
        for width in [60, 72, 78] {
            texts.push((format!("in a mail of {width}"), in_mail(&log, width)));
            texts.push((format!("in a reply of {width}"), quoted(&in_mail(&log, width))));
        }
        if !name.contains("stall") {
            texts.push(("without stamps".into(), without_stamps(&log)));
            texts.push(("without stamps, wrapped".into(), in_terminal(&without_stamps(&log), 80)));
        }
    }
    let saved = variants(&log).into_iter().map(|(form, bytes)| (form.into(), bytes));
    texts.into_iter().map(|(form, text)| (form, text.into_bytes())).chain(saved).collect()
}

#[test]
fn every_fragment_gets_its_right_answer_in_every_form() {
    let mut wrong = Vec::new();
    let healthy = HEALTHY.iter().map(|name| (name, None));
    for (name, right) in FINDINGS.iter().map(|it| (&it.0, Some(it))).chain(healthy) {
        for (form, bytes) in forms(name) {
            let report = check(bytes).map(|report| (report.has_failed(), report.findings));
            let is_right =
                report.as_ref().is_ok_and(|(failed, findings)| match (right, &findings[..]) {
                    (Some((_, rule, blame, parts)), [found]) => {
                        (found.rule.id, found.blame, *failed)
                            == (rule, *blame, *rule != "frame-callback")
                            && parts.iter().all(|part| found.message.contains(part))
                    }
                    _ => right.is_none() && findings.is_empty(),
                });
            if !is_right {
                let found = report.map(|(_, all)| {
                    Vec::from_iter(all.into_iter().map(|it| (it.rule, it.blame, it.message)))
                });
                wrong.push(format!("{name}, {form}: {found:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_lone_error_gets_its_meaning_its_cause_and_what_to_record() {
    let text = check(pasted("lone-libwayland")).unwrap().to_string();
    for part in [
        "are in conflict",
        "is not below the release point",
        "cure:",
        "are missing",
        "WAYLAND_DEBUG=1",
    ] {
        assert!(text.contains(part), "{part}: {text}");
    }
    let text = check(pasted("layer-buffer-before-configure")).unwrap().to_string();
    assert!(!text.contains("invalid_anchor"), "{text}");
}

#[test]
fn an_error_that_a_report_quotes_before_its_log_is_told_once() {
    for name in ["sync-driver-omits-release-point", "egl-resize-race-error-line-only"] {
        let log = pasted(name);
        let report = format!("{}{}\n\n{log}", pasted("lone-gdk"), log.lines().last().unwrap());
        assert_eq!(messages(&report), messages(&log));
    }
}

#[test]
fn the_compositor_is_not_blamed_if_the_end_of_the_log_may_be_missing() {
    let error = "xdg_surface@6, 3, \"xdg_surface has never been configured\"";
    let start = &MESA_22[..MESA_22.rfind("wl_surface@5.commit()\n").unwrap() + 22];
    let stamp = &start.lines().last().unwrap()[..13];
    let blame = |end: String| check(start.to_owned() + &end).unwrap().findings[0].blame;
    assert_eq!(blame(format!("{stamp} wl_display@1.error({error})\n")), Compositor);
    assert_eq!(blame(format!("[2500000.000] wl_display@1.error({error})\n")), Unknown);
    assert_eq!(blame(format!("...\n{stamp} wl_display@1.error({error})\n")), Unknown);
    assert_eq!(
        blame("xdg_surface@6: error 3: xdg_surface has never been configured\n".into()),
        Unknown
    );
}

#[test]
fn a_fragment_says_what_it_can_of_an_error_whose_object_it_does_not_show() {
    let log = pasted("sync-app-commits-without-points");
    let found = messages(&log[log.find("[ 512074.860]").unwrap()..]);
    assert!(found[0].contains("wl_surface#17 was committed with shared memory"), "{found:?}");

    let refused = "wl_display@1: error 1: invalid arguments for zwp_linux_buffer_params_v1@9.add\n";
    let detail = "[wayland] file descriptor expected, object (9), message add(huuuuu)\n";
    for log in [format!("{refused}{detail}"), format!("{detail}{refused}")] {
        let report = check(log).unwrap().to_string();
        assert!(
            report.contains("/proc/PID/fd") && report.matches("fail[").count() == 1,
            "{report}"
        );
    }
}

#[test]
fn what_cannot_be_read_is_never_all_clear() {
    let commit = "[1.000]  -> wl_surface@3.commit()\n";
    let found = messages(&format!("{commit}[1.001]  -> wl_surface@3.attach(wl_buf\n{commit}"));
    assert!(found[0].starts_with("line 2 looks like wl_surface#3.attach"), "{found:?}");
    for (cut, right) in [
        ("[1.001] wl_display@1.error(wl_surface@3, 2, \"Buffer si", "invalid_size"),
        ("[1.001] wl_display@1.error(wl_sur", "fatal protocol error"),
        (
            "[1.001]  -> xdg_toplevel@7.set_title(\"a\") [1.002] wl_display@1.error(nil, 7, \"no\")",
            "invalid_wl_buffer",
        ),
        ("[1.001]  -> wl_surface@3.commit()wl_surface@3: error 2: odd", "invalid_size"),
    ] {
        let report = check(format!("{commit}{cut}")).unwrap();
        assert!(report.has_failed() && report.findings[0].message.contains(right), "{report}");
    }
    let error = check("[1.001]  -> wl_surface@3.attach(wl_buf").unwrap_err().to_string();
    assert!(error.contains("line 1 looks like a Wayland message"), "{error}");
    assert!(check("make: *** [all] Error 2\nuser@1.example(\nread: Protocol error\n").is_err());
}

#[test]
fn a_log_that_ends_at_a_frame_callback_says_what_was_offered() {
    let end = MESA_22.find(".frame(").unwrap();
    let end = end + MESA_22[end..].find(".commit()").unwrap() + 9;
    let report = check(&MESA_22[..end]).unwrap();
    let remarks = report.overview.remarks().concat();
    assert!(
        report.findings.is_empty() && remarks.contains("did not offer wp_fifo_manager_v1"),
        "{report}"
    );
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_healthy_log_cut_at_any_line_has_no_finding(which in 0..4usize, ends in any::<[prop::sample::Index; 2]>()) {
        let lines = Vec::from_iter([MESA_22, MESA_26, COLOUR, SERVER][which].lines());
        let [one, other] = ends.map(|end| end.index(lines.len()));
        for piece in [&lines[one..], &lines[..=one], &lines[one.min(other)..=one.max(other)]] {
            // The program's own line is no log by itself.
            if piece.len() > 1 {
                prop_assert_eq!(messages(&piece.join("\n")), [""; 0]);
            }
        }
    }

    #[test]
    fn a_log_that_keeps_its_error_never_passes(which in 0..4usize, ends in any::<[prop::sample::Index; 2]>(), error in 0..3usize) {
        let lines = Vec::from_iter([MESA_22, MESA_26, COLOUR, SERVER][which].lines());
        let [one, other] = ends.map(|end| end.index(lines.len()));
        let error = pasted(["lone-libwayland", "lone-gdk", "lone-wayland-rs"][error]);
        let piece = lines[one.min(other)..=one.max(other)].join("\n");
        for log in [format!("{piece}\n{error}"), format!("{error}{piece}")] {
            prop_assert!(check(log).unwrap().has_failed());
        }
    }
}

#[test]
fn a_fragment_cut_at_any_line_fails_if_it_keeps_its_error_and_never_if_it_is_healthy() {
    let broken = FINDINGS.iter().filter(|it| it.1 != "frame-callback").map(|it| it.0);
    for name in broken.chain(HEALTHY) {
        let log = pasted(name);
        let lines = Vec::from_iter(log.lines());
        for (start, end) in
            (0..lines.len()).flat_map(|start| (start..lines.len()).map(move |end| (start, end)))
        {
            let piece = lines[start..=end].join("\n");
            let failed = check(&piece).is_ok_and(|report| report.has_failed());
            if HEALTHY.contains(&name) {
                assert!(!failed, "{piece}");
            } else {
                assert!(failed || !piece.to_lowercase().contains("error"), "{piece}");
            }
        }
    }
}
