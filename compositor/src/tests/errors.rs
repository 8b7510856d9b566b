//! Each protocol error is raised, and is not once its rule is tolerated.

use wayland_protocols::wp::color_management::v1::client::wp_color_manager_v1::{
    self, WpColorManagerV1,
};
use wayland_protocols::wp::color_management::v1::client::wp_image_description_creator_params_v1 as creator;
use wayland_protocols::wp::commit_timing::v1::client::{
    wp_commit_timer_v1,
    wp_commit_timing_manager_v1::{self, WpCommitTimingManagerV1},
};
use wayland_protocols::wp::cursor_shape::v1::client::{
    wp_cursor_shape_device_v1::{self, Shape},
    wp_cursor_shape_manager_v1::WpCursorShapeManagerV1,
};
use wayland_protocols::wp::fifo::v1::client::{
    wp_fifo_manager_v1::{self, WpFifoManagerV1},
    wp_fifo_v1,
};
use wayland_protocols::wp::fractional_scale::v1::client::wp_fractional_scale_manager_v1::{
    self, WpFractionalScaleManagerV1,
};
use wayland_protocols::wp::tearing_control::v1::client::wp_tearing_control_manager_v1::{
    self, WpTearingControlManagerV1,
};
use wayland_protocols::wp::viewporter::client::{
    wp_viewport,
    wp_viewporter::{self, WpViewporter},
};

use super::prelude::*;

const OTHER: &str = "protocol-error";

/// Checks the error that `misbehave` gets, and that with `rule` tolerated the client can go on.
#[track_caller]
pub fn check<E: Into<u32>>(rule: &str, code: E, misbehave: impl Fn(&Client)) {
    // The enum's module is named after its interface.
    let interface = std::any::type_name::<E>().rsplit("::").nth(1).unwrap();
    let rig = |tolerated: &str| {
        Rig::with(|config| (config.clock, config.tolerated) = (Clock::Real, vec![tolerated.into()]))
    };
    let client = rig("leaks").client();
    misbehave(&client);
    let (object, raised) = client.error().expect("no error was raised");
    assert_eq!(raised, code.into());
    // A client cannot name an object that it has already destroyed.
    assert!(object == interface || object.is_empty(), "raised on {object}");

    let client = rig(rule).client();
    misbehave(&client);
    client.window(4, 4, RED);
    client.sync();
}

fn viewport(client: &Client, surface: &wl_surface::WlSurface) -> wp_viewport::WpViewport {
    client.bind::<WpViewporter>().get_viewport(surface, &client.queue, ())
}

#[test]
fn buffer_before_configure() {
    let (rule, code) = ("buffer-before-configure", xdg_surface::Error::UnconfiguredBuffer);
    check(rule, code, |client| drop(client.draw(&client.toplevel().surface, 4, 4, RED)));
    check(rule, code, |client| {
        let window = client.toplevel();
        client.commit(&window.surface);
        client.draw(&window.surface, 4, 4, RED);
    });
    check(rule, code, |client| {
        let window = client.window(4, 4, RED);
        window.surface.attach(None, 0, 0);
        window.surface.commit();
        client.draw(&window.surface, 4, 4, RED);
    });
    check(rule, xdg_wm_base::Error::InvalidSurfaceState, |client| {
        let window = client.window(4, 4, RED);
        window.toplevel.destroy();
        window.xdg.destroy();
        window.wm_base.get_xdg_surface(&window.surface, &client.queue, ());
    });
}

#[test]
fn ack_serial() {
    for offset in [0, 1 << 30] {
        check("ack-serial", xdg_surface::Error::InvalidSerial, |client| {
            let window = client.toplevel();
            window.surface.commit();
            window.xdg.ack_configure(client.ack(&window.xdg) + offset);
        });
    }
}

#[test]
fn buffer_scale() {
    check("buffer-scale", wl_surface::Error::InvalidSize, |client| {
        let window = client.window(4, 5, RED);
        window.surface.set_buffer_scale(2);
        window.surface.commit();
    });
}

