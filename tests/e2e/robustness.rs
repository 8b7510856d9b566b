//! Recording loses nothing, whatever clients, the disk or signals do.

use std::fs;
use std::io::{IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use rustix::process::Signal;
use wsitrace::{Match, Trace, Verdict};
use wsitrace_traces::wire;

use crate::support::served::{Served, eventually, roundtrip};
use crate::support::wayland::Client;
use crate::support::{Sandbox, finish};

fn trace(sandbox: &Sandbox) -> Trace {
    Trace::open(sandbox.path("trace")).unwrap()
}

fn is_closed(mut socket: UnixStream) -> bool {
    let ending = socket.read_to_end(&mut Vec::new());
    ending.err().is_none_or(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
}

#[test]
fn serve_prints_what_a_client_elsewhere_needs() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    sandbox.wsitrace(&["serve", "--socket", "test"]).refuses("in use by another compositor");
    let script = format!("{}vkcube-wayland --c 3", served.environment);
    finish(Command::new("sh").args(["-c", &script]).env("XDG_RUNTIME_DIR", sandbox.path("")))
        .exits(0);
    assert!(served.stop().exits(0).stderr.contains("present-commits (3)"));
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 1, "only the trace");
}

#[test]
fn after_sigkill_the_trace_opens_and_says_that_it_was_cut() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let socket = served.connect();
    assert!((0..10).all(|_| roundtrip(&socket)));
    // Nothing more happens that would push the records out. How soon they come is a benchmark.
    eventually("the records were written", || trace(&sandbox).find("wl_callback.done").len() == 10);
    served.end(Some(Signal::KILL));
    assert!(sandbox.wsitrace(&["check", "trace"]).exits(0).stdout.contains("The trace was cut"));
    assert!(sandbox.wsitrace(&["show", "trace"]).exits(0).stderr.contains("the trace was cut"));
}

#[test]
fn a_trace_that_was_cut_before_its_first_record_says_so() {
    let sandbox = Sandbox::new();
    let sample = include_bytes!("../../protocol-traces/samples/version-1.wsitrace");
    fs::write(sandbox.path("whole"), sample).unwrap();
    fs::write(sandbox.path("cut"), &sample[..40]).unwrap();
    for command in ["show", "stats"] {
        let said = |name| sandbox.wsitrace(&[command, name]).exits(0).stderr;
        assert!(said("cut").contains("the trace was cut"), "{command}");
        assert!(!said("whole").contains("the trace was cut"), "{command}");
    }
}

#[test]
fn a_full_disk_is_exit_2_and_a_readable_trace() {
    let sandbox = Sandbox::new();
    // A limit on the size of files fails a write as a full disk does, and needs no privileges.
    let served = Served::start(&sandbox, &[]);
    served.limit_file_size(2000);
    let socket = served.connect();
    while roundtrip(&socket) {}
    assert!(served.end(None).exits(2).stderr.contains("cannot write the trace"));
    assert!(trace(&sandbox).report().contains("The trace was cut"));
    sandbox.wsitrace(&["run", "-o", "/dev/full", "--", "true"]).refuses("No space left on device");
}

#[test]
fn a_bad_client_is_recorded_and_harms_no_other() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let mut good = Client::mapped(served.connect());

    let mut garbage = served.connect();
    garbage.write_all(b"GET / \x01\x00 this is not Wayland").unwrap();
    assert!(is_closed(garbage));

    let mut half = served.connect();
    half.write_all(&wire::encode(1, 1, &[2])[..10]).unwrap();
    assert!(good.is_alive());
    drop(half);

    let (descriptors, null) = (served.connect(), fs::File::open("/dev/null").unwrap());
    for _ in 0..3 {
        let (mut space, many) =
            ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(200))], [null.as_fd(); 200]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&many));
        let sync = wire::encode(1, 0, &[2]);
        rustix::net::sendmsg(
            &descriptors,
            &[IoSlice::new(&sync)],
            &mut control,
            SendFlags::empty(),
        )
        .unwrap();
    }
    assert!(is_closed(descriptors));

    let mut shrinking = Client::mapped(served.connect());
    shrinking.show([256, 256]).set_len(0).unwrap();
    eventually("the shrunken pool was noticed", || !shrinking.is_alive());

    let mut deaf = served.connect();
    while deaf.write_all(&wire::encode(1, 0, &[2]).repeat(1000)).is_ok() {}

    assert!(good.is_alive());
    served.stop().exits(1);
    let trace = trace(&sandbox);
    let report = format!("{:#?}", trace.findings());
    for said in
        ["a malformed request", "in the middle of a request", "600 descriptors", "stopped reading"]
    {
        assert!(report.contains(said), "{said}:\n{report}");
    }
    trace.assert_never(Match::new("wl_display.error").client(1));
    assert_eq!(trace.find(Match::new("wl_display.error").client(5)).len(), 1);
    assert!(
        trace.find("malformed")[0].arg("bytes").unwrap().as_str().unwrap().starts_with("474554")
    );
}

