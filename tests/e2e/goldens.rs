//! Regression tests as users write them: `run --expect`, `--update` and `diff`.

use std::convert::Infallible;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::Value;
use wsitrace::{Golden, Trace};
use wsitrace_traces::diff::{Form, Options};
use wsitrace_traces::protocol::{self, Op};
use wsitrace_traces::record::{Arg, Body, Direction, Message, Record};
use wsitrace_traces::source::Source;

use crate::support::{Finished, Sandbox};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const GOLDENS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/protocol-traces/golden");
const ROUNDS: usize = 3;

fn run(sandbox: &Sandbox, options: &[&str], command: &[&str]) -> Finished {
    sandbox.wsitrace(&[&["run", "--timeout", "120"], options, &["--"], command].concat())
}

fn client(mode: &str) -> [&str; 8] {
    client_for("12", mode)
}

fn client_for<'a>(frames: &'a str, mode: &'a str) -> [&'a str; 8] {
    [WSITRACE, "client", "--frames", frames, "--size", "64x64", "--present-mode", mode]
}

/// Runs our client on the reference WSI, with the same kind of buffer on every machine.
fn run_reference(sandbox: &Sandbox, options: &[&str], mode: &str) -> Finished {
    let script = format!("{GOLDENS}/reference/shared-memory.toml");
    run(
        sandbox,
        &[&["--wsi", "reference", "--script", &script], options].concat(),
        &client_for("3", mode),
    )
}

fn reference_golden(mode: &str) -> String {
    format!("{GOLDENS}/reference/client-{mode}.golden")
}

/// The folder of goldens for the driver in the sandbox's trace, as in `llvmpipe-22.3`.
fn driver_folder(sandbox: &Sandbox) -> String {
    let shown = sandbox.wsitrace(&["show", "wsitrace.wsitrace", "vkCreateDevice", "--json"]);
    let call: Value = serde_json::from_str(shown.exits(0).stdout.lines().next().unwrap()).unwrap();
    let driver = call["args"]["driver"].as_str().unwrap();
    let version = driver.split_once("Mesa ").map_or("", |(_, version)| version);
    let version: Vec<_> = version.split('.').take(2).collect();
    format!("{GOLDENS}/{}-{}", driver.split(' ').next().unwrap(), version.join("."))
}

/// Our goldens are of shared-memory buffers. With a GPU or another driver, the first run is the golden.
fn matches_in_every_round(name: &str, command: &[&str]) {
    let sandbox = Sandbox::new();
    run(&sandbox, &["--expect", "first.golden", "--update"], command).exits(0);
    let kept = format!("{}/{name}.golden", driver_folder(&sandbox));
    let applies = Path::new(&kept).exists() && !Path::new("/dev/dri").exists();
    let golden = if applies { &kept } else { "first.golden" };
    println!("comparing with {golden}");
    for _ in 0..ROUNDS {
        let said = run(&sandbox, &["--expect", golden], command).exits(0).stderr;
        assert!(said.contains(" matches "), "{said}");
    }
}

#[test]
fn our_client_matches_its_goldens_on_the_driver() {
    for mode in ["fifo", "mailbox"] {
        matches_in_every_round(&format!("client-{mode}"), &client(mode));
    }
}

#[test]
fn vkcube_matches_its_goldens() {
    for (mode, number) in [("fifo", "2"), ("mailbox", "1")] {
        let size = ["--width", "64", "--height", "64"];
        let command = [&["vkcube-wayland", "--c", "20", "--present_mode", number], &size[..]];
        matches_in_every_round(&format!("vkcube-{mode}"), &command.concat());
    }
}

#[test]
fn our_client_matches_its_goldens_on_the_reference_wsi() {
    let sandbox = Sandbox::new();
    let expecting = |golden: &str, mode: &str| run_reference(&sandbox, &["--expect", golden], mode);
    for mode in ["fifo", "mailbox"].repeat(ROUNDS) {
        expecting(&reference_golden(mode), mode).exits(0);
    }
    expecting(&reference_golden("fifo"), "mailbox").exits(1);
}

