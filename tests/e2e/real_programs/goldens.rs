//! Goldens of programs whose frames depend on when they read their events.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::{Sandbox, installed, programs};

/// How many of `rounds` runs of each program match the golden of one before them.
fn matches(rounds: usize) -> Vec<(&'static str, usize)> {
    let words = |line: &str| Vec::from_iter(line.split(' ').map(String::from));
    let gtk = "env GTK_A11Y=none GSK_RENDERER=cairo gtk4-demo --run spinner";
    let runs = [
        ("mpv", "--timeout 120", programs::mpv(&["--frames=10"])),
        // The second frame shows that it has the focus.
        ("foot", "--timeout 120 --frames 2", words("foot sleep 1000")),
        ("gtk4", "--timeout 120 --frames 10 --ignore damage*", words(gtk)),
    ];
    let count = |(name, options, command): (&'static str, &str, Vec<String>)| {
        let sandbox = Sandbox::new();
        let run = |more: &str| {
            let head = words(&format!("run --stall-limit 60 --expect golden {options} {more}"));
            crate::support::finish(&mut sandbox.command(&[head, command.clone()].concat()))
        };
        run("--update --").exits(0);
        let misses = (0..rounds).map(|_| run("--")).filter(|ran| ran.status != Some(0));
        (name, rounds - misses.inspect(|ran| eprintln!("{}", ran.stderr)).count())
    };
    runs.into_iter().map(count).collect()
}

#[track_caller]
fn assert_steady(rounds: usize, matched: &[(&str, usize)]) {
    println!("of {rounds} runs, these matched: {matched:?}");
    assert_eq!(matched, [("mpv", rounds), ("foot", rounds), ("gtk4", rounds)]);
}

#[test]
fn they_match_again() {
    if installed(&["mpv", "foot", "gtk4-demo"]) {
        assert_steady(3, &matches(3));
    }
}

#[test]
#[ignore = "takes ten minutes; ./dev test --all"]
fn they_match_a_hundred_times_with_every_core_busy() {
    static DONE: AtomicBool = AtomicBool::new(false);
    for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
        std::thread::spawn(|| {
            while !DONE.load(Relaxed) {
                std::hint::spin_loop()
            }
        });
    }
    let matched = std::panic::catch_unwind(|| matches(100));
    DONE.store(true, Relaxed);
    assert_steady(100, &matched.unwrap());
}
