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
    nested(place, "Nested, FIFO with timed commits at 4K", UHD);
}

pub fn nested_with_timed_commits(place: &Place) {
    nested(place, "Nested, FIFO with timed commits at 640×480", VGA);
}

fn nested(place: &Place, name: &str, size: [u32; 2]) {
    const FRAMES: u32 = 240;
    // Weston's presentation clock is CLOCK_MONOTONIC_RAW, and Mesa times its commits by
    // CLOCK_MONOTONIC. Once the two have drifted apart, the client starves there, which would
    // flatter us. So on the host it is kept from timing them.
    std::fs::write(place.path("untimed"), "hide_globals = ['wp_commit_timing_manager_v1']")
        .unwrap();
    let size_option = option(size);
    let on_host = ["--against", "weston", "--script", "untimed"];
    let sides = [&on_host[..], &["--backend", "nested", &size_option]];
    let [host, nested] = medians(2 * ROUNDS as usize - 1, sides, |&options| {
        // Its kiosk shell can crash when one window follows another.
        let _weston = place.weston(size);
        let mut server = place.serve("ours", options);
        let timing = timing(&mut server.command(&presenter(Mode::FIFO, size, FRAMES)));
        server.stop();
        let work = Work::of(&server.trace());
        work.assert_recorded(FRAMES, size);
        assert_eq!(work.count("set_timestamp") > 0, options != on_host);
        timing.frames_a_second
    });
    let figures = format!("{nested:.1} frames a second; on the host, untimed, {host:.1}");
    row(name, &figures, nested / host, "×", Must::AtLeast(0.98));
}
