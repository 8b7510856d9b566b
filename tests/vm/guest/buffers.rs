//! linux-dmabuf and linux-drm-syncobj, request by request.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::time::Duration;

use serde_json::json;

use super::client::Client;
use super::{CARD, Guest, Process, until};
use crate::protocol::Screen;

/// Many refreshes: long enough for a commit that should wait to have been shown by mistake.
const A_WHILE: Duration = Duration::from_secs(1);
const SECOND_CARD: &str = "/dev/dri/card1";

/// Loads vgem, a GPU with buffers and fences but no display.
fn add_second_gpu() {
    for module in fs::read_to_string("/run/modules/second-gpu").unwrap().lines() {
        // Those that the first GPU needs are loaded already.
        Command::new("busybox")
            .args(["insmod", &format!("/run/modules/{module}")])
            .output()
            .unwrap();
    }
    until("vgem", || fs::metadata(SECOND_CARD));
}

#[test]
#[ignore = "runs in the guest"]
fn a_commit_waits_for_its_acquire_point_and_signals_its_release_point() {
    let mut guest = Guest::enter();
    for backend in ["headless", "drm"] {
        let server = guest.serve(&format!("--backend {backend}"));
        let mut client = Client::connect();
        let (sync, first, second) = (client.explicit_sync(), client.timeline(), client.timeline());
        first.signal(1);
        first.guard(&sync);
        client.show(&client.dmabuf(CARD, 1).wayland);

        let mut buffer = client.dmabuf(CARD, 999);
        second.guard(&sync);
        client.window.surface.attach(Some(&buffer.wayland), 0, 0);
        client.commit();
        assert!(!client.window.await_frame(A_WHILE).unwrap());
        assert_eq!(first.reached(), 1);

        buffer.paint(2);
        second.signal(1);
        client.await_frame();
        until("the first release point", || (first.reached() == 2).then_some(()).ok_or("1"));
        assert_eq!(second.reached(), 1);
        if backend == "drm" {
            assert_eq!(guest.sees_frame("the second buffer", 1), 2);
        }
        drop(client);
        until("the last release point", || (second.reached() == 2).then_some(()).ok_or("1"));
        server.stop();
    }
}

#[test]
#[ignore = "runs in the guest"]
fn a_buffer_of_another_gpu_waits_for_its_implicit_fence() {
    let mut guest = Guest::enter();
    add_second_gpu();
    let server = guest.serve("--backend drm");
    let mut client = Client::connect();
    client.show(&client.dmabuf(SECOND_CARD, 1).wayland);
    let buffer = client.dmabuf(SECOND_CARD, 2);
    let finish = buffer.start_drawing();
    client.window.surface.attach(Some(&buffer.wayland), 0, 0);
    client.commit();
    assert!(!client.window.await_frame(A_WHILE).unwrap());
    finish();
    client.await_frame();
    assert_eq!(guest.sees_frame("the second buffer", 1), 2);
    drop(client);
    server.stop();
}

#[test]
#[ignore = "runs in the guest"]
fn feedback_names_the_chosen_render_node() {
    let guest = Guest::enter();
    add_second_gpu();
    for (args, node) in [
        ("", 128),
        ("--render-node /dev/dri/renderD129", 129),
        ("--render-node /dev/dri/card1", 129),
    ] {
        let server = guest.serve(&format!("--backend headless {args}"));
        let mut client = Client::connect();
        client.ask_for_feedback();
        let offers_sync = client.window.display.offers("wp_linux_drm_syncobj_manager_v1");
        assert_eq!(offers_sync, node == 128, "vgem has no timelines");
        drop(client);
        server.stop();
        let device = fs::metadata(format!("/dev/dri/renderD{node}")).unwrap().rdev();
        assert_eq!(guest.records("main_device"), [json!({ "device": device.to_ne_bytes() })]);
    }
}

#[test]
#[ignore = "runs in the guest"]
fn a_write_to_a_held_dmabuf_is_seen_with_gles_and_without() {
    let guest = Guest::enter();
    for has_egl in [true, false] {
        let mut serve =
            guest.recording("serve", "--socket wayland-test --backend headless --check-buffers");
        serve.envs((!has_egl).then_some(("__EGL_VENDOR_LIBRARY_FILENAMES", "/none")));
        let server = Process::serving(&mut serve);
        let mut client = Client::connect();
        let mut buffers = [1, 2, 3].map(|frame| client.dmabuf(CARD, frame));
        client.show(&buffers[0].wayland);
        client.show(&buffers[1].wayland);
        buffers[1].paint(4);
        client.show(&buffers[2].wayland);
        assert_eq!(server.runs_gles(), has_egl);
        drop(client);
        server.stop();
        let changed: Vec<_> =
            guest.records("buffer_checked").iter().map(|it| it["changed"] == true).collect();
        assert_eq!(changed[..2], [false, true]);
    }
}

