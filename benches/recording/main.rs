//! What recording costs, beside Weston in the same run. `./dev bench [NAME]…` runs some or all.

mod flood;
mod peers;

use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use flood::Flood;
use peers::{Peer, Place, WSITRACE, finish};

const ROUNDS: usize = 11;

type Bench = fn(&Place);

const BENCHES: &[(&str, Bench)] = &[
    ("flood", flood),
    ("roundtrip", roundtrip),
    ("vulkan", vulkan),
    ("start", start),
    ("size", size),
    ("reading", reading),
    ("memory", memory),
    ("tail", tail),
    ("fast-clock", fast_clock),
];

fn main() {
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|arg| !arg.starts_with('-')));
    let names = Vec::from_iter(BENCHES.iter().map(|(name, _)| *name));
    assert!(chosen.iter().all(|it| names.contains(&it.as_str())), "choose among {names:?}");
    println!("| Work | Medians | Result | Must reach | |\n|---|---|---|---|---|");
    for (name, bench) in BENCHES {
        if chosen.is_empty() || chosen.iter().any(|it| it == name) {
            bench(&Place::new());
        }
    }
}

enum Must {
    AtLeast(f64),
    AtMost(f64),
}

fn row(work: &str, medians: &str, result: f64, unit: &str, must: Must) {
    let (holds, target) = match must {
        Must::AtLeast(bound) => (result >= bound, format!("≥ {bound}")),
        Must::AtMost(bound) => (result <= bound, format!("≤ {bound}")),
    };
    println!(
        "| {work} | {medians} | {result:.2}{unit} | {target}{unit} | {} |",
        if holds { "holds" } else { "MISSED" }
    );
}

/// Measures each in turn, round after round, so that the machine's moods hit all alike.
fn medians<T, const N: usize>(subjects: [T; N], mut measure: impl FnMut(&T) -> f64) -> [f64; N] {
    let rounds = Vec::from_iter((0..ROUNDS).map(|_| subjects.each_ref().map(&mut measure)));
    std::array::from_fn(|subject| {
        let mut figures = Vec::from_iter(rounds.iter().map(|round| round[subject]));
        figures.sort_by(f64::total_cmp);
        figures[ROUNDS / 2]
    })
}

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn flood(place: &Place) {
    const PAIRS: u32 = 400_000;
    let peers = [Peer::Ours, Peer::Weston, Peer::WestonDebug, Peer::Against];
    let [ours, weston, debug, against] = medians(peers, |peer| {
        let server = place.start(*peer);
        let mut client = Flood::new(server.connect());
        f64::from(2 * PAIRS) / seconds(|| client.pairs(PAIRS, 1000)) / 1e6
    });
    let beside =
        |one, other, name| format!("{one:.2} million requests a second; {name} {other:.2}");
    row(
        "Flood, recorded in full",
        &beside(ours, weston, "Weston"),
        ours / weston,
        "×",
        Must::AtLeast(1.0),
    );
    row(
        "The same",
        &beside(ours, debug, "Weston with WAYLAND_DEBUG"),
        ours / debug,
        "×",
        Must::AtLeast(3.0),
    );
    let both =
        format!("{}, and without {weston:.2}", beside(against, debug, "Weston with WAYLAND_DEBUG"));
    row("Flood through `--against` Weston", &both, against / debug, "×", Must::AtLeast(2.0));
}

fn roundtrip(place: &Place) {
    const TRIPS: u32 = 5000;
    let [ours, weston] = medians([Peer::Ours, Peer::Weston], |peer| {
        let server = place.start(*peer);
        let mut client = Flood::new(server.connect());
        seconds(|| client.pairs(TRIPS, 1)) / f64::from(TRIPS) * 1e6
    });
    row(
        "Commit and roundtrip",
        &format!("{ours:.1} µs; Weston {weston:.1}"),
        ours / weston,
        "×",
        Must::AtMost(1.15),
    );
}

fn mailbox(frames: &str) -> [&str; 7] {
    ["client", "--present-mode", "mailbox", "--size", "64x64", "--frames", frames]
}

fn vulkan(place: &Place) {
    let [ours, weston] = medians([Peer::Ours, Peer::Weston], |peer| {
        let server = place.start(*peer);
        let time = |frames| seconds(|| _ = finish(server.command(WSITRACE).args(mailbox(frames))));
        // The difference leaves out the start.
        8000.0 / (time("8100") - time("100"))
    });
    let medians = format!("{ours:.0} frames a second; untraced on Weston {weston:.0}");
    row("64×64 MAILBOX Vulkan client", &medians, ours / weston, "×", Must::AtLeast(0.9));
}

