//! Toplevels, popups and decorations.

use wayland_protocols::xdg::decoration::zv1::client::{
    zxdg_decoration_manager_v1::ZxdgDecorationManagerV1, zxdg_toplevel_decoration_v1 as decoration,
};

use super::prelude::*;

#[test]
fn a_new_window_gets_one_configure_and_takes_the_focus() {
    let client = Rig::new().client();
    let (first, second) = (client.window(10, 10, RED), client.toplevel());
    assert!(client.heard(&second.toplevel).is_empty());
    second.surface.commit();
    client.ack(&second.xdg);
    client.draw(&second.surface, 10, 10, GREEN);
    assert_eq!(client.heard(&second.toplevel), ["WmCapabilities", "ConfigureBounds", "Configure"]);
    assert_eq!(client.configures(&first), ["0x0"]);
    second.toplevel.destroy();
    assert_eq!(client.configures(&first), ["0x0 Activated"]);
}

#[test]
fn a_window_can_be_mapped_again_also_with_a_new_xdg_surface() {
    let rig = Rig::new();
    let client = rig.client();
    let Window { surface, wm_base, mut xdg, toplevel } = client.window(10, 10, RED);
    for renews in [false, true] {
        surface.attach(None, 0, 0);
        surface.commit();
        assert!(client.heard(&xdg).is_empty());
        assert_eq!(rig.shows([(5, 5)]), [BLACK]);
        if renews {
            toplevel.destroy();
            xdg.destroy();
            xdg = wm_base.get_xdg_surface(&surface, &client.queue, ());
            xdg.get_toplevel(&client.queue, ());
        }
        surface.commit();
        client.ack(&xdg);
        client.draw(&surface, 10, 10, GREEN);
        assert_eq!(rig.shows([(5, 5)]), [GREEN]);
    }
}

#[test]
fn a_configure_that_crossed_an_unmap_can_still_be_acked() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.act(Action::Resize { size: [20, 20] });
    window.surface.attach(None, 0, 0);
    window.surface.commit();
    client.ack(&window.xdg);
    client.sync();
}

#[test]
fn a_state_binds_only_once_it_is_acked_and_older_configures_may_be_skipped() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.act(Action::Maximize);
    client.draw(&window.surface, 10, 10, RED);
    rig.act(Action::Fullscreen);
    client.ack(&window.xdg);
    client.draw(&window.surface, 20, 20, GREEN);
    assert_eq!(rig.shows([(5, 5), (90, 40), (109, 59)]), [BLACK, GREEN, GREEN]);
}

#[test]
fn the_geometry_and_not_the_shadow_is_placed_and_measured() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(10, 10, RED);
    rig.act(Action::Maximize);
    client.ack(&window.xdg);
    window.xdg.set_window_geometry(5, 5, 200, 100);
    let (buffer, _) = client.painted(210, 110, |x, y| if x.min(y) < 5 { BLUE } else { GREEN });
    client.present(&window.surface, &buffer);
    client.sync();
    assert_eq!(rig.shows([(0, 0)]), [GREEN]);
}

#[test]
fn a_dialog_stays_above_its_parent() {
    let rig = Rig::new();
    let client = rig.client();
    let (parent, dialog) = (client.window(50, 50, RED), client.window(50, 50, GREEN));
    let click_parent = || {
        client.sync();
        rig.point_at(5.0, 5.0);
        rig.button(None);
        rig.shows([(40, 40)])
    };
    dialog.toplevel.set_parent(Some(&parent.toplevel));
    assert_eq!(click_parent(), [GREEN]);
    dialog.toplevel.set_parent(None);
    assert_eq!(click_parent(), [RED]);
}

#[test]
fn a_popup_slides_onto_the_output_and_moves_once_a_reposition_is_committed() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(200, 100, RED);
    let positioner = client.positioner(190, 10);
    positioner.set_constraint_adjustment(xdg_positioner::ConstraintAdjustment::SlideX);
    let menu = client.popup(&window.xdg, &positioner);
    client.map_popup(&menu, GREEN);
    assert!(matches!(
        client.events(&menu.popup)[..],
        [xdg_popup::Event::Configure { x: 180, y: 10, width: 20, height: 20 }]
    ));
    menu.popup.reposition(&client.positioner(50, 50), 7);
    assert!(matches!(client.events(&menu.popup)[0], xdg_popup::Event::Repositioned { token: 7 }));
    assert_eq!(rig.shows([(180, 10), (50, 50)]), [GREEN, RED]);
    client.ack(&menu.xdg);
    client.commit(&menu.surface);
    assert_eq!(rig.shows([(180, 10), (50, 50)]), [RED, GREEN]);
}

