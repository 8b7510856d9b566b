//! What any client owes Wayland: real clients that break each rule, their corrected twins, and
//! what is legal.

use std::time::Duration;

use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wsitrace::{Action, Blame, Builder, Compositor, Trace, Verdict};

use crate::support::wayland::Client;

/// Runs `client`, and says whether it was still connected at the end.
fn record(builder: Builder, client: impl Fn(&Compositor) -> Client) -> (Trace, bool) {
    let compositor = builder.start().unwrap();
    let alive = client(&compositor).is_alive();
    (compositor.finish().unwrap(), alive)
}

fn mapped(compositor: &Compositor) -> Client {
    Client::mapped(compositor.connect().unwrap())
}

/// With `true`, `client` breaks `rule` and no other, and the compositor ends it unless that is allowed.
#[track_caller]
fn breaks(rule: &str, client: impl Fn(&Compositor, bool) -> Client) {
    let (trace, alive) = record(Compositor::builder(), |it| client(it, true));
    let found =
        Vec::from_iter(trace.findings().into_iter().map(|it| (it.rule, it.verdict, it.blame)));
    assert_eq!(found, [(rule, Verdict::Fail, Blame::App)], "{}", trace.report());
    assert!(!alive && trace.find("wl_display.error").len() == 1);

    let (allowed, alive) = record(Compositor::builder().allow(rule), |it| client(it, true));
    assert!(alive && allowed.verdict(rule) == Verdict::Warn, "{}", allowed.report());
    allowed.assert_clean();

    let (corrected, alive) = record(Compositor::builder(), |it| client(it, false));
    corrected.assert_passes(rule);
    assert!(alive && corrected.findings().is_empty(), "{}", corrected.report());
}

#[track_caller]
fn is_legal(client: impl Fn(&Compositor) -> Client) {
    let (trace, alive) = record(Compositor::builder(), client);
    assert!(alive && trace.findings().is_empty(), "{}", trace.report());
    trace.assert_passes("buffer-before-configure");
}

#[test]
fn a_buffer_before_the_first_configure() {
    breaks("buffer-before-configure", |compositor, wrong| {
        let mut client = Client::new(compositor.connect().unwrap());
        if !wrong {
            client.ack();
        }
        client.show([64, 64]);
        client
    });
}

#[test]
fn a_buffer_straight_after_an_unmap() {
    breaks("buffer-before-configure", |compositor, wrong| {
        let mut client = mapped(compositor);
        client.unmap();
        if !wrong {
            client.surface.commit();
            client.ack();
        }
        client.show([64, 64]);
        client
    });
}

#[test]
fn a_new_xdg_surface_on_a_surface_that_has_a_buffer() {
    breaks("buffer-before-configure", |compositor, wrong| {
        let mut client = mapped(compositor);
        if !wrong {
            client.unmap();
        }
        client.new_role();
        if !wrong {
            client.ack();
            client.show([64, 64]);
        }
        client
    });
}

#[test]
fn a_configure_acked_twice() {
    breaks("ack-serial", |compositor, wrong| {
        let mut client = Client::new(compositor.connect().unwrap());
        let serial = client.ack();
        if wrong {
            client.xdg.ack_configure(serial);
        }
        client
    });
}

#[test]
fn an_odd_buffer_at_scale_two() {
    breaks("buffer-scale", |compositor, wrong| {
        let client = mapped(compositor);
        client.surface.set_buffer_scale(2);
        client.show([64 + i32::from(wrong); 2]);
        client
    });
}

#[test]
fn a_source_that_outlasts_a_larger_buffer() {
    breaks("viewport-source", |compositor, wrong| {
        let client = mapped(compositor);
        let viewport = client.viewport();
        viewport.set_source(0.0, 0.0, 64.0, 64.0);
        client.surface.commit();
        if !wrong {
            viewport.set_source(0.0, 0.0, 32.0, 32.0);
        }
        client.show([32, 32]);
        client
    });
}

#[test]
fn a_maximized_window_that_keeps_its_size() {
    breaks("configure-size", |compositor, wrong| {
        let mut client = mapped(compositor);
        compositor.act(Action::Maximize).unwrap();
        client.ack();
        client.show(if wrong { [64, 64] } else { [1280, 800] });
        client
    });
}

#[test]
fn a_maximized_window_whose_geometry_is_set_again_on_a_smaller_buffer() {
    breaks("configure-size", |compositor, wrong| {
        let mut client = mapped(compositor);
        compositor.act(Action::Maximize).unwrap();
        client.ack();
        client.xdg.set_window_geometry(0, 0, 1280, 800);
        client.show([1280, 800]);
        if wrong {
            client.xdg.set_window_geometry(0, 0, 1280, 800);
        }
        client.show([640, 400]);
        client
    });
}

#[test]
fn a_surface_destroyed_before_its_toplevel() {
    breaks("role-order", |compositor, wrong| {
        let client = mapped(compositor);
        if !wrong {
            client.toplevel.destroy();
            client.xdg.destroy();
        }
        client.surface.destroy();
        client
    });
}

#[test]
fn a_surface_destroyed_before_its_subsurface() {
    breaks("role-order", |compositor, wrong| {
        let client = mapped(compositor);
        let child = client.bind::<WlCompositor>().create_surface(&client.queue, ());
        let role = client.bind::<WlSubcompositor>().get_subsurface(
            &child,
            &client.surface,
            &client.queue,
            (),
        );
        if !wrong {
            role.destroy();
        }
        child.destroy();
        client
    });
}

#[test]
fn a_second_viewport() {
    breaks("duplicate-extension", |compositor, wrong| {
        let client = mapped(compositor);
        let first = client.viewport();
        if !wrong {
            first.destroy();
        }
        client.viewport();
        client
    });
}

#[test]
fn any_other_error() {
    breaks("protocol-error", |compositor, wrong| {
        let client = mapped(compositor);
        client.surface.set_buffer_scale(i32::from(!wrong));
        client
    });
}

#[test]
fn a_configure_that_is_never_acked() {
    let limit = Duration::from_millis(50);
    let (trace, _) = record(Compositor::builder().stall_limit(limit), |compositor| {
        let client = mapped(compositor);
        compositor.act(Action::Resize { size: [90, 90] }).unwrap();
        // The delay is the misbehaviour.
        std::thread::sleep(limit);
        client
    });
    let finding = trace.findings().pop().unwrap();
    assert_eq!(
        (finding.rule, finding.verdict, finding.blame),
        ("unresponsive", Verdict::Warn, Blame::App)
    );
    record(Compositor::builder(), mapped).0.assert_passes("unresponsive");
}

#[test]
fn skipping_older_configures_and_ignoring_a_floating_size_are_legal() {
    is_legal(|compositor| {
        let mut client = mapped(compositor);
        for side in [100, 200, 300] {
            compositor.act(Action::Resize { size: [side; 2] }).unwrap();
        }
        client.ack();
        client.show([640, 48]);
        client
    });
}

#[test]
fn a_log_that_starts_or_ends_anywhere_has_no_finding() {
    let log = include_str!("../../protocol-traces/logs/mesa26-vkcube-fifo.log");
    let (lines, folder) = (Vec::from_iter(log.lines()), tempfile::tempdir().unwrap());
    let path = folder.path().join("part.log");
    for cut in (2..lines.len() - 1).step_by(3) {
        for part in [&lines[..cut], &lines[cut..]] {
            std::fs::write(&path, part.join("\n")).unwrap();
            let trace = Trace::open(&path).unwrap();
            assert!(trace.findings().is_empty(), "cut at line {cut}:\n{}", trace.report());
        }
    }
}
