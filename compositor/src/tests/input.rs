//! Pointer, keyboard and clipboard.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;

use wayland_protocols::wp::cursor_shape::v1::client::{
    wp_cursor_shape_device_v1::Shape, wp_cursor_shape_manager_v1::WpCursorShapeManagerV1,
};

use super::prelude::*;

pub struct Desk {
    pub rig: Rig,
    pub client: Client,
    pub window: Window,
    seat: wl_seat::WlSeat,
    pub pointer: wl_pointer::WlPointer,
}

impl Desk {
    /// A 50×50 window at the corner.
    pub fn new() -> Self {
        let rig = Rig::new();
        let client = rig.client();
        let seat = client.bind::<wl_seat::WlSeat>();
        let pointer = seat.get_pointer(&client.queue, ());
        let window = client.window(50, 50, RED);
        Self { rig, client, window, seat, pointer }
    }

    pub fn pointer_events(&self) -> Vec<String> {
        use wl_pointer::Event::{Button, Enter, Leave, Motion};
        let describe = |event| match event {
            Enter { surface_x, surface_y, .. } => Some(format!("enter {surface_x},{surface_y}")),
            Motion { surface_x, surface_y, .. } => Some(format!("motion {surface_x},{surface_y}")),
            Button { button, state, .. } => Some(format!("{button:#x} {}", u32::from(state))),
            Leave { .. } => Some("leave".into()),
            _ => None,
        };
        self.client.events(&self.pointer).into_iter().filter_map(describe).collect()
    }

    /// The serial of the last enter or button event.
    fn serial(&self) -> u32 {
        let serial = |event| match event {
            wl_pointer::Event::Enter { serial, .. } | wl_pointer::Event::Button { serial, .. } => {
                Some(serial)
            }
            _ => None,
        };
        self.client.events(&self.pointer).into_iter().rev().find_map(serial).unwrap()
    }

    fn press_at(&self, x: f64, y: f64) -> u32 {
        self.rig.point_at(x, y);
        self.rig.button(Some(true));
        self.serial()
    }
}

#[test]
fn the_pointer_is_nowhere_until_it_moves_relative_to_the_top_window() {
    let desk = Desk::new();
    desk.client.window(20, 20, GREEN);
    assert!(desk.pointer_events().is_empty());
    desk.rig.act(Action::PointerMove { to: [3.0, 4.5] });
    desk.rig.button(None);
    assert_eq!(desk.pointer_events(), ["enter 3,4.5", "0x110 1", "0x110 0"]);
}

#[test]
fn a_held_button_keeps_the_pointer_on_its_surface() {
    let desk = Desk::new();
    desk.press_at(5.0, 5.0);
    desk.rig.point_at(90.0, 5.0);
    desk.rig.button(Some(false));
    assert_eq!(desk.pointer_events(), ["motion 90,5", "0x110 0", "leave"]);
}

#[test]
fn the_pointer_follows_a_change_of_input_region() {
    let desk = Desk::new();
    desk.rig.point_at(30.0, 30.0);
    desk.window.surface.set_input_region(Some(&desk.client.region(0, 0, 10, 10)));
    assert_eq!(desk.pointer_events(), ["enter 30,30"]);
    desk.window.surface.commit();
    assert_eq!(desk.pointer_events(), ["leave"]);
}

#[test]
fn a_pointer_that_is_made_late_hears_where_it_is() {
    let desk = Desk::new();
    desk.rig.point_at(5.0, 5.0);
    assert_eq!(
        desk.client.heard(&desk.seat.get_pointer(&desk.client.queue, ())),
        ["Enter", "Frame"]
    );
}

#[test]
fn keys_go_to_the_top_window_and_do_not_repeat_a_press() {
    let desk = Desk::new();
    let keyboard = desk.seat.get_keyboard(&desk.client.queue, ());
    assert_eq!(desk.client.heard(&keyboard), ["Keymap", "RepeatInfo", "Enter", "Modifiers"]);
    desk.rig.act(Action::Key { code: 30, pressed: Some(true) });
    desk.rig.act(Action::Key { code: 30, pressed: None });
    use wl_keyboard::Event::Key;
    assert!(matches!(
        desk.client.events(&keyboard)[..],
        [Key { key: 30, .. }, Key { key: 30, .. }]
    ));
    let other = desk.rig.client();
    other.window(10, 10, GREEN);
    desk.rig.act(Action::Key { code: 30, pressed: None });
    assert_eq!(desk.client.heard(&keyboard), ["Leave"]);
}

#[test]
fn a_window_is_moved_only_with_the_serial_of_the_press() {
    for (error, expected) in [(1, [RED, BLACK]), (0, [BLACK, RED])] {
        let desk = Desk::new();
        desk.window.toplevel._move(&desk.seat, desk.press_at(5.0, 5.0) + error);
        desk.client.sync();
        desk.rig.point_at(105.0, 5.0);
        desk.rig.button(Some(false));
        desk.rig.point_at(0.0, 0.0);
        assert_eq!(desk.rig.shows([(0, 0), (100, 0)]), expected);
    }
}

#[test]
fn resizing_by_the_left_edge_keeps_the_right_one_in_place() {
    let desk = Desk::new();
    let Desk { rig, client, window, seat, .. } = &desk;
    window.toplevel.resize(seat, desk.press_at(0.0, 5.0), xdg_toplevel::ResizeEdge::Left);
    client.sync();
    rig.point_at(20.0, 9.0);
    rig.button(Some(false));
    assert_eq!(client.configures(window), ["30x50 Resizing Activated", "30x50 Activated"]);
    client.ack(&window.xdg);
    client.draw(&window.surface, 30, 50, GREEN);
    assert_eq!(rig.shows([(19, 0), (20, 0), (49, 0)]), [BLACK, GREEN, GREEN]);
}

