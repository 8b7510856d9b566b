//! No output costs the user a file, and no run judges another's trace.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};

use wsitrace::{Golden, Trace, Verdict};

use crate::support::{Finished, Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const SAMPLE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/protocol-traces/samples/version-1.wsitrace");
const CLIENT: &str = "-- SELF client --size 16x16 --frames 2";

/// In `line`, `SELF` stands for wsitrace and `SAMPLE` for a trace.
fn wsitrace(sandbox: &Sandbox, line: &str) -> Finished {
    let word = |word| match word {
        "SELF" => WSITRACE,
        "SAMPLE" => SAMPLE,
        _ => word,
    };
    sandbox.wsitrace(&Vec::from_iter(line.split(' ').map(word)))
}

fn names(sandbox: &Sandbox) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path("")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

/// Each kind of output, and a command that writes it to `OUT`.
const WRITERS: [(&str, &str); 7] = [
    ("trace", "run -o OUT -- true"),
    ("png", "run --size 16x16 --screenshot OUT -- true"),
    ("junit", "check SAMPLE --junit OUT"),
    ("html", "export SAMPLE -o OUT"),
    ("perfetto", "export SAMPLE --format perfetto -o OUT"),
    ("golden", "export SAMPLE --format golden -o OUT"),
    ("baseline", "suite surface/queries --wsi reference --update --baseline OUT"),
];

#[test]
fn an_output_replaces_only_an_empty_file_or_its_own_kind_unless_forced() {
    let sandbox = Sandbox::new();
    let mut files = Vec::from(
        [
            ("script", "[[step]]\nafter_ms = 1\naction = 'hide'\n"),
            ("program", "#!/bin/sh\nexit 0\n"),
            ("notes", "WSITRACE notes\n"),
            ("blank line first", "\n\u{1}\n\nnotes"),
            ("web page", "<!doctype html>\n<title>Mine</title>\n"),
            ("other XML", "<?xml version=\"1.0\"?>\n<protocol><testsuite/></protocol>\n"),
        ]
        .map(|(kind, text)| (kind, text.as_bytes().to_vec())),
    );
    for (kind, line) in WRITERS {
        fs::write(sandbox.path("OUT"), "").unwrap();
        wsitrace(&sandbox, line).exits(0);
        files.push((kind, fs::read(sandbox.path("OUT")).unwrap()));
    }
    for (kind, line) in WRITERS {
        for (other, bytes) in &files {
            fs::write(sandbox.path("OUT"), bytes).unwrap();
            let finished = wsitrace(&sandbox, line);
            let is_kept = fs::read(sandbox.path("OUT")).unwrap() == *bytes;
            let is_refused = finished.status == Some(2) && finished.stderr.contains("--force");
            let is_right =
                if kind == *other { finished.status == Some(0) } else { is_refused && is_kept };
            assert!(is_right, "{kind} over {other}: {finished:?}");
        }
        fs::write(sandbox.path("OUT"), "precious").unwrap();
        wsitrace(&sandbox, &line.replace("OUT", "OUT --force")).exits(0);
        assert!(!fs::read(sandbox.path("OUT")).unwrap().starts_with(b"precious"), "{kind}");
    }
}

#[test]
fn an_input_is_never_replaced_by_whatever_name() {
    let sandbox = Sandbox::new();
    fs::copy(SAMPLE, sandbox.path("trace")).unwrap();
    fs::write(sandbox.path("script"), "[[step]]\naction = 'hide'").unwrap();
    fs::write(sandbox.path("app"), "#!/bin/sh\n").unwrap();
    fs::write(sandbox.path("known"), "wayland/fifo/hidden\n").unwrap();
    wsitrace(&sandbox, "export trace --format golden -o golden").exits(0);
    symlink("script", sandbox.path("link")).unwrap();
    fs::hard_link(sandbox.path("trace"), sandbox.path("twin")).unwrap();
    let contents = || {
        ["trace", "script", "app", "known", "golden"].map(|it| fs::read(sandbox.path(it)).unwrap())
    };
    let before = contents();
    for (line, what) in [
        ("run --force --script script -o link -- true", "the script"),
        ("run --force --script script --expect script --update -- true", "the script"),
        ("run --force -o app -- ./app", "the program"),
        ("run --force --screenshot ./app -- sh app", "that the command is given"),
        ("run --force -o trace -- true --input=twin", "that the command is given"),
        ("run --force --expect golden --junit golden -- true", "the golden"),
        ("run --force --expect golden --update -o golden -- true", "cannot be both"),
        ("run --force -o new --screenshot ./new -- true", "cannot be both"),
        ("serve --force --script script -o script", "the script"),
        ("check --force trace --junit twin", "the trace itself"),
        ("export --force trace -o twin", "the trace itself"),
        ("suite --force --baseline known --update --junit known", "the baseline"),
    ] {
        wsitrace(&sandbox, line).refuses(what);
        assert!(contents() == before, "{line}");
    }
}

#[test]
fn devices_and_streams_are_written_to_as_they_are() {
    let sandbox = Sandbox::new();
    wsitrace(&sandbox, "run -o /dev/null --screenshot /dev/null --junit /dev/null -- true")
        .exits(0);
    let piped = wsitrace(&sandbox, "check SAMPLE --junit /dev/stderr").exits(0).stderr;
    assert_eq!(piped.matches("<testsuites").count(), 1, "{piped}");
    fs::write(sandbox.path("log"), "earlier\n").unwrap();
    let log = fs::File::options().append(true).open(sandbox.path("log")).unwrap();
    finish(sandbox.command(&["export", SAMPLE, "-o", "/dev/stdout"]).stdout(log)).exits(0);
    assert!(fs::read_to_string(sandbox.path("log")).unwrap().starts_with("earlier\n<!doctype"));
}

#[test]
fn runs_in_one_folder_keep_and_judge_their_own_traces() {
    let sandbox = Sandbox::new();
    let line =
        "\"$0\" client --size 16x16 --frames 3; echo drawn; until [ -e go ]; do sleep .01; done";
    let options =
        ["run", "--keep-mb", "1", "--fault", "no-damage", "--", "sh", "-c", line, WSITRACE];
    let mut failing = sandbox.start(&options);
    failing.await_line("drawn");
    let passing = [(); 2].map(|()| wsitrace(&sandbox, &format!("run {CLIENT}")).exits(0).stderr);
    wsitrace(&sandbox, "run -o wsitrace.wsitrace -- true").refuses("another wsitrace is recording");
    fs::write(sandbox.path("go"), "").unwrap();
    let failing = failing.finish().exits(1).stderr;
    let verdict = |report: &String| {
        let name = report.split_once("the trace is in ").unwrap().1.trim();
        Trace::open(sandbox.path(name)).unwrap().verdict("present-commits")
    };
    let verdicts = [&failing, &passing[0], &passing[1]].map(verdict);
    assert_eq!(verdicts, [Verdict::Fail, Verdict::Pass, Verdict::Pass]);
    assert_eq!(names(&sandbox).len(), 4, "three traces and go: {:?}", names(&sandbox));
}

#[test]
fn a_run_judges_what_it_recorded_even_if_another_file_takes_the_name() {
    let sandbox = Sandbox::new();
    let line = format!("\"$0\" client --size 16x16 --frames 3; rm \"$T\"; cp '{SAMPLE}' \"$T\"");
    let options = ["run", "-o", "trace", "--keep-mb", "1", "--fault", "no-damage"];
    let mut run = sandbox.command(&options);
    finish(run.args(["--", "sh", "-c", &line, WSITRACE]).env("T", "trace")).exits(1);
}

#[test]
fn the_trace_of_a_run_in_a_folder_that_cannot_be_written_gets_a_name_that_nobody_can_take() {
    let sandbox = Sandbox::new();
    let line = "echo precious >\"$TMPDIR/wsitrace-$$.wsitrace\"; cd /proc; exec \"$0\" run -- true";
    let mut shell = sandbox.program("sh");
    let report =
        finish(shell.args(["-c", line, WSITRACE]).env("TMPDIR", sandbox.path(""))).exits(0);
    let trace = report.stderr.split_once("the trace is in ").unwrap().1.trim();
    assert_eq!(fs::metadata(trace).unwrap().permissions().mode() & 0o777, 0o600);
    Trace::open(trace).unwrap();
    let is_kept = |name: &String| fs::read(sandbox.path(name)).unwrap() == b"precious\n";
    assert!(names(&sandbox).iter().any(is_kept));
}

#[test]
fn a_run_that_went_wrong_becomes_a_golden_only_on_demand() {
    let sandbox = Sandbox::new();
    let is_written = || fs::remove_file(sandbox.path("golden")).is_ok();
    let update = |options: &str| {
        let line =
            format!("run -o trace --fault no-damage --expect golden --update {options}{CLIENT}");
        wsitrace(&sandbox, &line)
    };
    assert!(update("").exits(1).stderr.contains("present-commits; add --force") && !is_written());
    assert!(update("--force ").exits(1).stderr.contains("wrote golden") && is_written());
    assert!(update("--allow present-commits ").exits(0).stderr.contains("wrote") && is_written());

    let crash = format!("'{WSITRACE}' client --size 16x16 --frames 2; kill -SEGV $$");
    sandbox.wsitrace(&["run", "-o", "trace", "--", "sh", "-c", &crash]).exits(1);
    let sample = fs::read(SAMPLE).unwrap();
    fs::write(sandbox.path("cut"), &sample[..sample.len() - 10]).unwrap();
    for (trace, why) in [("trace", "under crash; add --force"), ("cut", "cut short; add --force")] {
        let export = format!("export {trace} --format golden -o golden");
        wsitrace(&sandbox, &export).refuses(why);
        assert!(!is_written());
        wsitrace(&sandbox, &format!("{export} --force")).exits(0);
        assert!(is_written());
    }
    let (crashed, golden) = (Trace::open(sandbox.path("trace")).unwrap(), sandbox.path("golden"));
    assert!(crashed.write_golden(&golden).is_err() && !is_written());
    crashed.write_golden(Golden::new(&golden).force()).unwrap();
    assert!(crashed.save(&golden).unwrap_err().to_string().contains("is not a trace"));
}

#[test]
fn the_suite_takes_paths_that_are_not_utf_8() {
    let sandbox = Sandbox::new();
    let folder = sandbox.path("").join(OsStr::from_bytes(b"caf\xe9"));
    fs::create_dir(&folder).unwrap();
    let mut suite =
        sandbox.command(&["suite", "--json", "--fault", "no-damage", "fifo/scale", "-o"]);
    let results = finish(suite.arg(&folder).env("XDG_RUNTIME_DIR", &folder)).exits(1).json();
    let scenario = &results["scenarios"][0];
    assert_eq!(scenario["unfinished"], false, "{scenario}");
    let trace = folder.join("wayland-fifo-scale.wsitrace");
    fs::remove_file(&trace).unwrap();
    let _ = fs::remove_file(trace.with_extension("log"));
    finish(sandbox.program("sh").args(["-c", scenario["repeat"].as_str().unwrap()])).exits(1);
    assert!(trace.exists());
}
