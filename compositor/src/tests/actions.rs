//! What each action makes a client hear.

use wayland_protocols::wp::fractional_scale::v1::client::{
    wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1, wp_fractional_scale_v1,
};

use wsitrace_traces::action::WindowSelector::{Number, Title};

use super::prelude::*;

fn scene() -> (Rig, Client, Window) {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(40, 30, RED);
    (rig, client, window)
}

#[test]
fn each_state_is_configured_and_restore_goes_back() {
    let (rig, client, window) = scene();
    for (action, expected) in [
        (Action::Maximize, "200x100 Maximized Activated"),
        (Action::Fullscreen, "200x100 Fullscreen Activated"),
        (Action::Restore, "40x30 Activated"),
        (Action::Fullscreen, "200x100 Fullscreen Activated"),
        (Action::Resize { size: [64, 48] }, "64x48 Activated"),
        (Action::Hide, "64x48 Activated Suspended"),
        (Action::Show, "64x48 Activated"),
    ] {
        rig.act(action);
        assert_eq!(client.configures(&window), [expected]);
    }
}

#[test]
fn a_resize_respects_the_windows_limits() {
    let (rig, client, window) = scene();
    window.toplevel.set_min_size(50, 0);
    window.toplevel.set_max_size(0, 60);
    client.commit(&window.surface);
    rig.act(Action::Resize { size: [10, 90] });
    assert_eq!(client.configures(&window), ["50x60 Activated"]);
}

#[test]
fn a_window_is_never_given_a_state_that_its_limits_forbid() {
    let (rig, client, window) = scene();
    let limit = |[min, max]: [(i32, i32); 2]| {
        window.toplevel.set_min_size(min.0, min.1);
        window.toplevel.set_max_size(max.0, max.1);
        client.commit(&window.surface);
        [Action::Maximize, Action::Fullscreen].map(|action| rig.try_act(action).is_ok())
    };
    assert_eq!(limit([(40, 30), (40, 30)]), [false, false]);
    assert_eq!(limit([(201, 0), (0, 0)]), [false, false]);
    assert_eq!(limit([(0, 0), (40, 30)]), [false, true]);
    assert_eq!(limit([(150, 0), (0, 0)]), [true, true]);
    rig.act(Action::Scale { scale: 2.0 });
    assert_eq!(client.configures(&window).last().unwrap(), "150x50 Fullscreen Activated");
}

#[test]
fn an_action_can_be_for_one_window() {
    let (rig, client, first) = scene();
    let second = client.window(20, 20, GREEN);
    second.toplevel.set_title("Preferences of App".into());
    let heard = || [&first, &second].map(|window| client.configures(window).join(", "));
    heard();
    let storm = Action::ResizeStorm { from: [10, 10], to: [90, 90], count: 9, interval_ms: 60_000 };
    rig.act(storm.on(Number(1)));
    rig.act(Action::Maximize.on(Title("Preferences".into())));
    assert_eq!(heard(), ["10x10 Resizing", "200x100 Maximized Activated"]);
    assert_eq!(rig.desktop().shell.storms.len(), 1);
    rig.act(Action::Close.on(Number(2)));
    assert_eq!([&first, &second].map(|it| client.heard(&it.toplevel).len()), [0, 1]);
    let refusal = rig.try_act(Action::Close.on(Number(3))).unwrap_err();
    assert_eq!(refusal, "there is no window 3 among 2 open windows");
}

#[test]
fn one_window_can_be_hidden_while_another_gets_frames() {
    let (rig, client, first) = scene();
    let second = client.window(20, 20, GREEN);
    let answered = || {
        let callbacks = [&first, &second].map(|it| it.surface.frame(&client.queue, ()));
        [&first, &second].iter().for_each(|it| client.commit(&it.surface));
        rig.refresh();
        callbacks.map(|callback| !client.heard(&callback).is_empty())
    };
    rig.act(Action::Hide.on(Number(1)));
    assert_eq!(client.configures(&first).last().unwrap(), "0x0 Suspended");
    assert_eq!(answered(), [false, true]);
    assert_eq!(rig.shows([(1, 1), (45, 45)]), [BLACK, GREEN]);
    rig.act(Action::Hide);
    rig.act(Action::Show.on(Number(1)));
    assert_eq!(answered(), [true, false]);
    rig.act(Action::Show);
    assert_eq!(answered(), [true, true]);
}

#[test]
fn a_cursor_or_a_surface_with_no_role_may_have_any_size() {
    let (rig, client, _window) = scene();
    let pointer = client.bind::<wl_seat::WlSeat>().get_pointer(&client.queue, ());
    rig.point_at(1.0, 1.0);
    let wl_pointer::Event::Enter { serial, .. } = client.events(&pointer)[0] else { panic!() };
    let surface = client.surface();
    surface.set_buffer_scale(2);
    client.present(&surface, &client.buffer(25, 25, RED));
    pointer.set_cursor(serial, Some(&surface), 0, 0);
    client.present(&surface, &client.buffer(25, 25, RED));
    rig.refresh();
    assert_eq!(client.error(), None);
}

#[test]
fn a_storm_is_resizing_until_its_last_size() {
    for interval_ms in [0, 1] {
        let (rig, client, window) = scene();
        rig.act(Action::ResizeStorm { from: [10, 90], to: [30, 50], count: 3, interval_ms });
        let mut heard = Vec::new();
        rig.run_until(|| {
            heard.extend(client.configures(&window));
            (heard.len() >= 3).then_some(())
        });
        assert_eq!(
            heard,
            ["10x90 Resizing Activated", "20x70 Resizing Activated", "30x50 Activated"]
        );
    }
}