#[test]
fn each_fault_that_changes_the_requests_gives_a_short_diff_that_shows_it() {
    let cases = [
        ("late-commit", "fifo", "added", ".commit()"),
        ("no-damage", "fifo", "removed", "damage"),
        ("attach-in-acquire", "fifo", "added", ".attach("),
        ("fixed-extent", "fifo", "added", "current_extent: 256x256"),
        ("large-min-extent", "fifo", "added", "min_extent: 16x16"),
        ("no-mailbox", "fifo", "removed", "MAILBOX"),
        ("padded-buffer", "fifo", "added", "attach(buffer: wl_buffer[80x64"),
        ("default-queue", "fifo", "added", "wl_display.sync"),
        ("late-queue", "fifo", "added", "wl_display.sync"),
        ("wait-forever", "fifo", "added", ".frame("),
        ("drop-frames", "fifo", "removed", "wait_barrier"),
        ("throttled-mailbox", "mailbox", "added", ".frame("),
        ("keep-color-surface", "fifo", "added", "wp_color_management_surface_v1[window]"),
        ("destroy-surface", "fifo", "added", "wl_surface[window].destroy()"),
        ("leak-buffers", "fifo", "removed", "wl_buffer[64x64 XR24].destroy()"),
    ];
    let sandbox = Sandbox::new();
    for (fault, mode, change, shows) in cases {
        run_reference(&sandbox, &["--fault", fault], mode);
        let diff = ["diff", "--json", &reference_golden(mode), "wsitrace.wsitrace"];
        let diff: Value = serde_json::from_str(&sandbox.wsitrace(&diff).exits(1).stdout).unwrap();
        let hunks = diff["hunks"].as_array().unwrap().iter();
        let lines = hunks.flat_map(|hunk| hunk["lines"].as_array().unwrap());
        let changed: Vec<_> = lines.filter(|line| line["change"] != "same").collect();
        let shown = |line: &&Value| {
            line["change"] == change && line["text"].as_str().unwrap().contains(shows)
        };
        assert!(changed.iter().any(shown) && changed.len() <= 30, "{fault}: {diff:#}");
    }
}

#[test]
fn windows_on_two_threads_match_however_their_calls_overlap() {
    let command = [WSITRACE, "client", "--scenario", "wayland/fifo/two-threads"];
    let sandbox = Sandbox::new();
    run(&sandbox, &["--expect", "golden", "--update"], &command).exits(0);
    let golden = fs::read_to_string(sandbox.path("golden")).unwrap();
    // Nothing shows which of two overlapping calls has made a buffer, so none is said to.
    let (unordered, windows) = golden.split_once("\n  window\n").unwrap();
    assert!(unordered.contains("create_buffer") && !windows.contains("create_buffer"), "{golden}");
    run(&sandbox, &["--expect", "golden"], &command).exits(0);
}

#[test]
fn the_rust_api_writes_and_checks_goldens() {
    let sandbox = Sandbox::new();
    let [fifo, mailbox] = ["fifo", "mailbox"].map(|mode| {
        run(&sandbox, &["-o", mode], &client(mode)).exits(0);
        Trace::open(sandbox.path(mode)).unwrap()
    });
    let failure = |trace: &Trace, golden: Golden| {
        let panic = catch_unwind(AssertUnwindSafe(|| trace.assert_golden(golden))).unwrap_err();
        *panic.downcast::<String>().unwrap()
    };
    let path = sandbox.path("golden");
    assert!(failure(&fifo, Golden::new(&path)).contains("no such golden"));
    fifo.write_golden(&path).unwrap();
    fifo.assert_golden(&path);
    assert!(failure(&mailbox, Golden::new(&path)).contains("vkCreateSwapchainKHR(64x64, MAILBOX"));
    mailbox.assert_golden(Golden::new(&path).only("xdg_*").ignore("set_title"));
    fifo.write_golden(Golden::new(&path).counts()).unwrap();
    assert!(fs::read_to_string(path).unwrap().contains(" times\n"));
}

fn surface_request(record: &Record) -> Option<&Message> {
    record.message().filter(|message| {
        message.direction == Direction::Request && message.object.interface == &protocol::WL_SURFACE
    })
}

/// What must not be moved unseen: the calls and the surface's requests, in their order.
fn outline(records: &[Record]) -> Vec<(&str, &str)> {
    let counts = |record: &&Record| {
        surface_request(record).is_some() || matches!(record.kind(), "call" | "return")
    };
    records.iter().filter(counts).map(|record| (record.kind(), record.name())).collect()
}

