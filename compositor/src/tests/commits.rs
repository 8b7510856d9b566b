//! What becomes of commits and their buffers.

use std::os::unix::fs::FileExt;

use super::prelude::*;

fn shown_window(rig: &Rig) -> (Client, Window, u64) {
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.refresh();
    (client, window, rig.begin_story())
}

#[test]
fn a_buffer_is_shown_once_or_discarded() {
    let rig = Rig::new();
    let (client, window, start) = shown_window(&rig);
    let replaced = client.draw(&window.surface, 10, 10, GREEN);
    let kept = client.draw(&window.surface, 10, 10, BLUE);
    client.commit(&window.surface);
    rig.act(Action::Refresh { count: 2 });
    assert_eq!(
        rig.story(start),
        ["applied 1", "applied 2", "discarded 1", "applied 3", "refresh", "shown 2", "refresh"]
    );
    assert_eq!(client.heard(&replaced), ["Release"]);
    assert!(client.heard(&kept).is_empty());
}

#[test]
fn a_buffer_that_is_committed_again_is_released_once_at_the_end() {
    let rig = Rig::new();
    let (client, window, _) = shown_window(&rig);
    let buffer = client.draw(&window.surface, 10, 10, GREEN);
    client.present(&window.surface, &buffer);
    assert!(client.heard(&buffer).is_empty());
    client.draw(&window.surface, 10, 10, BLUE);
    assert_eq!(client.heard(&buffer), ["Release"]);
}

#[test]
fn a_buffer_that_was_attached_but_never_committed_is_not_released() {
    let client = Rig::new().client();
    let (surface, buffer) = (client.surface(), client.buffer(4, 4, RED));
    surface.attach(Some(&buffer), 0, 0);
    surface.destroy();
    assert!(client.heard(&buffer).is_empty());
}

#[test]
fn destroying_a_surface_discards_and_releases_its_buffer() {
    let rig = Rig::new();
    let (client, window, start) = shown_window(&rig);
    let buffer = client.draw(&window.surface, 10, 10, GREEN);
    window.toplevel.destroy();
    window.xdg.destroy();
    window.surface.destroy();
    assert_eq!(client.heard(&buffer), ["Release"]);
    assert_eq!(rig.story(start), ["applied 1", "discarded 1"]);
}

#[test]
fn held_buffers_come_back_when_they_are_released() {
    let rig = Rig::new();
    let (client, window, _) = shown_window(&rig);
    rig.act(Action::HoldBuffers);
    let buffers = [RED, GREEN, BLUE].map(|color| client.draw(&window.surface, 10, 10, color));
    assert_eq!(buffers.each_ref().map(|buffer| client.heard(buffer).len()), [0, 0, 0]);
    rig.act(Action::ReleaseBuffers);
    assert_eq!(buffers.each_ref().map(|buffer| client.heard(buffer).len()), [1, 1, 0]);
    client.draw(&window.surface, 10, 10, RED);
    assert_eq!(client.heard(&buffers[2]), ["Release"]);
}

#[test]
fn a_write_to_a_buffer_in_use_is_noticed() {
    for scribbles in [false, true] {
        let rig = Rig::with(|config| config.check_buffers = true);
        let (client, start) = (rig.client(), rig.begin_story());
        let (surface, (buffer, file)) = (client.surface(), client.painted(4, 4, |_, _| RED));
        client.present(&surface, &buffer);
        if scribbles {
            file.write_all_at(&[1], 60).unwrap();
        }
        client.draw(&surface, 4, 4, GREEN);
        assert_eq!(rig.story(start).last().unwrap(), &format!("changed 1 {scribbles}"));
    }
}

#[test]
fn frame_callbacks_come_with_the_refresh_even_when_covered() {
    let rig = Rig::new();
    let (client, covered, _) = shown_window(&rig);
    let cover = client.window(200, 100, GREEN);
    cover.toplevel.set_maximized();
    client.ack(&cover.xdg);
    client.commit(&cover.surface);
    let callback = covered.surface.frame(&client.queue, ());
    client.commit(&covered.surface);
    assert!(client.heard(&callback).is_empty());
    assert_eq!(rig.shows([(0, 0)]), [GREEN]);
    assert_eq!(client.heard(&callback), ["Done"]);
}

#[test]
fn a_surface_without_a_role_is_never_shown() {
    let rig = Rig::new();
    let client = rig.client();
    let surface = client.surface();
    let callback = surface.frame(&client.queue, ());
    client.draw(&surface, 10, 10, RED);
    assert_eq!(rig.shows([(0, 0)]), [BLACK]);
    assert!(client.heard(&callback).is_empty());
    assert_eq!(rig.story(0), ["applied 1", "refresh"]);
}

#[test]
fn a_mapped_surface_is_on_the_output() {
    let client = Rig::new().client();
    client.bind::<wl_output::WlOutput>();
    let window = client.window(10, 10, RED);
    assert_eq!(client.heard(&window.surface), ["Enter"]);
    window.surface.attach(None, 0, 0);
    window.surface.commit();
    assert_eq!(client.heard(&window.surface), ["Leave"]);
}

#[test]
fn shm_formats_come_in_one_order() {
    use wl_shm::Format::{Abgr8888, Argb8888, Xbgr8888, Xrgb8888};
    let client = Rig::new().client();
    let heard = format!("{:?}", client.events(&client.bind::<wl_shm::WlShm>()));
    let expected = [Argb8888, Xrgb8888, Abgr8888, Xbgr8888]
        .map(|format| wl_shm::Event::Format { format: WEnum::Value(format) });
    assert_eq!(heard, format!("{expected:?}"));
}

#[test]
fn notes_name_a_commit_by_its_label() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.refresh();
    rig.notes();
    window.surface.damage(1, 7, i32::MIN, i32::MIN);
    client.draw(&window.surface, 10, 10, GREEN);
    assert_eq!(rig.story(1 << 32), ["applied 7"]);
}
