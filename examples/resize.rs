//! Checks that a Vulkan program follows a resize, and in the right order.
//!
//! `cargo run --example resize -- vkcube-wayland`

use std::process::Command;

use wsitrace::{Action, Compositor, Match};

fn main() -> wsitrace::Result<()> {
    let mut words = std::env::args().skip(1);
    let mut program = Command::new(words.next().unwrap_or("vkcube-wayland".into()));

    let compositor = Compositor::start()?;
    compositor.spawn(program.args(words))?;
    compositor.wait_for(Match::new("wl_surface.attach").nth(3))?;

    let resize = compositor.act(Action::Resize { size: [640, 360] })?;
    let resized = Match::new("vkCreateSwapchainKHR").arg("extent", [640, 360]);
    let swapchain = compositor.wait_for(resized)?;
    let frame = compositor.wait_for(Match::new("wl_surface.attach").after(&swapchain))?;

    let trace = compositor.finish()?;
    trace.assert_before(Match::new("xdg_surface.ack_configure").after(&resize), &frame);
    trace.assert_inside(&frame, "vkQueuePresentKHR");
    trace.assert_passes("window-size");
    trace.assert_clean();
    print!("{}", trace.report());
    Ok(())
}
