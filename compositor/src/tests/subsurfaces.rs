//! When a subsurface's state takes effect.

use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;

use super::prelude::*;

/// A red window with a green 10×10 child at its corner.
fn family(rig: &Rig) -> (Client, Window, wl_surface::WlSurface, wl_subsurface::WlSubsurface) {
    let client = rig.client();
    let window = client.window(50, 50, RED);
    let (child, role) = client.subsurface(&window.surface);
    client.draw(&child, 10, 10, GREEN);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
    (client, window, child, role)
}

#[test]
fn a_synchronized_commit_waits_for_the_parent() {
    let rig = Rig::new();
    let (client, window, child, _) = family(&rig);
    let start = rig.begin_story();
    client.draw(&child, 10, 10, BLUE);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
    assert_eq!(rig.story(start), ["refresh", "applied 2", "applied 1", "refresh", "shown 1"]);
}

#[test]
fn the_parent_does_not_take_what_the_child_has_not_committed() {
    let rig = Rig::new();
    let (client, window, child, _) = family(&rig);
    child.attach(None, 0, 0);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
}

#[test]
fn a_cached_buffer_that_is_replaced_comes_back() {
    let rig = Rig::new();
    let (client, window, child, _) = family(&rig);
    let replaced = client.draw(&child, 10, 10, BLACK);
    client.draw(&child, 10, 10, BLUE);
    assert_eq!(client.heard(&replaced), ["Release"]);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
}

#[test]
fn desynchronizing_applies_what_was_cached() {
    let rig = Rig::new();
    let (client, _, child, role) = family(&rig);
    client.draw(&child, 10, 10, BLUE);
    role.set_desync();
    client.sync();
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
    client.draw(&child, 10, 10, GREEN);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
}

#[test]
fn position_and_stacking_are_the_parents_state() {
    let rig = Rig::new();
    let (client, window, child, role) = family(&rig);
    role.set_desync();
    role.set_position(45, 0);
    role.place_below(&window.surface);
    client.commit(&child);
    assert_eq!(rig.shows([(5, 5), (47, 5), (52, 5)]), [GREEN, RED, BLACK]);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5), (47, 5), (52, 5)]), [RED, RED, GREEN]);
}

#[test]
fn a_grandchild_is_synchronized_through_its_parent() {
    let rig = Rig::new();
    let (client, window, child, _) = family(&rig);
    let (grandchild, role) = client.subsurface(&child);
    role.set_desync();
    client.draw(&grandchild, 10, 10, BLUE);
    client.commit(&window.surface);
    client.commit(&child);
    assert_eq!(rig.shows([(5, 5)]), [GREEN]);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
}

#[test]
fn a_childs_commit_stays_with_the_parents_that_took_it() {
    let rig = Rig::new();
    let (client, window, child, _) = family(&rig);
    let fifo = client.bind::<WpFifoManagerV1>().get_fifo(&window.surface, &client.queue, ());
    for color in [BLUE, BLACK, GREEN] {
        client.draw(&child, 10, 10, color);
        fifo.set_barrier();
        fifo.wait_barrier();
        client.commit(&window.surface);
    }
    assert_eq!([(); 3].map(|()| rig.shows([(5, 5)])), [[BLUE], [BLACK], [GREEN]]);
}

#[test]
fn destroying_the_role_unmaps_at_once() {
    let rig = Rig::new();
    let (client, _, _, role) = family(&rig);
    role.destroy();
    client.sync();
    assert_eq!(rig.shows([(5, 5)]), [RED]);
}

#[test]
fn an_offset_does_not_move_a_subsurface() {
    let rig = Rig::new();
    let (client, window, child, _role) = family(&rig);
    child.offset(20, 20);
    client.draw(&child, 10, 10, BLUE);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5), (25, 25)]), [BLUE, RED]);
}

#[test]
fn a_surface_leaves_the_output_when_no_part_of_it_is_there() {
    let rig = Rig::new();
    let (client, window, child, role) = family(&rig);
    client.bind::<wl_output::WlOutput>();
    assert_eq!(client.heard(&child), ["Enter"]);
    for (x, heard) in [(200, "Leave"), (199, "Enter")] {
        role.set_position(x, 0);
        window.surface.commit();
        assert_eq!(client.heard(&child), [heard]);
    }
}
