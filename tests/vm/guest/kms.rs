//! The DRM backend, as somebody at the console would use it.

use std::panic::catch_unwind;
use std::rc::Rc;

use rustix::process::Signal;
use serde_json::{Value, json};
use wsitrace_compositor::{BackendKind, DesktopConfig};
use wsitrace_tap::host::Host;
use wsitrace_tap::host::{HostConfig, NoteSink};
use wsitrace_traces::note::Note;

use super::client::Client;
use super::{CARD, Guest, Process, WSITRACE, force_connector, suite_passes, until};
use crate::protocol::{Request, Screen};

fn is_black(screen: Screen) -> bool {
    matches!(screen, Screen::Black { .. })
}

fn numbers(records: &[Value], field: &str) -> Vec<u64> {
    records.iter().map(|record| record[field].as_u64().unwrap()).collect()
}

#[test]
#[ignore = "runs in the guest"]
fn drawing_outlasts_a_vt_switch_and_a_hotplug() {
    let mut guest = Guest::enter();
    let args = format!(
        "--backend drm --stall-limit 900 --require fifo-order -- {WSITRACE} client --frames 65000"
    );
    let run = Process::start(&mut guest.recording("run", &args));
    let frame = guest.sees_frame("the client", 10);
    assert_eq!(run.runs_gles(), guest.is_newer());

    guest.press(&["ctrl", "alt", "f2"]);
    guest.sees("another VT", |screen| screen == Screen::Console);
    guest.press(&["ctrl", "alt", "f1"]);
    let back = guest.sees_frame("the return", frame);
    let frame = guest.sees_frame("drawing after the return", back + 5);

    force_connector("off");
    until("the output to go", || guest.records("global_remove").pop().ok_or("it there"));
    force_connector("detect");
    let back = guest.sees_frame("the replug", frame);
    guest.sees_frame("drawing after the replug", back + 5);

    guest.press(&["ctrl", "alt", "backspace"]);
    let report = run.exits(Some(0));
    guest.has_its_console_back();
    assert_eq!(guest.records("ended"), [json!({ "reason": "interrupted" })], "{report}");
    let visible: Vec<_> =
        guest.records("visibility").iter().map(|it| it["visible"] == true).collect();
    assert_eq!(visible, [false, true, false, true]);

    let refreshes = guest.records("refresh");
    let (sequences, times) = (numbers(&refreshes, "sequence"), numbers(&refreshes, "at_ns"));
    assert!(sequences.len() > 20 && sequences.is_sorted_by(|a, b| a < b), "{sequences:?}");
    assert!(times.is_sorted_by(|a, b| a < b), "{times:?}");
    // Only the newer kernel's virtio-gpu counts vblanks, and it gives a stale one for a modeset.
    let (relights, ours) = (2, refreshes.iter().filter(|it| it["hardware"] == false).count());
    let expected = if guest.is_newer() { ours <= relights } else { ours == refreshes.len() };
    assert!(expected, "{refreshes:?}");
}

#[test]
#[ignore = "runs in the guest"]
fn the_ordering_scenarios_pass() {
    let _guest = Guest::enter();
    suite_passes("--backend drm", &["wayland/fifo/order", "wayland/mailbox/window-changes"]);
}

#[test]
#[ignore = "runs in the guest"]
fn a_chosen_mode_and_real_input_reach_the_client() {
    let mut guest = Guest::enter();
    let args = "--backend drm --drm-device /dev/dri/card0 --connector virtual-1 --size 640x480 --refresh 60";
    let server = guest.serve(&format!("{args} --record-keys"));
    guest.sees("the mode", |screen| screen == Screen::Black { size: [640, 480] });

    let axis = |axis| json!({ "type": "abs", "data": { "axis": axis, "value": 1 << 14 } });
    guest.ask(Request::Input(json!([axis("x"), axis("y")])));
    guest.sees("the cursor", |it| matches!(it, Screen::Other { size: [4..=48, 4..=48] }));

    let mut client = Client::sized([640, 480]);
    client.listen_to_input();
    client.show(&client.shared_memory());
    // Nothing has changed, and the callback must come all the same.
    client.commit();
    client.await_frame();
    guest.press(&["a"]);
    let button = |down| json!([{ "type": "btn", "data": { "button": "left", "down": down } }]);
    guest.ask(Request::Input(button(true)));
    guest.ask(Request::Input(button(false)));
    for (name, code) in [("key", 30), ("button", 0x110)] {
        until(name, || {
            let codes = numbers(&guest.records(name), name);
            if codes == [code, code] { Ok(()) } else { Err(codes) }
        });
    }
    drop(client);
    server.stop();
}

#[test]
#[ignore = "runs in the guest"]
fn the_display_follows_the_fast_clock() {
    let mut guest = Guest::enter();
    let server = guest.serve("--backend drm --clock fast");
    let mut client = Client::connect();
    if guest.is_newer() {
        // Only GLES can read that, as with the tiled buffers of a real GPU.
        client.modifier = drm::buffer::DrmModifier::Invalid;
    }
    for frame in 1..=5 {
        client.show(&client.dmabuf(CARD, frame).wayland);
    }
    assert_eq!(guest.sees_frame("the last frame", 4), 5);
    drop(client);
    server.stop();
}

#[test]
#[ignore = "runs in the guest"]
fn the_console_is_back_after_a_signal() {
    let mut guest = Guest::enter();
    for (signal, status) in [(Signal::TERM, Some(0)), (Signal::KILL, None)] {
        let server = guest.serve("--backend drm");
        guest.sees("the empty output", is_black);
        server.signal(signal);
        server.exits(status);
        guest.has_its_console_back();
    }
}

#[test]
#[ignore = "runs in the guest"]
fn the_console_is_back_after_a_panic() {
    struct Panics;
    impl NoteSink for Panics {
        fn note(&self, _: u32, _: Note) {
            std::panic::resume_unwind(Box::new("in a page flip"));
        }
    }

    let mut guest = Guest::enter();
    // It outlives the compositor, and must not keep the devices.
    let mut event_loop = calloop::EventLoop::try_new().unwrap();
    let config = DesktopConfig { backend: BackendKind::Drm, ..Default::default() };
    let mut desktop = config.start(event_loop.handle(), Rc::new(Panics)).unwrap();
    guest.sees("the empty output", is_black);
    let event_loop = &mut event_loop;
    let panic = catch_unwind(std::panic::AssertUnwindSafe(move || {
        desktop.set_scale(2.0).unwrap();
        until("the panic", || {
            desktop.settle();
            Err::<(), _>(event_loop.dispatch(std::time::Duration::ZERO, &mut desktop))
        })
    }));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"in a page flip"));
    guest.has_its_console_back();
}