#[test]
fn dropping_adding_or_moving_one_surface_request_in_any_frame_shows() {
    let form = |records: &[Record]| {
        let records = || Ok(records.iter().cloned().map(Ok::<_, Infallible>));
        Form::of_records(records, Options::default()).unwrap().to_string()
    };
    for (wsi, mode) in [("driver", "fifo"), ("driver", "mailbox"), ("reference", "fifo")] {
        let sandbox = Sandbox::new();
        run(&sandbox, &["--wsi", wsi], &client(mode)).exits(0);
        let source = Source::open(&sandbox.path("wsitrace.wsitrace")).unwrap();
        let records: Vec<_> = source.records().unwrap().map(Result::unwrap).collect();
        let clean = form(&records);
        // A frame runs from the return of one present to that of the next.
        let is_end = |it: &Record| it.kind() == "return" && it.name() == "vkQueuePresentKHR";
        let first = records.iter().position(|it| it.name() == "vkAcquireNextImageKHR").unwrap();
        let ends = (first..records.len()).filter(|&index| is_end(&records[index]));
        let bounds: Vec<_> = [first].into_iter().chain(ends.map(|end| end + 1)).collect();
        assert_eq!(bounds.len(), 13);

        let config = Config {
            rng_seed: RngSeed::Fixed(6),
            failure_persistence: None,
            ..Config::with_cases(400)
        };
        let property = |(kind, [frame, which, place]): (usize, [Index; 3])| {
            let frame = frame.index(bounds.len() - 1);
            let frame = bounds[frame]..bounds[frame + 1];
            let requests = frame.clone().filter(|&it| surface_request(&records[it]).is_some());
            let chosen = *which.get(&requests.collect::<Vec<_>>());
            let (mut edited, mut request) = (records.clone(), records[chosen].clone());
            match (kind, &mut request.body) {
                (0 | 1, _) => drop(edited.remove(chosen)),
                (2, Body::Message(message)) => {
                    let mut specs = protocol::WL_SURFACE.requests.iter();
                    message.spec = specs.find(|it| it.op == Op::WlSurfaceSetBufferScale).unwrap();
                    message.args = [Arg::Int(1)].into_iter().collect();
                }
                _ => {}
            }
            if kind != 0 {
                edited.insert(frame.start + place.index(frame.len()), request);
            }
            prop_assume!(outline(&edited) != outline(&records));
            prop_assert!(form(&edited) != clean, "{wsi}, {mode}, record {}", records[chosen].seq);
            Ok(())
        };
        TestRunner::new(config).run(&(0..4usize, any::<[Index; 3]>()), property).unwrap();
    }
}

#[test]
fn a_missing_or_empty_golden_fails_before_the_program_starts() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("empty"), "\u{feff}\n").unwrap();
    fs::write(sandbox.path("header"), "wsitrace golden 1\n").unwrap();
    for (golden, why) in [("gone", "no such golden"), ("empty", "is empty"), ("header", "is empty")]
    {
        run(&sandbox, &["--expect", golden], &["touch", "ran"]).refuses(why);
    }
    assert!(!sandbox.path("ran").exists());
}

#[test]
fn an_update_replaces_only_a_golden_and_only_with_a_good_run() {
    let sandbox = Sandbox::new();
    let read = |name: &str| fs::read_to_string(sandbox.path(name)).unwrap();
    fs::write(sandbox.path("notes"), "what I meant to keep").unwrap();
    run(&sandbox, &["--expect", "notes", "--update"], &["true"]).refuses("not a golden");
    assert_eq!(read("notes"), "what I meant to keep");

    let update = ["--expect", "new/app.golden", "--update"];
    run(&sandbox, &[&update[..], &["--ignore", "set_title"]].concat(), &client("fifo")).exits(0);
    let written = read("new/app.golden");
    assert!(written.contains("vkQueuePresentKHR") && !written.contains(".set_title("), "{written}");
    run(&sandbox, &update, &["false"]).exits(1);
    run(&sandbox, &update, &["true"]).exits(2);
    run(&sandbox, &update[..2], &["true"]).exits(1);
    assert_eq!(read("new/app.golden"), written);
    // The golden's own filters stay, and nothing in it varies.
    run(&sandbox, &update, &client("fifo")).exits(0);
    assert_eq!(read("new/app.golden"), written);
}

#[test]
fn a_runs_log_matches_its_trace_and_its_golden() {
    let sandbox = Sandbox::new();
    let command = [&["env", "WAYLAND_DEBUG=client"], &client("fifo")[..]].concat();
    let log = run(&sandbox, &["--expect", "app.golden", "--update"], &command).exits(0).stderr;
    fs::write(sandbox.path("app.log"), &log).unwrap();
    fs::write(sandbox.path("other.log"), log.replace("\"wsitrace\")", "\"\x07\u{202e}\")"))
        .unwrap();
    for side in ["wsitrace.wsitrace", "app.golden"] {
        sandbox.wsitrace(&["diff", side, "app.log"]).exits(0);
        let diff = sandbox.wsitrace(&["diff", "other.log", side]).exits(1).stdout;
        assert!(diff.contains(r#"set_title(title: "\u{7}\u{202e}")"#), "{diff}");
    }
}

#[test]
fn a_golden_that_is_too_long_for_the_limit_or_for_memory_is_refused() {
    let sandbox = Sandbox::new();
    let start = "wsitrace golden 1\n--exact\nrecords\n";
    fs::write(sandbox.path("long"), start.to_owned() + &" a\n".repeat(5_000_000)).unwrap();
    let mut capped = sandbox.program("sh");
    capped.args(["-c", "ulimit -v 300000 && exec \"$0\" diff long long", WSITRACE]);
    crate::support::finish(&mut capped).refuses("not enough memory to compare");

    let file = fs::File::options().append(true).open(sandbox.path("long")).unwrap();
    file.set_len((256 << 20) + 1).unwrap();
    sandbox.wsitrace(&["diff", "long", "long"]).refuses("long: a golden's lines end at 128 KiB");
}
