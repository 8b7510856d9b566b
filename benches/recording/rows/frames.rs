//! What a program pays for each frame.

use std::collections::BTreeMap;

use ash::vk::PresentModeKHR as Mode;

use super::{SMALL, timing};
use crate::clients::presenter;
use crate::clients::presenter::Timing;
use crate::peers::{Place, Server, WSITRACE, finish};
use crate::table::{Must, median, medians, rounds, row, seconds};
use crate::work::Work;

pub fn small(place: &Place) {
    small_beside_weston(place, place.serve("ours", &[]));
}

pub fn small_on_radv(place: &Place) {
    // Weston has no explicit sync, and the driver must take the same path on both.
    let script = "hide_globals = ['wp_linux_drm_syncobj_manager_v1']";
    std::fs::write(place.path("script"), script).unwrap();
    let ours = place.serve("ours", &["--drm-shim", "radv", "--script", "script"]);
    let lender = place.serve("lender", &["--drm-shim", "radv", "--no-senders"]);
    small_beside_weston(&Place::on_gpu_of(&lender), ours);
}

fn small_beside_weston<'a>(place: &'a Place, ours: Server<'a>) {
    const ROUNDS: u32 = 15;
    const FRAMES: u32 = 3000;
    let weston = place.weston(SMALL);
    let mut traced = [ours, place.serve("tap", &["--against", "weston"])];
    let line = presenter(Mode::MAILBOX, SMALL, FRAMES);
    let sides = [(&weston, false), (&weston, true), (&traced[0], false), (&traced[1], false)];
    let results = rounds(ROUNDS as usize, sides, |&(server, logged)| {
        timing(&mut if logged { server.logged_command(&line) } else { server.command(&line) })
    });
    let device = &results[0][0].device;
    assert!(results.iter().flatten().all(|it| it.device == *device));
    assert_same_work(&weston, FRAMES, &mut traced, ROUNDS * FRAMES);

    let of_each =
        |figure: fn(&Timing) -> f64| results.each_ref().map(|it| median(it.iter().map(figure)));
    let [alone, logged, ours, against] = of_each(|it| it.frames_a_second);
    let beside = format!("{alone:.0} untraced, {logged:.0} with `WAYLAND_DEBUG`");
    frame_rates(&format!("Small MAILBOX frames, {device}"), [alone, ours, against], &beside);
    let [alone, logged, _, against] = of_each(|it| it.present_us);
    row(
        "Time added inside a present, beside `WAYLAND_DEBUG`",
        &format!("{against:.1} µs through `--against`; {alone:.1} untraced, {logged:.1} logged"),
        (against - alone) / (logged - alone),
        "×",
        Must::AtMost(1.0),
    );
}

pub fn vkcube(place: &Place) {
    const ROUNDS: u32 = 7;
    const FRAMES: [u32; 2] = [20, 1020];
    let weston = place.weston(SMALL);
    let mut traced = [place.serve("ours", &[]), place.serve("tap", &["--against", "weston"])];
    let [width, height] = SMALL;
    let [few, many] = FRAMES.map(|frames| {
        super::vkcube(&format!("--present_mode 1 --width {width} --height {height} --c {frames}"))
    });
    finish(&mut weston.logged_command(&many));
    let rates = medians(ROUNDS as usize, [&weston, &traced[0], &traced[1]], |server| {
        let time = |line| seconds(|| _ = finish(&mut server.command(line)));
        // The difference leaves out the start.
        f64::from(FRAMES[1] - FRAMES[0]) / (time(&many) - time(&few))
    });
    assert_same_work(&weston, FRAMES[1], &mut traced, ROUNDS * (FRAMES[0] + FRAMES[1]));
    frame_rates("vkcube, small MAILBOX frames", rates, &format!("{:.0} untraced", rates[0]));
}

/// Compares the log of `logged` frames on Weston with each trace, which holds `recorded`.
fn assert_same_work(weston: &Server, logged: u32, traced: &mut [Server], recorded: u32) {
    let untraced = Work::of(&weston.log());
    untraced.assert_drew(logged, SMALL);
    for server in traced {
        server.stop();
        let work = Work::of(&server.trace());
        work.assert_recorded(recorded, SMALL);
        assert_eq!(work.requests_a_frame(), untraced.requests_a_frame());
    }
}

fn frame_rates(work: &str, [alone, ours, against]: [f64; 3], beside: &str) {
    let figures = |rate: f64| format!("{rate:.0} a second; on Weston {beside}");
    row(work, &figures(ours), ours / alone, "×", Must::AtLeast(0.95));
    row(
        "The same through `--against`",
        &figures(against),
        against / alone,
        "×",
        Must::AtLeast(0.8),
    );
}

pub fn system_calls(place: &Place) {
    const FRAMES: [u32; 2] = [500, 2500];
    /// How often the driver waits, and reads events, depends on timing. We use these only at the start.
    const WAITING: [&str; 5] = ["futex", "poll", "ppoll", "recvmsg", "total"];
    let weston = place.weston(SMALL);
    let mut traced = [place.serve("tap", &["--against", "weston"])];
    let [alone, recorded] = [&weston, &traced[0]].map(|server| {
        let [few, many] = FRAMES.map(|frames| {
            let strace = ["strace", "-fc", "-U", "name,calls", "-o", "counts"];
            finish(server.command(&strace).args(presenter(Mode::MAILBOX, SMALL, frames)));
            let table = std::fs::read_to_string(place.path("counts")).unwrap();
            let counts = BTreeMap::from_iter(table.lines().filter_map(|line| {
                let (name, count) = line.split_once(' ')?;
                Some((name, count.trim().parse::<f64>().ok()?))
            }));
            assert!(counts["sendmsg"] >= frames.into(), "strace missed the frames");
            counts.iter().filter(|(name, _)| !WAITING.contains(name)).map(|it| it.1).sum::<f64>()
        });
        (many - few) / f64::from(FRAMES[1] - FRAMES[0])
    });
    finish(&mut weston.logged_command(&presenter(Mode::MAILBOX, SMALL, FRAMES[0])));
    assert_same_work(&weston, FRAMES[0], &mut traced, FRAMES[0] + FRAMES[1]);
    let figures = format!("{recorded:.2} a frame, besides waits; {alone:.2} untraced");
    row("System calls added to a frame", &figures, recorded - alone, "", Must::AtMost(1.0));
}

pub fn fast_clock(place: &Place) {
    let run = ["run", "--clock", "fast", "-o", "trace", "--require", "fifo-order", "--", WSITRACE];
    let client = ["client", "--size", "64x64", "--frames", "600"];
    let [fast] = medians(5, [()], |()| seconds(|| _ = finish(place.wsitrace(&run).args(client))));
    Work::of(&place.path("trace")).assert_recorded(600, SMALL);
    let figures = format!("{fast:.2} s; at 60 Hz they take 10");
    row("600 FIFO frames on the fast clock", &figures, fast / 10.0, "×", Must::AtMost(0.2));
}
