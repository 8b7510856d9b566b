//! The size of a trace, what it takes to read one, and what a killed recorder loses.

use std::time::{Duration, Instant};

use ash::vk::PresentModeKHR as Mode;

use super::{SMALL, vkcube};
use crate::clients::plain::Client;
use crate::clients::presenter;
use crate::peers::{Place, finish};
use crate::table::{Must, medians, row, seconds};
use crate::work::Work;

pub fn reading(place: &Place) {
    const FRAMES: u32 = 100_000;
    finish(place.wsitrace(&["run", "-o", "trace", "--"]).args(presenter(
        Mode::MAILBOX,
        SMALL,
        FRAMES,
    )));
    let work = Work::of(&place.path("trace"));
    work.assert_recorded(FRAMES, SMALL);
    let millions = work.records as f64 / 1e6;
    let check = ["check", "trace", "--require", "present-commits"];
    let [check, diff] = medians(7, [&check[..], &["diff", "trace", "trace"]], |args| {
        seconds(|| _ = finish(&mut place.wsitrace(args)))
    });
    let took = |time| format!("{time:.2} s for {millions:.2} million records of Vulkan frames");
    row("`check`", &took(check), millions / check, " million a second", Must::AtLeast(5.0));
    row("`diff`", &took(diff), diff / millions, " s a million", Must::AtMost(2.0));
}

pub fn size(place: &Place) {
    let mut server = place.serve("ours", &[]);
    finish(&mut server.logged_command(&vkcube("--c 600")));
    server.stop();
    Work::of(&server.trace()).assert_recorded(600, [500, 500]);
    Work::of(&server.log()).assert_drew(600, [500, 500]);
    let log = std::fs::read_to_string(server.log()).unwrap();
    let own = |line: &&str| line.starts_with('[') && !line.contains("wsitrace_marks");
    let log: usize = log.split_inclusive('\n').filter(own).map(str::len).sum();
    let trace = server.trace().metadata().unwrap().len();
    let sizes = format!("{trace} bytes; its `WAYLAND_DEBUG` log {log}");
    row("Trace of 600 vkcube frames", &sizes, trace as f64 / log as f64, "×", Must::AtMost(0.33));
}

pub fn memory(place: &Place) {
    // Each pair is three records, with the note that its commit was applied.
    let [small, large] = [333_000, 3_330_000].map(|pairs| {
        let mut server = place.serve("ours", &[]);
        let mut client = Client::new(server.connect());
        client.flood(&client.surface(), pairs, 1000);
        let serve = server.stop();
        assert_eq!(Work::of(&server.trace()).count("commit"), pairs);
        let read = |command| finish(&mut place.wsitrace(&[command, "ours.trace"]));
        [serve, read("check"), read("show"), read("stats")].map(|usage| usage.peak_mb)
    });
    let least = small.into_iter().fold(f64::INFINITY, f64::min);
    assert!(own_peak_mb() < least, "the peaks are the benchmark's own");
    let [serve, check, show, stats] = large;
    let peaks =
        format!("`serve` {serve:.0} MB, `check` {check:.0}, `show` {show:.0}, `stats` {stats:.0}");
    let growth = large.iter().zip(small).map(|(large, small)| large / small).fold(0.0, f64::max);
    row("Memory at 10 million records, beside 1 million", &peaks, growth, "×", Must::AtMost(1.2));
}

fn own_peak_mb() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kb = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    kb.unwrap().trim().parse::<f64>().unwrap() / 1024.0
}

pub fn tail(place: &Place) {
    let lost = (0..11).map(|_| {
        let server = place.serve("ours", &[]);
        let (mut client, mut times) = (Client::new(server.connect()), Vec::new());
        let (surface, trace) = (client.surface(), server.trace());
        let end = Instant::now() + Duration::from_millis(fastrand::u64(200..300));
        while Instant::now() < end {
            client.flood(&surface, 1, 1);
            times.push(Instant::now());
            // Slowly, so that only the clock pushes records out.
            std::thread::sleep(Duration::from_millis(1));
        }
        drop(server);
        let kept = Work::of(&trace).count("commit") as usize;
        (times[times.len() - 1] - times[kept - 1]).as_secs_f64() * 1e3
    });
    let most = lost.fold(0.0, f64::max);
    row("The end that SIGKILL loses", "The most in 11 runs", most, " ms", Must::AtMost(100.0));
}
