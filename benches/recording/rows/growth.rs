//! How each command's time grows with ten times the work.

use ash::vk::PresentModeKHR as Mode;

use super::SMALL;
use crate::clients::plain::Client;
use crate::clients::presenter;
use crate::peers::{Place, Server, finish};
use crate::table::{Must, median, row};
use crate::work::Work;

const READERS: [(&str, &str); 7] = [
    ("check", "check TRACE"),
    ("show", "show TRACE"),
    ("stats", "stats TRACE"),
    ("diff", "diff TRACE TRACE"),
    ("html", "export TRACE -o out --format html"),
    ("perfetto", "export TRACE -o out --format perfetto"),
    ("golden", "export TRACE -o out --format golden"),
];

pub fn windows(place: &Place) {
    growth(place, "windows", 500, |server, count| many_surfaces(server, count, true));
}

pub fn surfaces(place: &Place) {
    growth(place, "surfaces", 2000, |server, count| many_surfaces(server, count, false));
}

fn many_surfaces(server: &Server, count: u32, as_windows: bool) {
    let mut client = Client::new(server.connect());
    let filled = client.fill(count as usize, as_windows);
    client.destroy(&filled);
}

pub fn clients(place: &Place) {
    growth(place, "clients", 100, |server, count| {
        let connect = |_| {
            let mut client = Client::new(server.connect());
            client.fill(1, true);
            client
        };
        drop(Vec::from_iter((0..count).map(connect)));
    });
}

pub fn frames(place: &Place) {
    growth(place, "frames", 2000, |server, count| {
        finish(&mut server.command(&presenter(Mode::MAILBOX, SMALL, count)));
    });
}

/// `load` attaches `count` buffers.
fn growth(place: &Place, what: &str, count: u32, load: impl Fn(&Server, u32)) {
    let recording = tenfold(5, count, |count| {
        let mut server = place.serve(&count.to_string(), &[]);
        load(&server, count);
        let usage = server.stop();
        assert_eq!(Work::of(&server.trace()).count("attach"), count);
        usage.cpu_seconds
    });
    let mut results = vec![("serve", recording)];
    for (name, line) in READERS {
        let reading = tenfold(9, count, |count| {
            let line = line.replace("TRACE", &format!("{count}.trace"));
            let _ = std::fs::remove_file(place.path("out"));
            finish(&mut place.wsitrace(&Vec::from_iter(line.split(' ')))).cpu_seconds
        });
        results.push((name, reading));
    }
    let figures =
        Vec::from_iter(results.iter().map(|(name, growth)| format!("{name} {growth:.1}")));
    let worst = results.iter().map(|(_, growth)| *growth).fold(0.0, f64::max);
    let work = format!("Time for {} {what}, beside {count}", 10 * count);
    row(&work, &figures.join(", "), worst, "×", Must::AtMost(12.0));
}

/// The time for ten times `count` as a multiple of that for `count`, each less that for one.
fn tenfold(rounds: usize, count: u32, cpu_seconds: impl Fn(u32) -> f64) -> f64 {
    // Five small runs on either side of the large one last as long as it, and so meet the same
    // changes in the machine's speed.
    let five = || (0..5).map(|_| cpu_seconds(count) - cpu_seconds(1)).sum::<f64>();
    median((0..rounds).map(|_| {
        let (before, large, after) = (five(), cpu_seconds(10 * count) - cpu_seconds(1), five());
        large / ((before + after) / 10.0)
    }))
}
