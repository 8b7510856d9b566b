//! Large frames, and frames that must be on time.

use ash::vk::PresentModeKHR as Mode;

use super::timing;
use crate::clients::presenter;
use crate::peers::{Place, finish};
use crate::table::{Must, medians, row};
use crate::work::Work;

const UHD: [u32; 2] = [3840, 2160];
const VGA: [u32; 2] = [640, 480];
const ROUNDS: u32 = 3;

fn option([width, height]: [u32; 2]) -> String {
    format!("--size={width}x{height}")
}

pub fn headless(place: &Place) {
    const FRAMES: u32 = 60;
    // At this rate the client keeps up at either size, so each frame has a refresh of its own.
    let serve = |size| place.serve(&format!("{size:?}"), &[&option(size), "--refresh=30"]);
    let mut sides = [UHD, VGA].map(|size| (serve(size), size));
    let [large, small] = medians(ROUNDS as usize, sides.each_ref(), |(server, size)| {
        let before = server.cpu_seconds();
        finish(&mut server.command(&presenter(Mode::FIFO, *size, FRAMES)));
        (server.cpu_seconds() - before) / f64::from(FRAMES) * 1e6
    });
    for (server, size) in &mut sides {
        server.stop();
        let work = Work::of(&server.trace());
        work.assert_recorded(ROUNDS * FRAMES, *size);
        // A window closes before its last frame is shown.
        assert!(work.count("shown") >= ROUNDS * (FRAMES - 1), "frames were not shown");
    }
    let figures = format!("{large:.0} µs; at 640×480 {small:.0}");
    row("Headless CPU for a 4K frame", &figures, large / small, "×", Must::AtMost(1.2));
}

pub fn nested_at_4k(place: &Place) {
    nested(place, "Nested, FIFO at 4K", UHD);
}

pub fn nested_with_timed_commits(place: &Place) {
    for work in nested(place, "Nested, FIFO with timed commits", VGA) {
        assert!(work.count("set_timestamp") > 0, "the driver did not time its commits");
    }
}

/// Gives what the client did on the host, and in our window there.
fn nested(place: &Place, name: &str, size: [u32; 2]) -> [Work; 2] {
    const FRAMES: u32 = 120;
    const FAIR_HOST_RATE: f64 = 20.0;
    let weston = place.weston(size);
    let line = presenter(Mode::FIFO, size, FRAMES);
    let (mut on_host, mut in_ours) = (Work::default(), Work::default());
    let [host, nested] = medians(ROUNDS as usize, [false, true], |&is_nested| {
        if !is_nested {
            let rate = timing(&mut weston.logged_command(&line)).frames_a_second;
            on_host = Work::of(&weston.log());
            on_host.assert_drew(FRAMES, size);
            return rate;
        }
        // Our window must not be there while the client has the host to itself.
        let mut ours = place.serve("ours", &["--backend", "nested", &option(size)]);
        let rate = timing(&mut ours.command(&line)).frames_a_second;
        ours.stop();
        in_ours = Work::of(&ours.trace());
        in_ours.assert_recorded(FRAMES, size);
        rate
    });
    let figures = format!("{nested:.1} frames a second; on the host {host:.1}");
    // A client that the host itself starves would make any rate of ours look good.
    if host < FAIR_HOST_RATE {
        println!("| {name} | {figures} | No ratio: the host is too slow to compare with | | |");
    } else {
        row(name, &figures, nested / host, "×", Must::AtLeast(0.98));
    }
    [on_host, in_ours]
}
