//! Takes the GPU away for good. Tests run in the order of their names, so none after this one needs it.

use std::fs;

use super::Guest;
use crate::protocol::Screen;

#[test]
#[ignore = "runs in the guest"]
fn losing_the_device_leaves_a_whole_trace() {
    let mut guest = Guest::enter();
    let server = guest.serve("--backend drm");
    guest.sees("the empty output", |screen| matches!(screen, Screen::Black { .. }));
    fs::write("/sys/class/drm/card0/device/remove", "1").unwrap();
    assert!(server.exits(Some(2)).contains("the DRM device"));
    assert_eq!(guest.records("ended").len(), 1);
}