#[test]
fn viewport_source() {
    for (code, scale, width) in
        [(wp_viewport::Error::OutOfBuffer, 2, 5.0), (wp_viewport::Error::BadSize, 1, 2.5)]
    {
        check("viewport-source", code, |client| {
            let window = client.window(8, 8, RED);
            window.surface.set_buffer_scale(scale);
            viewport(client, &window.surface).set_source(0.0, 0.0, width, 2.0);
            window.surface.commit();
        });
    }
}

#[test]
fn a_crop_is_judged_only_as_it_is_applied() {
    let client = Rig::new().client();
    let window = client.window(8, 8, RED);
    let (child, _) = client.subsurface(&window.surface);
    viewport(&client, &child).set_source(0.0, 0.0, 8.0, 8.0);
    client.draw(&child, 4, 4, RED);
    client.draw(&child, 8, 8, RED);
    window.surface.commit();
    client.sync();
}

#[test]
fn configure_size() {
    for (request, width) in [
        (xdg_toplevel::XdgToplevel::set_maximized as fn(&xdg_toplevel::XdgToplevel), 199),
        (|toplevel| toplevel.set_fullscreen(None), 201),
    ] {
        check("configure-size", xdg_wm_base::Error::InvalidSurfaceState, |client| {
            let window = client.window(4, 4, RED);
            request(&window.toplevel);
            client.ack(&window.xdg);
            client.draw(&window.surface, width, 100, RED);
        });
    }
}

#[test]
fn role_order() {
    check("role-order", xdg_surface::Error::DefunctRoleObject, |client| {
        let window = client.window(4, 4, RED);
        window.xdg.destroy();
        window.toplevel.set_maximized();
    });
    check("role-order", wl_surface::Error::DefunctRoleObject, |client| {
        let window = client.window(4, 4, RED);
        window.surface.destroy();
        window.toplevel.destroy();
        window.xdg.destroy();
    });
    check("role-order", wl_surface::Error::DefunctRoleObject, |client| {
        let (child, role) = client.subsurface(&client.surface());
        child.destroy();
        role.set_desync();
    });
}

macro_rules! duplicates {
    ($($test:ident: $manager:ty, $get:ident, $code:expr;)*) => {$(
        #[test]
        fn $test() {
            check("duplicate-extension", $code, |client| {
                let (manager, surface) = (client.bind::<$manager>(), client.surface());
                manager.$get(&surface, &client.queue, ()).destroy();
                manager.$get(&surface, &client.queue, ());
                client.sync();
                manager.$get(&surface, &client.queue, ());
            });
        }
    )*};
}

duplicates! {
    second_viewport: WpViewporter, get_viewport, wp_viewporter::Error::ViewportExists;
    second_fifo: WpFifoManagerV1, get_fifo, wp_fifo_manager_v1::Error::AlreadyExists;
    second_timer: WpCommitTimingManagerV1, get_timer, wp_commit_timing_manager_v1::Error::CommitTimerExists;
    second_tearing_control: WpTearingControlManagerV1, get_tearing_control, wp_tearing_control_manager_v1::Error::TearingControlExists;
    second_fractional_scale: WpFractionalScaleManagerV1, get_fractional_scale, wp_fractional_scale_manager_v1::Error::FractionalScaleExists;
    second_color_surface: WpColorManagerV1, get_surface, wp_color_manager_v1::Error::SurfaceExists;
}

#[test]
fn other_surface_errors() {
    check(OTHER, wl_surface::Error::InvalidScale, |client| client.surface().set_buffer_scale(0));
    check(OTHER, wl_surface::Error::InvalidOffset, |client| client.surface().attach(None, 1, 0));
    check(OTHER, wp_viewport::Error::BadValue, |client| {
        viewport(client, &client.surface()).set_destination(0, 1)
    });
    check(OTHER, wl_subsurface::Error::BadSurface, |client| {
        client.subsurface(&client.surface()).1.place_above(&client.surface())
    });
    check(OTHER, wp_fifo_v1::Error::SurfaceDestroyed, |client| {
        let surface = client.surface();
        let fifo = client.bind::<WpFifoManagerV1>().get_fifo(&surface, &client.queue, ());
        surface.destroy();
        fifo.set_barrier();
    });
    for (code, nanoseconds) in [
        (wp_commit_timer_v1::Error::TimestampExists, 0),
        (wp_commit_timer_v1::Error::InvalidTimestamp, 1_000_000_000),
    ] {
        check(OTHER, code, |client| {
            let timer = client.bind::<WpCommitTimingManagerV1>().get_timer(
                &client.surface(),
                &client.queue,
                (),
            );
            timer.set_timestamp(0, 0, 0);
            timer.set_timestamp(0, 0, nanoseconds);
        });
    }
}

