//! What ends up on the output.

use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wl_output::Transform;

use super::prelude::*;

const WHITE: u32 = 0xffff_ffff;

/// 40×20, with quarters of red and green above blue and white.
fn quarters(client: &Client) -> wl_buffer::WlBuffer {
    client.painted(40, 20, |x, y| [[RED, GREEN], [BLUE, WHITE]][y as usize / 10][x as usize / 20]).0
}

#[test]
fn the_first_window_is_at_the_corner_and_the_next_is_above_it() {
    let rig = Rig::new();
    let client = rig.client();
    client.window(50, 50, RED);
    client.window(50, 50, GREEN);
    assert_eq!(
        rig.shows([(0, 0), (31, 31), (32, 32), (81, 81), (82, 82)]),
        [RED, RED, GREEN, GREEN, BLACK]
    );
}

#[test]
fn translucent_pixels_are_blended() {
    let rig = Rig::new();
    let client = rig.client();
    client.window(50, 50, RED);
    client.window(50, 50, 0x8000_8000);
    assert_eq!(rig.shows([(40, 40)]), [0xff7f_8000]);
}

#[test]
fn every_buffer_transform_is_undone() {
    // The client has applied the transform: a flip about the vertical axis, then a turn to the left.
    for (transform, upright, expected) in [
        (Transform::Normal, true, [RED, GREEN, BLUE]),
        (Transform::_90, false, [BLUE, RED, WHITE]),
        (Transform::_180, true, [WHITE, BLUE, GREEN]),
        (Transform::_270, false, [GREEN, WHITE, RED]),
        (Transform::Flipped, true, [GREEN, RED, WHITE]),
        (Transform::Flipped90, false, [RED, BLUE, GREEN]),
        (Transform::Flipped180, true, [BLUE, WHITE, RED]),
        (Transform::Flipped270, false, [WHITE, GREEN, BLUE]),
    ] {
        let rig = Rig::new();
        let client = rig.client();
        let window = client.window(1, 1, BLACK);
        window.surface.set_buffer_transform(transform);
        client.present(&window.surface, &quarters(&client));
        let (right, bottom) = if upright { (37, 17) } else { (17, 37) };
        assert_eq!(rig.shows([(2, 2), (right, 2), (2, bottom)]), expected, "{transform:?}");
    }
}

#[test]
fn a_crop_and_damage_follow_every_transform() {
    for transform in (0..8).map(|value| Transform::try_from(value).unwrap()) {
        let rig = Rig::new();
        let client = rig.client();
        let window = client.window(1, 1, BLACK);
        window.surface.set_buffer_transform(transform);
        client.draw(&window.surface, 40, 20, BLACK);
        rig.refresh();
        window.surface.attach(Some(&quarters(&client)), 0, 0);
        window.surface.damage(0, 0, 8, 8);
        client.commit(&window.surface);
        let [corner, undamaged] = rig.shows([(2, 2), (15, 15)]);
        assert_eq!((corner == BLACK, undamaged), (false, BLACK), "{transform:?}");

        let viewport =
            client.bind::<WpViewporter>().get_viewport(&window.surface, &client.queue, ());
        viewport.set_source(0.0, 0.0, 8.0, 8.0);
        client.commit(&window.surface);
        assert_eq!(rig.shows([(2, 2), (9, 9)]), [corner, BLACK], "{transform:?}");
    }
}

#[test]
fn a_new_scale_applies_without_a_new_buffer() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(40, 40, RED);
    assert_eq!(rig.shows([(30, 30)]), [RED]);
    window.surface.set_buffer_scale(2);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(15, 15), (30, 30)]), [RED, BLACK]);
    rig.act(Action::Scale { scale: 2.0 });
    assert_eq!(rig.shows([(39, 39), (40, 40)]), [RED, BLACK]);
}

