//! The one test of the crate that `tests/install` makes outside the workspace. It runs here too.

use std::process::Command;

use wsitrace::{Action, Compositor, Match};

#[test]
fn the_cube_follows_a_resize() -> Result<(), wsitrace::Error> {
    let compositor = Compositor::start()?;
    compositor.spawn(&mut Command::new("vkcube-wayland"))?;
    compositor.wait_for("wl_surface.attach")?;
    let resize = compositor.act(Action::Resize { size: [320, 240] })?;
    compositor.wait_for(Match::new("vkCreateSwapchainKHR").after(&resize))?;
    compositor.finish()?.assert_passes("present-commits");
    Ok(())
}
