//! What a single request costs, with nothing drawn.

use super::{SMALL, vkcube};
use crate::clients::{self, plain::Client};
use crate::peers::{Place, Server, finish, printed};
use crate::table::{Must, medians, row, seconds};
use crate::work::Work;

const ROUNDS: u32 = 7;

/// The seconds that `pairs` take on each server, and checks the traces of those that keep one.
fn floods<const N: usize>(
    mut servers: [Server; N],
    pairs: u32,
    batch: u32,
) -> ([f64; N], Vec<Work>) {
    let times = medians(ROUNDS as usize, servers.each_ref(), |server| {
        printed(&mut server.command(&clients::flood(pairs, batch))).trim().parse().unwrap()
    });
    let recorders = servers.iter_mut().filter(|server| server.trace().exists());
    let works = Vec::from_iter(recorders.map(|server| {
        server.stop();
        Work::of(&server.trace())
    }));
    assert!(!works.is_empty() && works.iter().all(|work| work.count("commit") == ROUNDS * pairs));
    (times, works)
}

pub fn flood(place: &Place) {
    const PAIRS: u32 = 200_000;
    let (times, _) = floods([place.serve("ours", &[]), place.weston(SMALL)], PAIRS, 1000);
    let [ours, weston] = times.map(|time| f64::from(2 * PAIRS) / time / 1e6);
    let figures = format!("{ours:.2} million a second; Weston {weston:.2}");
    row("Flood of requests", &figures, ours / weston, "×", Must::AtLeast(1.0));
}

pub fn roundtrip(place: &Place) {
    const TRIPS: u32 = 4000;
    let (times, _) = floods([place.serve("ours", &[]), place.weston(SMALL)], TRIPS, 1);
    let [ours, weston] = times.map(|time| time / f64::from(TRIPS) * 1e6);
    let figures = format!("{ours:.1} µs; Weston {weston:.1}");
    row("Commit and roundtrip", &figures, ours / weston, "×", Must::AtMost(1.3));
}

pub fn senders(place: &Place) {
    const PAIRS: u32 = 200_000;
    let serve = || [place.serve("with", &[]), place.serve("without", &["--no-senders"])];
    let (times, works) = floods(serve(), PAIRS, 1000);
    assert_eq!([0, 1].map(|side| works[side].commits_with_sender), [ROUNDS * PAIRS, 0]);
    let [with, without] = times.map(|time| time / f64::from(2 * PAIRS) * 1e6);
    let figures = format!("{with:.2} µs; with `--no-senders` {without:.2}");
    row("Time that senders add to a request", &figures, with - without, " µs", Must::AtMost(1.0));

    let [with, without] = serve().map(|mut server| {
        finish(&mut server.command(&vkcube("--c 300")));
        server.stop();
        let work = Work::of(&server.trace());
        work.assert_drew(300, [500, 500]);
        (server.trace().metadata().unwrap().len() as f64, work.commits_with_sender)
    });
    assert!(with.1 >= 300 && without.1 == 0);
    let figures = format!("{} bytes for 300 vkcube frames; without {}", with.0, without.0);
    let added = (with.0 / without.0 - 1.0) * 100.0;
    row("Size that senders add to a trace", &figures, added, "%", Must::AtMost(10.0));
}

pub fn start(place: &Place) {
    let [ours, weston] = medians(11, [true, false], |&is_ours| {
        let mut kept = None;
        let start = || if is_ours { place.serve("ours", &[]) } else { place.weston([1280, 800]) };
        seconds(|| _ = Client::new(kept.insert(start()).connect())) * 1e3
    });
    let figures = format!("{ours:.1} ms; Weston {weston:.1}");
    row("Start to first roundtrip", &figures, ours / weston, "×", Must::AtMost(1.0));
}
