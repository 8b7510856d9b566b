//! Layer shell. wlcs tests the placement; these test what it cannot see.

use wayland_protocols_wlr::layer_shell::v1::client::{
    zwlr_layer_shell_v1::{Layer, ZwlrLayerShellV1},
    zwlr_layer_surface_v1::{Anchor, Error, Event, ZwlrLayerSurfaceV1},
};

use super::errors::check;
use super::prelude::*;

fn layer_surface(client: &Client, layer: Layer) -> (wl_surface::WlSurface, ZwlrLayerSurfaceV1) {
    let (surface, shell) = (client.surface(), client.bind::<ZwlrLayerShellV1>());
    let role = shell.get_layer_surface(&surface, None, layer, "test".into(), &client.queue, ());
    (surface, role)
}

/// Makes the initial commit, and fills the size that the configure gives.
fn map(client: &Client, surface: &wl_surface::WlSurface, role: &ZwlrLayerSurfaceV1, color: u32) {
    surface.commit();
    let Some(Event::Configure { serial, width, height }) = client.events(role).pop() else {
        panic!("no configure came")
    };
    role.ack_configure(serial);
    client.draw(surface, width as i32, height as i32, color);
}

#[test]
fn a_maximized_window_lies_on_the_wallpaper_and_beside_the_bar() {
    let rig = Rig::new();
    let client = rig.client();
    let window = client.window(10, 30, GREEN);
    let (bar, bar_role) = layer_surface(&client, Layer::Top);
    bar_role.set_anchor(Anchor::Top | Anchor::Left | Anchor::Right);
    bar_role.set_size(0, 20);
    bar_role.set_exclusive_zone(20);
    map(&client, &bar, &bar_role, RED);
    let (wallpaper, role) = layer_surface(&client, Layer::Background);
    role.set_anchor(Anchor::all());
    role.set_exclusive_zone(-1);
    map(&client, &wallpaper, &role, BLUE);
    assert_eq!(rig.shows([(5, 5), (5, 25), (199, 99)]), [RED, GREEN, BLUE]);

    rig.act(Action::Maximize);
    assert_eq!(client.configures(&window), ["200x80 Maximized Activated"]);
    bar_role.destroy();
    assert_eq!(client.configures(&window), ["200x100 Maximized Activated"]);
    assert_eq!(rig.shows([(100, 5)]), [BLUE]);
}

#[test]
fn an_unmapped_layer_surface_is_configured_again_after_another_initial_commit() {
    let rig = Rig::new();
    let client = rig.client();
    let (surface, role) = layer_surface(&client, Layer::Overlay);
    role.set_size(20, 20);
    map(&client, &surface, &role, RED);
    surface.attach(None, 0, 0);
    surface.commit();
    assert!(client.events(&role).is_empty());
    assert_eq!(rig.shows([(100, 50)]), [BLACK]);
    map(&client, &surface, &role, GREEN);
    assert_eq!(rig.shows([(100, 50)]), [GREEN]);
}

#[test]
fn its_errors_belong_to_one_rule() {
    let rule = "layer-surface";
    check(rule, Error::InvalidSize, |client| layer_surface(client, Layer::Top).0.commit());
    check(rule, Error::InvalidSurfaceState, |client| {
        layer_surface(client, Layer::Top).1.ack_configure(7)
    });
    check(rule, Error::InvalidSurfaceState, |client| {
        let (surface, role) = layer_surface(client, Layer::Top);
        role.set_size(4, 4);
        client.draw(&surface, 4, 4, RED);
    });
    check(rule, Error::InvalidExclusiveEdge, |client| {
        let (surface, role) = layer_surface(client, Layer::Top);
        role.set_size(4, 4);
        role.set_exclusive_edge(Anchor::Top);
        surface.commit();
    });
}