#[test]
#[ignore = "runs in the guest"]
fn each_misuse_gets_its_protocol_error() {
    const SURFACE: &str = "wp_linux_drm_syncobj_surface_v1";
    const MANAGER: &str = "wp_linux_drm_syncobj_manager_v1";
    let guest = Guest::enter();
    let _server = guest.serve("--backend headless");
    let error = |interface: &str, code| Some((interface.to_owned(), code));

    for (buffer, acquire, release, expected) in [
        ("dmabuf", Some(1), Some(2), None),
        ("none", None, None, None),
        ("shm", Some(1), Some(2), error(SURFACE, 2)),
        ("none", Some(1), None, error(SURFACE, 3)),
        ("dmabuf", None, Some(2), error(SURFACE, 4)),
        ("dmabuf", Some(1), None, error(SURFACE, 5)),
        ("dmabuf", Some(2), Some(2), error(SURFACE, 6)),
    ] {
        let client = Client::connect();
        let (sync, timeline) = (client.explicit_sync(), client.timeline().wayland);
        acquire.inspect(|&point| sync.set_acquire_point(&timeline, 0, point));
        release.inspect(|&point| sync.set_release_point(&timeline, 0, point));
        match buffer {
            "dmabuf" => client.window.surface.attach(Some(&client.dmabuf(CARD, 1).wayland), 0, 0),
            "shm" => client.window.surface.attach(Some(&client.shared_memory()), 0, 0),
            _ => {}
        }
        client.window.surface.commit();
        assert_eq!(client.error(), expected, "{buffer}, {acquire:?}, {release:?}");
    }

    let mut client = Client::connect();
    let sync = client.explicit_sync();
    client.window.destroy();
    client.timeline().guard(&sync);
    assert_eq!(client.error(), error(SURFACE, 1));

    let client = Client::connect();
    let _twice = [client.explicit_sync(), client.explicit_sync()];
    assert_eq!(client.error(), error(MANAGER, 0));

    let plain_file = tempfile::tempfile().unwrap();
    plain_file.set_len(1 << 20).unwrap();
    let client = Client::connect();
    client.import_timeline(plain_file.as_fd());
    assert_eq!(client.error(), error(MANAGER, 1));

    let client = Client::connect();
    client.wrap(plain_file.as_fd(), 512);
    assert_eq!(client.error(), error("zwp_linux_buffer_params_v1", 7));
}

#[test]
#[ignore = "runs in the guest"]
fn a_buffer_that_fills_the_display_is_scanned_out_and_held_until_it_is_replaced() {
    let mut guest = Guest::enter();
    fs::write("/tmp/unplug.toml", "[[step]]\nafter_frames = 3\naction = 'unplug_output'").unwrap();
    let server = guest.serve("--backend drm --script /tmp/unplug.toml");
    let mut client = Client::sized([800, 600]);
    let sync = client.explicit_sync();
    let timelines = [1, 2].map(|frame| {
        let timeline = client.timeline();
        timeline.signal(1);
        timeline.guard(&sync);
        client.show(&client.dmabuf(CARD, frame).wayland);
        assert_eq!(guest.sees_frame("the whole display", frame - 1), frame);
        timeline
    });
    assert_eq!(timelines.each_ref().map(|timeline| timeline.reached()), [2, 1]);
    // Nothing has changed, and the callback must come all the same.
    client.commit();
    client.await_frame();

    // This commit is never ready, and unplugs the output.
    client.timeline().guard(&sync);
    client.window.surface.attach(Some(&client.dmabuf(CARD, 3).wayland), 0, 0);
    client.commit();
    guest.sees("the blank display", |screen| matches!(screen, Screen::Black { .. }));
    drop(client);
    server.stop();
    let scanout: Vec<_> = guest.records("shown").iter().map(|it| it["scanout"] == true).collect();
    assert_eq!(scanout, [true, true]);
}