#[test]
fn a_slow_reader_gets_a_megabyte_of_room() {
    const ANSWERS: usize = 40_000;
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let mut socket = served.connect();
    socket
        .write_all(&Vec::from_iter((2..).take(ANSWERS).flat_map(|id| wire::encode(1, 0, &[id]))))
        .unwrap();
    eventually("all were answered", || trace(&sandbox).find("wl_callback.done").len() == ANSWERS);
    socket.read_exact(&mut vec![0; ANSWERS * 24]).unwrap();
    assert!(roundtrip(&socket));
    served.stop().exits(0);
}

#[test]
fn many_clients_lose_no_record_and_leak_nothing() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let descriptors = || fs::read_dir(served.proc("fd")).unwrap().count();
    let memory_kb = || {
        let status = fs::read_to_string(served.proc("status")).unwrap();
        let line = status.lines().find(|line| line.starts_with("RssAnon")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    let idle = descriptors();
    let at_once = Vec::from_iter((0..200).map(|_| served.connect()));
    assert!(at_once.iter().all(roundtrip));
    drop(at_once);
    let in_a_row = |count| {
        assert!((0..count).all(|_| roundtrip(&served.connect())));
        eventually("the descriptors were closed", || descriptors() == idle);
        memory_kb()
    };
    // The first clients fill the compressor's window.
    let (warm, later) = (in_a_row(5000), in_a_row(5000));
    assert!(later < warm + 500, "{warm} kB grew to {later} kB");
    served.stop().exits(0);
    let trace = trace(&sandbox);
    for name in ["connected", "wl_display.sync", "wl_callback.done", "disconnected"] {
        assert_eq!(trace.find(name).len(), 10_200, "{name}");
    }
}

#[test]
fn an_idle_compositor_does_not_wake_up() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let _window = Client::mapped(served.connect());
    served.await_idle();
}

/// Records our client, keeping only the end. Gives the trace and the size of its file.
fn trimmed(options: &[&str], frames: usize, mode: &str) -> (Trace, u64) {
    let (sandbox, count) = (Sandbox::new(), frames.to_string());
    let mut run = sandbox.command(&["run", "-o", "trace"]);
    run.args(options).args(["--", env!("CARGO_BIN_EXE_wsitrace"), "client", "--size", "16x16"]);
    let report = finish(run.args(["--frames", &count, "--present-mode", mode])).stderr;
    assert!(report.contains("kept only its end"), "{report}");
    let trace = trace(&sandbox);
    trace.assert_never("unknown");
    assert!(trace.find("vkQueuePresentKHR").len() < frames * 3 / 4, "{report}");
    (trace, fs::metadata(sandbox.path("trace")).unwrap().len())
}

#[test]
fn a_long_run_keeps_only_its_last_seconds_and_is_still_judged() {
    let (trace, _) = trimmed(&["--keep-seconds", "4"], 360, "fifo");
    trace.assert_passes("present-commits");
    assert_eq!(trace.findings(), []);
}

#[test]
fn a_long_run_keeps_only_its_last_megabytes_and_is_still_judged() {
    let (trace, size) = trimmed(&["--keep-mb", "0.02", "--fault", "no-damage"], 10_000, "mailbox");
    assert_eq!((trace.verdict("present-commits"), trace.findings().len()), (Verdict::Fail, 1));
    // The block in which the cut falls is kept nearly whole.
    assert!(size < 40_000, "{size}");
}

#[test]
fn a_sync_is_answered_after_earlier_events_whoever_has_had_its_id() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let mut window = Client::mapped(served.connect());
    for _ in 0..5 {
        // An idle roundtrip, and then one behind a commit that releases a buffer.
        assert!(window.is_alive() && window.is_alive());
        window.show([8, 8]);
        assert!(window.is_alive());
    }
    let mut socket = served.connect();
    assert!((0..3).all(|_| roundtrip(&socket)));
    let [sync, get_registry] = [0, 1].map(|opcode| wire::encode(1, opcode, &[2]));
    socket.write_all(&get_registry).unwrap();
    socket.read_exact(&mut [0]).unwrap();
    socket.write_all(&sync).unwrap();
    assert!(is_closed(socket), "id 2 is taken");
    served.stop().exits(1);
    let trace = trace(&sandbox);
    let of = |name, client| trace.find(Match::new(name).client(client));
    assert_eq!((of("wl_callback.done", 2).len(), of("wl_display.error", 2).len()), (3, 1));
    let last_done = *of("wl_callback.done", 1).last().unwrap();
    trace.assert_before(Match::new("wl_buffer.release").nth(5), last_done);
}