fn start(place: &Place) {
    let [ours, weston] = medians([Peer::Ours, Peer::Weston], |peer| {
        let mut kept = None;
        seconds(|| _ = Flood::new(kept.insert(place.start(*peer)).connect())) * 1e3
    });
    row(
        "Start to first roundtrip",
        &format!("{ours:.1} ms; Weston {weston:.1}"),
        ours / weston,
        "×",
        Must::AtMost(1.0),
    );
}

fn size(place: &Place) {
    let mut command = place.wsitrace(&["run", "-o", "trace", "--", "vkcube-wayland", "--c", "600"]);
    finish(
        command.env("WAYLAND_DEBUG", "client").stderr(fs::File::create(place.path("log")).unwrap()),
    );
    let log = fs::read_to_string(place.path("log")).unwrap();
    let log: usize =
        log.split_inclusive('\n').filter(|line| line.starts_with('[')).map(str::len).sum();
    let trace = fs::metadata(place.path("trace")).unwrap().len();
    let sizes = format!("{trace} bytes; its WAYLAND_DEBUG log {log}");
    row("Trace of 600 vkcube frames", &sizes, trace as f64 / log as f64, "×", Must::AtMost(0.33));
}

fn records(trace: &Path) -> f64 {
    wsitrace_traces::source::Source::open(trace).unwrap().records().unwrap().count() as f64
}

fn reading(place: &Place) {
    for trace in ["one", "two"] {
        finish(place.wsitrace(&["run", "-o", trace, "--", WSITRACE]).args(mailbox("105000")));
    }
    let millions = records(&place.path("one")) / 1e6;
    let commands = [&["check", "one"][..], &["diff", "one", "two"]];
    let [check, diff] = medians(commands, |args| seconds(|| _ = finish(&mut place.wsitrace(args))));
    let took = |time| format!("{time:.2} s for {millions:.2} million records of Vulkan frames");
    row("`check`", &took(check), millions / check, " million a second", Must::AtLeast(3.0));
    row("`diff`", &took(diff), diff / millions, " s a million", Must::AtMost(2.0));
}

fn memory(place: &Place) {
    // Each pair is three records, with the note that its commit was applied.
    let [small, large] = [333_000, 3_330_000].map(|pairs| {
        let server = place.start(Peer::Ours);
        Flood::new(server.connect()).pairs(pairs, 1000);
        let serve = server.stop();
        let read = |command| finish(place.wsitrace(&[command, "trace"]).stdout(Stdio::null()));
        [serve, read("check"), read("show"), read("stats")]
    });
    for ((command, small), large) in
        ["serve", "check", "show", "stats"].iter().zip(small).zip(large)
    {
        let peaks = format!("{small:.1} MB at 1 million records, {large:.1} at 10 million");
        let growth = if large < 100.0 { large / small } else { f64::INFINITY };
        row(
            &format!("Memory of `{command}`, under 100 MB"),
            &peaks,
            growth,
            "×",
            Must::AtMost(1.2),
        );
    }
}

fn tail(place: &Place) {
    let [lost] = medians([Peer::Ours], |peer| {
        let server = place.start(*peer);
        let (mut client, mut times) = (Flood::new(server.connect()), Vec::new());
        let end = Instant::now() + Duration::from_millis(fastrand::u64(300..400));
        while Instant::now() < end {
            client.pairs(1, 1);
            times.push(Instant::now());
            // Slowly, so that only the clock pushes records out.
            std::thread::sleep(Duration::from_millis(1));
        }
        drop(server);
        let kept =
            wsitrace::Trace::open(place.path("trace")).unwrap().find("wl_surface.commit").len();
        (times[times.len() - 1] - times[kept - 1]).as_secs_f64() * 1e3
    });
    row("The end that SIGKILL loses", "", lost, " ms", Must::AtMost(100.0));
}

fn fast_clock(place: &Place) {
    let run = ["run", "--clock", "fast", "-o", "trace", "--require", "fifo-order", "--", WSITRACE];
    let client = ["client", "--size", "64x64", "--frames", "600"];
    let [fast] = medians([()], |()| seconds(|| _ = finish(place.wsitrace(&run).args(client))));
    row(
        "600 FIFO frames on the fast clock",
        &format!("{fast:.2} s; at 60 Hz they take 10"),
        fast / 10.0,
        "×",
        Must::AtMost(0.2),
    );
}
