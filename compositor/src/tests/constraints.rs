//! Locking and confining the pointer.

use wayland_protocols::wp::pointer_constraints::zv1::client::zwp_locked_pointer_v1::ZwpLockedPointerV1;
use wayland_protocols::wp::pointer_constraints::zv1::client::zwp_pointer_constraints_v1::{
    Lifetime, ZwpPointerConstraintsV1,
};
use wayland_protocols::wp::relative_pointer::zv1::client::{
    zwp_relative_pointer_manager_v1::ZwpRelativePointerManagerV1, zwp_relative_pointer_v1,
};

use super::input::Desk;
use super::prelude::*;

#[test]
fn a_locked_pointer_gives_only_relative_motion() {
    let desk = Desk::new();
    let Desk { rig, client, window, pointer, .. } = &desk;
    rig.point_at(10.0, 10.0);
    let relative = client.bind::<ZwpRelativePointerManagerV1>().get_relative_pointer(
        pointer,
        &client.queue,
        (),
    );
    let constraints = client.bind::<ZwpPointerConstraintsV1>();
    let lock = constraints.lock_pointer(
        &window.surface,
        pointer,
        None,
        Lifetime::Oneshot,
        &client.queue,
        (),
    );
    assert_eq!(client.heard(&lock), ["Locked"]);
    rig.act(Action::PointerMove { to: [90.0, 10.0] });
    assert_eq!(desk.pointer_events(), ["enter 10,10"]);
    assert!(matches!(
        client.events(&relative)[..],
        [zwp_relative_pointer_v1::Event::RelativeMotion { dx: 80.0, dy: 0.0, .. }]
    ));

    lock.set_cursor_position_hint(20.0, 20.0);
    window.surface.commit();
    lock.destroy();
    client.sync();
    rig.desktop().pointer_by((1.0, 0.0).into(), (1.0, 0.0).into());
    assert_eq!(desk.pointer_events(), ["motion 20,20", "motion 21,20"]);
}

#[test]
fn a_confined_pointer_stays_in_its_region_while_the_window_is_active() {
    let desk = Desk::new();
    let Desk { rig, client, window, pointer, .. } = &desk;
    rig.point_at(10.0, 10.0);
    let (constraints, region) =
        (client.bind::<ZwpPointerConstraintsV1>(), client.region(0, 0, 20, 20));
    let confinement = constraints.confine_pointer(
        &window.surface,
        pointer,
        Some(&region),
        Lifetime::Persistent,
        &client.queue,
        (),
    );
    client.sync();
    rig.point_at(90.0, 15.0);
    assert_eq!(desk.pointer_events(), ["enter 10,10", "motion 19,15"]);
    client.window(10, 10, GREEN);
    assert_eq!(client.heard(&confinement), ["Confined", "Unconfined"]);
}

/// A lock that holds at 10,10.
fn lock(
    Desk { rig, client, window, pointer, .. }: &Desk,
    lifetime: Lifetime,
) -> ZwpLockedPointerV1 {
    rig.point_at(10.0, 10.0);
    let constraints = client.bind::<ZwpPointerConstraintsV1>();
    let lock =
        constraints.lock_pointer(&window.surface, pointer, None, lifetime, &client.queue, ());
    assert_eq!(client.heard(&lock), ["Locked"]);
    lock
}

#[test]
fn a_lock_ends_while_its_window_is_hidden() {
    let desk = Desk::new();
    let lock = lock(&desk, Lifetime::Persistent);
    desk.rig.act(Action::Hide);
    assert_eq!(desk.client.heard(&lock), ["Unlocked"]);
    desk.rig.act(Action::Show);
    assert_eq!(desk.client.heard(&lock), ["Locked"]);
}

#[test]
fn a_region_takes_effect_with_its_commit() {
    let desk = Desk::new();
    let lock = lock(&desk, Lifetime::Oneshot);
    lock.set_region(Some(&desk.client.region(20, 20, 5, 5)));
    assert!(desk.client.heard(&lock).is_empty());
    desk.window.surface.commit();
    assert_eq!(desk.client.heard(&lock), ["Unlocked"]);
}

#[test]
fn destroying_a_spent_lock_leaves_its_successor_alone() {
    let desk = Desk::new();
    let spent = lock(&desk, Lifetime::Oneshot);
    desk.rig.act(Action::Hide);
    desk.rig.act(Action::Show);
    lock(&desk, Lifetime::Oneshot);
    spent.destroy();
    desk.pointer_events();
    desk.rig.point_at(30.0, 30.0);
    assert!(desk.pointer_events().is_empty());
}