#[test]
fn other_shell_errors() {
    check(OTHER, xdg_surface::Error::InvalidSize, |client| {
        client.toplevel().xdg.set_window_geometry(0, 0, 0, 1)
    });
    check(OTHER, xdg_wm_base::Error::DefunctSurfaces, |client| client.toplevel().wm_base.destroy());
    check(OTHER, xdg_positioner::Error::InvalidInput, |client| {
        client.positioner(0, 0).set_size(0, 1)
    });
    check(OTHER, xdg_toplevel::Error::InvalidParent, |client| {
        let window = client.toplevel();
        window.toplevel.set_parent(Some(&window.toplevel));
    });
    check(OTHER, xdg_toplevel::Error::InvalidSize, |client| {
        let window = client.toplevel();
        window.toplevel.set_min_size(9, 9);
        window.toplevel.set_max_size(8, 9);
        window.surface.commit();
    });
    check(OTHER, xdg_wm_base::Error::InvalidPositioner, |client| {
        let window = client.window(4, 4, RED);
        client.popup(&window.xdg, &window.wm_base.create_positioner(&client.queue, ()));
    });
    check("popup-order", xdg_wm_base::Error::NotTheTopmostPopup, |client| {
        let menu = client.popup(&client.window(4, 4, RED).xdg, &client.positioner(0, 0));
        client.popup(&menu.xdg, &client.positioner(0, 0));
        menu.popup.destroy();
    });
    check(OTHER, xdg_popup::Error::InvalidGrab, |client| {
        let menu = client.popup(&client.window(4, 4, RED).xdg, &client.positioner(0, 0));
        client.map_popup(&menu, GREEN);
        menu.popup.grab(&client.bind(), 0);
    });
}

#[test]
fn seat_errors() {
    check(OTHER, wp_cursor_shape_device_v1::Error::InvalidShape, |client| {
        let pointer = client.bind::<wl_seat::WlSeat>().get_pointer(&client.queue, ());
        let shapes = client.bind_version::<WpCursorShapeManagerV1>(1);
        shapes.get_pointer(&pointer, &client.queue, ()).set_shape(0, Shape::AllResize);
    });
    let source = |client: &Client, actions| {
        let manager = client.bind::<wl_data_device_manager::WlDataDeviceManager>();
        let source = manager.create_data_source(&client.queue, ());
        source.set_actions(wl_data_device_manager::DndAction::from_bits_retain(actions));
        (manager.get_data_device(&client.bind(), &client.queue, ()), source)
    };
    check(OTHER, wl_data_source::Error::InvalidActionMask, |client| drop(source(client, 8)));
    check(OTHER, wl_data_source::Error::InvalidSource, |client| {
        let (device, source) = source(client, 1);
        device.set_selection(Some(&source), 0);
    });
}

#[test]
fn light_levels_must_be_in_order_and_in_range() {
    for (peak, average) in [(40, 41), (81, 40), (40, 0)] {
        check("color-description", creator::Error::InvalidLuminance, |client| {
            let creator =
                client.bind::<WpColorManagerV1>().create_parametric_creator(&client.queue, ());
            creator.set_tf_named(wp_color_manager_v1::TransferFunction::Gamma22);
            creator.set_primaries_named(wp_color_manager_v1::Primaries::Srgb);
            creator.set_max_cll(peak);
            creator.set_max_fall(average);
            creator.create(&client.queue, ());
        });
    }
}