#[test]
fn a_grab_takes_the_keyboard_until_a_click_outside() {
    let rig = Rig::new();
    let client = rig.client();
    let (window, seat) = (client.window(50, 50, RED), client.bind::<wl_seat::WlSeat>());
    let keyboard = seat.get_keyboard(&client.queue, ());
    let focus = || {
        client.events(&keyboard).into_iter().rev().find_map(|event| match event {
            wl_keyboard::Event::Enter { surface, .. } => Some(surface),
            _ => None,
        })
    };
    let menu = client.popup(&window.xdg, &client.positioner(10, 10));
    menu.popup.grab(&seat, 0);
    client.map_popup(&menu, GREEN);
    assert_eq!(focus(), Some(menu.surface.clone()));
    for (x, heard) in [(5.0, "Configure"), (150.0, "PopupDone")] {
        rig.point_at(x, 5.0);
        rig.button(None);
        assert_eq!(client.heard(&menu.popup), [heard]);
    }
    assert_eq!(focus(), Some(window.surface));
    // The client may draw again before it hears of the dismissal.
    client.draw(&menu.surface, 20, 20, GREEN);
    client.sync();
    assert_eq!(rig.shows([(15, 15)]), [RED]);
}

#[test]
fn a_window_gets_the_decoration_mode_that_it_asks_for() {
    let client = Rig::new().client();
    let window = client.toplevel();
    let object = client.bind::<ZxdgDecorationManagerV1>().get_toplevel_decoration(
        &window.toplevel,
        &client.queue,
        (),
    );
    let heard = || match client.events(&object)[..] {
        [decoration::Event::Configure { mode }] => mode.into_result().ok(),
        _ => None,
    };
    object.set_mode(decoration::Mode::ServerSide);
    assert_eq!(heard(), None);
    window.surface.commit();
    assert_eq!(heard(), Some(decoration::Mode::ServerSide));
    object.unset_mode();
    assert_eq!(heard(), Some(decoration::Mode::ClientSide));
}

#[test]
fn a_dialog_rises_above_its_new_parent_and_later_brings_it_along() {
    let rig = Rig::new();
    let client = rig.client();
    let (dialog, parent) = (client.window(50, 50, GREEN), client.window(50, 50, RED));
    dialog.toplevel.set_parent(Some(&parent.toplevel));
    client.sync();
    assert_eq!(rig.shows([(40, 40)]), [GREEN]);
    client.window(30, 30, BLUE);
    rig.point_at(5.0, 5.0);
    rig.button(None);
    assert_eq!(rig.shows([(40, 40), (70, 70)]), [GREEN, RED]);
}

#[test]
fn nothing_shows_around_a_fullscreen_window() {
    let rig = Rig::new();
    let client = rig.client();
    client.window(50, 50, RED);
    let window = client.window(20, 20, GREEN);
    window.toplevel.set_fullscreen(None);
    client.ack(&window.xdg);
    client.commit(&window.surface);
    assert_eq!(rig.shows([(5, 5), (100, 50)]), [BLACK, GREEN]);
}

#[test]
fn the_newest_popup_is_on_top_whoever_its_parent_is() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(50, 50, BLACK);
    let open = |parent, color| {
        let popup = client.popup(parent, &client.positioner(0, 0));
        client.map_popup(&popup, color);
        popup
    };
    let first = open(&window.xdg, RED);
    open(&window.xdg, GREEN);
    open(&first.xdg, BLUE);
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
}

#[test]
fn a_frame_shows_whichever_parts_of_idle_windows_have_changed_from_the_bottom_up() {
    let rig = Rig::new();
    let client = rig.client();
    let windows = Vec::from_iter((0..300).map(|_| client.window(50, 50, BLACK)));
    let popup = client.popup(&windows[100].xdg, &client.positioner(0, 0));
    client.map_popup(&popup, RED);
    let (child, role) = client.subsurface(&windows[200].surface);
    role.set_desync();
    client.draw(&child, 10, 10, GREEN);
    client.commit(&windows[200].surface);
    rig.refresh();

    let start = rig.begin_story();
    client.draw(&windows[299].surface, 50, 50, BLUE);
    client.draw(&child, 10, 10, BLUE);
    client.draw(&popup.surface, 10, 10, BLUE);
    client.draw(&windows[0].surface, 50, 50, BLUE);
    rig.notes();
    rig.refresh();
    assert_eq!(rig.story(start), ["refresh", "shown 4", "shown 3", "shown 2", "shown 1"]);
}

#[test]
fn size_limits_wait_for_their_commit() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(50, 50, RED);
    window.toplevel.set_max_size(60, 60);
    client.sync();
    rig.act(Action::Resize { size: [90, 90] });
    assert_eq!(client.configures(&window), ["90x90 Activated"]);
}
