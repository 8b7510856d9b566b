//! Requests that are handed over must do just what they do on the socket.

use wayland_protocols::wp::presentation_time::client::wp_presentation::WpPresentation;
use wsitrace_tap::host::Host;
use wsitrace_traces::wire;

use super::prelude::*;

const DESTROY: u16 = 0;
const ATTACH: u16 = 1;
const DAMAGE: u16 = 2;
const COMMIT: u16 = 6;
const SET_BUFFER_SCALE: u16 = 8;
const OFFSET: u16 = 10;

/// A window that shows `buffers[0]`, and a surface that is too old for `OFFSET`.
struct Scene {
    rig: Rig,
    client: Client,
    window: Window,
    surface: u32,
    old_surface: u32,
    buffers: [u32; 2],
}

impl Scene {
    fn new() -> Self {
        // Presentation feedback needs the real clock. At this rate no refresh comes in between.
        let rig = Rig::with(|config| (config.clock, config.refresh_hz) = (Clock::Real, Some(1.0)));
        let client = rig.client();
        let window = client.window(8, 8, RED);
        let buffers = [client.draw(&window.surface, 8, 8, RED), client.buffer(8, 8, BLUE)];
        let old = client.bind_version::<wl_compositor::WlCompositor>(4);
        let old_surface = old.create_surface(&client.queue, ()).id().protocol_id();
        client.sync();
        rig.act(Action::Hide);
        client.sync();
        let surface = window.surface.id().protocol_id();
        let buffers = buffers.map(|buffer| buffer.id().protocol_id());
        Self { rig, client, window, surface, old_surface, buffers }
    }

    /// The next frame is then answered with `discarded` before its release.
    fn ask_for_feedback(&self) {
        let presentation = self.client.bind::<WpPresentation>();
        presentation.feedback(&self.window.surface, &self.client.queue, ());
        self.client.commit(&self.window.surface);
    }

    fn frame(&self, buffer: u32) -> Vec<u8> {
        let request = |opcode, args: &[u32]| wire::encode(self.surface, opcode, args);
        [request(ATTACH, &[buffer, 0, 0]), request(DAMAGE, &[0, 0, 8, 8]), request(COMMIT, &[])]
            .concat()
    }
}

/// Gives how many bytes were left for the socket, and the events, which both ways must agree on.
#[track_caller]
fn both_ways(requests: impl Fn(&Scene) -> Vec<u8>) -> (usize, Vec<u8>) {
    let [by_socket, handed_over] = [false, true].map(|hands_over| {
        let scene = Scene::new();
        let requests = requests(&scene);
        let (taken, events) = scene.client.send_raw(&requests, hands_over);
        let mut story = scene.rig.story(0);
        story.retain(|line| line != "refresh");
        (requests.len() - taken, events, story)
    });
    assert_eq!((&handed_over.1, &handed_over.2), (&by_socket.1, &by_socket.2));
    (handed_over.0, handed_over.1)
}

fn release(buffer: u32) -> Vec<u8> {
    wire::encode(buffer, 0, &[])
}

#[test]
fn frames_and_their_releases_need_no_socket() {
    let scene = Scene::new();
    let [first, second] = scene.buffers;
    let frames = [second, first, 0].map(|buffer| scene.frame(buffer)).concat();
    let (left, events) = both_ways(|_| frames.clone());
    assert_eq!(left, 0);
    assert!(events.starts_with(&[first, second, first].map(release).concat()));

    let mut gathered = Vec::new();
    scene.rig.desktop().take(1, &scene.frame(second), &mut gathered);
    assert_eq!(gathered, release(first));
}

#[test]
fn many_releases_behind_an_event_do_not_fill_the_socket() {
    let (_, events) = both_ways(|scene| {
        scene.ask_for_feedback();
        let frames = (1..400).flat_map(|number| scene.frame(scene.buffers[number % 2]));
        Vec::from_iter(frames.chain(scene.frame(999)))
    });
    assert!(String::from_utf8_lossy(&events).contains("999"), "the error was lost");
}

#[test]
fn a_release_overtakes_no_event() {
    let (left, events) = both_ways(|scene| {
        scene.ask_for_feedback();
        scene.frame(scene.buffers[1])
    });
    let release = release(Scene::new().buffers[0]);
    assert!(left == 0 && events.len() > release.len() && events.ends_with(&release));
}

#[test]
fn a_destroyed_buffer_gets_no_release() {
    let (_, events) = both_ways(|scene| {
        scene.client.send_raw(&wire::encode(scene.buffers[0], DESTROY, &[]), false);
        scene.frame(scene.buffers[1])
    });
    assert!(events.is_empty(), "{events:?}");
}

#[test]
fn mistakes_get_the_same_errors() {
    let mistakes: [fn(&Scene) -> Vec<u8>; 5] = [
        |scene| scene.frame(999),
        |scene| scene.frame(scene.old_surface),
        |scene| wire::encode(scene.old_surface, OFFSET, &[0, 0]),
        |scene| wire::encode(scene.surface, SET_BUFFER_SCALE, &[0]),
        |scene| wire::encode(scene.surface, DESTROY, &[]),
    ];
    for mistake in mistakes {
        let (_, events) =
            both_ways(|scene| [mistake(scene), scene.frame(scene.buffers[1])].concat());
        assert_eq!((wire::word(&events, 0), wire::opcode(&events)), (1, 0), "{events:?}");
    }
}