#[test]
fn a_viewport_crops_and_stretches_until_it_is_destroyed() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(1, 1, BLACK);
    let viewport = client.bind::<WpViewporter>().get_viewport(&window.surface, &client.queue, ());
    viewport.set_source(20.0, 0.0, 20.0, 20.0);
    viewport.set_destination(100, 80);
    client.present(&window.surface, &quarters(&client));
    assert_eq!(rig.shows([(10, 10), (90, 70), (101, 70)]), [GREEN, WHITE, BLACK]);
    viewport.destroy();
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5), (90, 70)]), [RED, BLACK]);
}

#[test]
fn a_stretched_buffer_fills_its_surface_to_the_edge() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(1, 1, BLACK);
    client
        .bind::<WpViewporter>()
        .get_viewport(&window.surface, &client.queue, ())
        .set_destination(100, 80);
    client.draw(&window.surface, 1, 1, GREEN);
    assert_eq!(rig.shows([(0, 0), (50, 40), (99, 79), (100, 80)]), [GREEN, GREEN, GREEN, BLACK]);
}

#[test]
fn only_damage_is_redrawn_and_that_of_a_discarded_commit_counts() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(100, 100, RED);
    rig.refresh();
    for corner in [0, 10] {
        window.surface.attach(Some(&client.buffer(100, 100, GREEN)), 0, 0);
        window.surface.damage_buffer(corner, corner, 10, 10);
        client.commit(&window.surface);
    }
    assert_eq!(rig.shows([(5, 5), (15, 15), (90, 90)]), [GREEN, GREEN, RED]);
}

#[test]
fn the_last_committed_picture_has_a_queued_buffer_of_a_window_that_has_gone() {
    for tidies_up in [true, false] {
        let rig = Rig::with(|config| config.keep_last_picture = true);
        let client = rig.client();
        let window = client.window(20, 20, RED);
        let fifo = client.bind::<WpFifoManagerV1>().get_fifo(&window.surface, &client.queue, ());
        for color in [GREEN, BLUE] {
            fifo.set_barrier();
            fifo.wait_barrier();
            client.draw(&window.surface, 20, 20, color).destroy();
        }
        assert_eq!(rig.pixels(Moment::LastCommitted, [(5, 5)]), [BLUE]);
        if tidies_up {
            window.toplevel.destroy();
            window.xdg.destroy();
            window.surface.destroy();
        }
        client.exit();
        assert_eq!(rig.shows([(5, 5)]), [BLACK]);
        assert_eq!(rig.pixels(Moment::LastCommitted, [(5, 5), (25, 5)]), [BLUE, BLACK]);
    }
}

#[test]
fn the_last_shown_picture_waits_for_a_refresh() {
    let rig = Rig::new();
    rig.client().window(20, 20, RED);
    assert_eq!(rig.pixels(Moment::LastShown, [(5, 5)]), [BLACK]);
    assert_eq!(rig.pixels(Moment::LastCommitted, [(5, 5)]), [RED]);
}

#[test]
fn a_buffer_whose_rows_are_not_aligned_is_shown() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(1, 1, BLACK);
    let (_, file) = client.painted(4, 4, |_, _| 0);
    file.write_all_at(&GREEN.to_le_bytes(), 1).unwrap();
    file.write_all_at(&BLUE.to_le_bytes(), 6).unwrap();
    let pool = client.bind::<wl_shm::WlShm>().create_pool(file.as_fd(), 64, &client.queue, ());
    let buffer = pool.create_buffer(1, 1, 2, 5, wl_shm::Format::Argb8888, &client.queue, ());
    client.present(&window.surface, &buffer);
    assert_eq!(rig.shows([(0, 0), (0, 1)]), [GREEN, BLUE]);
}

#[test]
fn an_output_that_has_drawn_nothing_still_gives_a_screenshot() {
    let rig = Rig::with(|config| config.draws_every_frame = false);
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.refresh();
    // With no damage, a desktop would go on showing the first buffer. This one never read it.
    window.surface.attach(Some(&client.buffer(10, 10, GREEN)), 0, 0);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
}