#[test]
fn another_change_of_size_ends_a_storm() {
    let (rig, client, window) = scene();
    rig.act(Action::ResizeStorm { from: [10, 10], to: [90, 90], count: 9, interval_ms: 60_000 });
    rig.act(Action::Restore);
    assert_eq!(client.configures(&window), ["10x10 Resizing Activated", "10x10 Activated"]);
    assert!(rig.desktop().shell.storms.is_empty());
}

#[test]
fn a_window_that_is_not_configured_yet_hears_of_an_action_in_its_first_configure() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.toplevel();
    client.sync();
    rig.act(Action::Maximize);
    rig.act(Action::Hide);
    assert!(client.configures(&window).is_empty());
    window.surface.commit();
    assert_eq!(client.configures(&window), ["200x100 Maximized Activated Suspended"]);
}

#[test]
fn an_old_client_hears_no_state_that_it_does_not_know() {
    let rig = Rig::new();
    let client = rig.client();
    let (surface, wm_base) = (client.surface(), client.bind_version::<xdg_wm_base::XdgWmBase>(1));
    let toplevel =
        wm_base.get_xdg_surface(&surface, &client.queue, ()).get_toplevel(&client.queue, ());
    client.commit(&surface);
    rig.act(Action::Hide);
    assert_eq!(client.heard(&toplevel), ["Configure"]);
}

#[test]
fn a_fractional_scale_is_rounded_up_for_those_that_take_integers() {
    let (rig, client, window) = scene();
    let output = client.bind::<wl_output::WlOutput>();
    let fractional = client.bind::<WpFractionalScaleManagerV1>().get_fractional_scale(
        &window.surface,
        &client.queue,
        (),
    );
    client.events(&output);
    rig.act(Action::Maximize);
    rig.act(Action::Scale { scale: 1.25 });
    use wp_fractional_scale_v1::Event::PreferredScale;
    assert!(matches!(
        client.events(&fractional)[..],
        [PreferredScale { scale: 120 }, PreferredScale { scale: 150 }]
    ));
    assert!(matches!(client.events(&output)[0], wl_output::Event::Scale { factor: 2 }));
    for surface in [&window.surface, &client.surface()] {
        assert!(matches!(
            client.events(surface).pop(),
            Some(wl_surface::Event::PreferredBufferScale { factor: 2 })
        ));
    }
    assert_eq!(client.configures(&window).pop().unwrap(), "160x80 Maximized Activated");
}

#[test]
fn the_first_configure_can_be_delayed() {
    let rig = Rig::new();
    rig.act(Action::DelayConfigure { ms: 5 });
    let client = rig.client();
    let window = client.toplevel();
    window.surface.commit();
    window.toplevel.set_maximized();
    assert!(client.configures(&window).is_empty());
    assert_eq!(rig.run_until(|| client.configures(&window).pop()), "200x100 Maximized Activated");
}

#[test]
fn an_unplugged_output_goes_and_comes_back_under_a_new_name() {
    let (rig, client, window) = scene();
    let removed = client.bind::<wl_output::WlOutput>();
    client.events(&window.surface);
    let start = rig.begin_story();
    rig.act(Action::UnplugOutput);
    assert_eq!(client.heard(&window.surface), ["Leave"]);
    // A client may bind it before it has heard that it is gone.
    client.bind::<wl_output::WlOutput>();
    assert_eq!(client.heard(&client.registry), ["GlobalRemove"]);
    rig.refresh();
    assert_eq!(rig.story(start), ["visible false"]);

    rig.act(Action::PlugOutput);
    let [wl_registry::Event::Global { name, .. }] = client.events(&client.registry)[..] else {
        panic!()
    };
    let output: wl_output::WlOutput = client.registry.bind(name, 4, &client.queue, ());
    assert!(
        matches!(&client.events(&window.surface)[..], [wl_surface::Event::Enter { output: on }] if *on == output)
    );
    assert_eq!(rig.shows([(5, 5)]), [RED]);

    client.events(&removed);
    client.events(&output);
    rig.act(Action::Scale { scale: 2.0 });
    rig.act(Action::RefreshRate { hz: 30.0 });
    assert!(client.heard(&removed).is_empty() && client.heard(&output).contains(&"Mode".into()));
}

#[test]
fn close_reaches_every_window() {
    let (rig, client, first) = scene();
    let second = client.window(10, 10, GREEN);
    client.events(&first.toplevel);
    rig.act(Action::Close);
    assert_eq!(
        [client.heard(&first.toplevel), client.heard(&second.toplevel)],
        [["Close"], ["Close"]]
    );
}

#[test]
fn a_client_is_pinged_with_its_first_window_and_with_each_change() {
    let (rig, client, window) = scene();
    window
        .wm_base
        .get_xdg_surface(&client.surface(), &client.queue, ())
        .get_toplevel(&client.queue, ());
    assert_eq!(client.heard(&window.wm_base), ["Ping"]);
    rig.act(Action::Maximize);
    assert_eq!(client.heard(&window.wm_base), ["Ping"]);
}

#[test]
fn values_out_of_range_are_refused() {
    let rig = Rig::new();
    for action in [
        Action::Resize { size: [u32::MAX, 1] },
        Action::ResizeStorm { from: [1, 1], to: [2, 2], count: 0, interval_ms: 0 },
        Action::Scale { scale: 0.0 },
        Action::Scale { scale: f64::NAN },
        Action::RefreshRate { hz: 0.0 },
        Action::PointerMove { to: [f64::NAN, 0.0] },
        Action::Key { code: u32::MAX, pressed: None },
        Action::Refresh { count: u32::MAX },
    ] {
        assert!(rig.try_act(action.clone()).is_err(), "{action:?}");
    }
}