#[test]
fn a_cursor_surface_follows_the_pointer_until_a_shape_replaces_it() {
    let desk = Desk::new();
    let Desk { rig, client, pointer, .. } = &desk;
    rig.point_at(10.0, 10.0);
    let (cursor, serial) = (client.surface(), desk.serial());
    pointer.set_cursor(serial, Some(&cursor), 2, 2);
    client.draw(&cursor, 4, 4, BLUE);
    rig.point_at(30.0, 30.0);
    assert_eq!(rig.shows([(10, 10), (28, 28), (32, 32)]), [RED, BLUE, RED]);
    client
        .bind::<WpCursorShapeManagerV1>()
        .get_pointer(pointer, &client.queue, ())
        .set_shape(serial, Shape::Text);
    client.sync();
    assert_eq!(rig.shows([(28, 28)]), [RED]);
    assert_eq!(format!("{:?}", rig.desktop().input.cursor), "Named(Text)");
}

fn data_device(client: &Client) -> (wl_data_device::WlDataDevice, wl_data_source::WlDataSource) {
    let manager = client.bind::<wl_data_device_manager::WlDataDeviceManager>();
    let source = manager.create_data_source(&client.queue, ());
    source.offer("text/plain".into());
    (manager.get_data_device(&client.bind(), &client.queue, ()), source)
}

#[test]
fn the_next_window_can_paste_what_the_last_one_copied() {
    let Desk { rig, client: copier, .. } = Desk::new();
    let (device, source) = data_device(&copier);
    device.set_selection(Some(&source), 0);
    copier.sync();

    let paster = rig.client();
    let (device, _) = data_device(&paster);
    paster.window(10, 10, GREEN);
    let Some(wl_data_device::Event::Selection { id: Some(offer) }) = paster.events(&device).pop()
    else {
        panic!()
    };
    let (mut reader, writer) = std::io::pipe().unwrap();
    offer.receive("text/plain".into(), writer.as_fd());
    paster.sync();
    let Some(wl_data_source::Event::Send { fd, .. }) = copier.events(&source).pop() else {
        panic!()
    };
    File::from(fd).write_all(b"cube").unwrap();
    let mut text = [0; 4];
    reader.read_exact(&mut text).unwrap();
    assert_eq!(&text, b"cube");
}

#[test]
fn dragged_data_shows_its_icon_and_is_dropped_on_another_client() {
    use wl_data_device_manager::DndAction;
    let desk = Desk::new();
    let Desk { rig, client, window, .. } = &desk;
    let receiver = rig.client();
    let (target, _) = data_device(&receiver);
    receiver.window(50, 50, GREEN);
    let ((device, source), icon) = (data_device(client), client.surface());
    source.set_actions(DndAction::Copy);
    device.start_drag(Some(&source), &window.surface, Some(&icon), desk.press_at(5.0, 5.0));
    client.draw(&icon, 4, 4, BLUE);
    rig.point_at(70.0, 70.0);
    assert_eq!(rig.shows([(71, 71)]), [BLUE]);
    let Some(wl_data_device::Event::Enter { id: Some(offer), .. }) = receiver.events(&target).pop()
    else {
        panic!()
    };
    offer.set_actions(DndAction::Copy, DndAction::Copy);
    receiver.sync();
    rig.button(Some(false));
    assert_eq!(receiver.heard(&target)[0], "Drop");
    assert_eq!(rig.shows([(71, 71)]), [GREEN]);
}

/// Presses or releases Ctrl and Alt, as a person would.
fn chord(rig: &Rig, pressed: bool) {
    [29, 56].into_iter().for_each(|code| rig.desktop().user_key(code, pressed));
}

#[test]
fn shortcuts_manage_the_top_window_and_are_kept_from_it() {
    const W: u32 = 17;
    const N: u32 = 49;
    const M: u32 = 50;
    let Desk { rig, client, window, seat, .. } = &Desk::new();
    let keyboard = seat.get_keyboard(&client.queue, ());
    client.window(50, 50, GREEN);
    let tap = |code| [true, false].map(|pressed| rig.desktop().user_key(code, pressed));
    chord(rig, true);
    tap(N);
    assert_eq!(rig.shows([(40, 40)]), [RED]);
    tap(M);
    assert_eq!(client.configures(window).last().unwrap(), "200x100 Maximized Activated");
    tap(W);
    assert_eq!(client.heard(&window.toplevel), ["Close"]);
    let keys = client.heard(&keyboard).into_iter().filter(|name| name == "Key");
    assert_eq!(keys.count(), 2);
}

#[test]
fn a_window_without_a_title_bar_is_dragged_with_ctrl_and_alt() {
    let desk = Desk::new();
    let Desk { rig, client, window, .. } = &desk;
    let drag = |button, from: f64, to: f64| {
        rig.point_at(from, 10.0);
        rig.desktop().user_button(button, true);
        rig.point_at(to, 10.0);
        rig.desktop().user_button(button, false);
    };
    chord(rig, true);
    drag(0x110, 10.0, 110.0);
    assert_eq!(rig.shows([(5, 5), (105, 5)]), [BLACK, RED]);
    drag(0x111, 110.0, 130.0);
    assert_eq!(client.configures(window), ["70x50 Resizing Activated", "70x50 Activated"]);
    assert!(!desk.pointer_events().iter().any(|event| event.starts_with("0x")));
}
