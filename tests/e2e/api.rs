//! The Rust test API: above all, that its assertions can fail, and say why.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::time::Duration;

use wsitrace::{Action, Clock, Compositor, ErrorKind, Match, Trace};

use crate::support::wayland::Client;

fn our_client(frames: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wsitrace"));
    command.args(["client", "--frames", frames]);
    command
}

#[track_caller]
fn panics(saying: &str, assertion: impl FnOnce()) {
    let panic = catch_unwind(AssertUnwindSafe(assertion)).expect_err("the assertion held");
    let message = panic.downcast_ref::<String>().unwrap();
    assert!(message.contains(saying), "{message}");
}

#[test]
fn assertions_hold_and_fail_with_the_lines_around() {
    let compositor = Compositor::start().unwrap();
    compositor.run(&mut our_client("3")).unwrap();
    let trace = compositor.finish().unwrap();

    trace.assert_before("ack_configure", "wl_surface.attach");
    trace.assert_before(
        Match::new("wl_surface.attach").nth(3),
        Match::return_of("vkQueuePresentKHR").nth(3),
    );
    trace.assert_inside("wl_surface.attach", "vkQueuePresentKHR");
    trace.assert_never(Match::new("wl_surface.attach").arg("x", 1));
    trace.assert_passes("present-commits");
    trace.assert_clean();
    assert_eq!(
        trace.find(Match::return_of("vkQueuePresentKHR").arg("result", "VK_SUCCESS")).len(),
        3
    );

    let first = trace.find("wl_surface.attach")[0];
    panics(&format!(" >{first}"), || trace.assert_before("wl_surface.attach", "ack_configure"));
    panics(&format!(" >{first}"), || trace.assert_never("wl_surface.attach"));
    panics("wl_surface#", || trace.assert_inside("wl_surface.commit", "vkQueuePresentKHR"));
    panics("is not", || trace.assert_inside(first, Match::new("vkQueuePresentKHR").nth(2)));
    panics("nothing matches", || trace.assert_before("wl_surface.attach", "wl_surface.offset"));
    panics("nothing matches", || trace.assert_inside("wl_surface.offset", "vkQueuePresentKHR"));
    panics("not exercised", || trace.assert_passes("viewport-source"));
    panics("did you mean wl_surface.commit", || trace.assert_never("wl_surface.comit"));
    panics("did you mean vkQueuePresentKHR", || trace.assert_never("vkQueuePresent"));
    panics("no argument \"bufer\"", || {
        trace.assert_never(Match::new("wl_surface.attach").arg("bufer", 1))
    });
    panics("did you mean present-commits", || trace.assert_passes("present-commit"));
}

#[test]
fn an_empty_trace_proves_nothing() {
    let trace = Compositor::start().unwrap().finish().unwrap();
    panics("no message at all", || trace.assert_never("wl_display.error"));
    panics("Nothing connected", || trace.assert_clean());
}

#[test]
fn a_failed_rule_fails_assert_clean_also_once_saved() {
    let (compositor, folder) = (Compositor::start().unwrap(), tempfile::tempdir().unwrap());
    let mut client = Client::new(compositor.connect().unwrap());
    client.show([8, 8]);
    client.is_alive();
    let (live, path) = (compositor.finish().unwrap(), folder.path().join("saved"));
    live.save(&path).unwrap();
    let saved = Trace::open(&path).unwrap();
    assert_eq!((saved.records(), saved.report()), (live.records(), live.report()));
    panics("fail[buffer-before-configure]", || saved.assert_clean());
}

#[test]
fn the_stepped_clock_refreshes_only_when_told() {
    let compositor = Compositor::builder().clock(Clock::Stepped).start().unwrap();
    let mut client = Client::mapped(compositor.connect().unwrap());
    client.surface.frame(&client.queue, ());
    client.show([64, 64]);
    assert!(client.is_alive());
    let step = compositor.act(Action::Refresh { count: 1 }).unwrap();
    compositor.wait_for("shown").unwrap();
    let trace = compositor.finish().unwrap();
    trace.assert_before(&step, "refresh");
    assert_eq!(trace.find("refresh").len(), 1);
}

#[test]
fn a_wait_that_gives_up_shows_where_the_trace_ended() {
    let compositor = Compositor::builder().timeout(Duration::from_millis(100)).start().unwrap();
    let _client = Client::mapped(compositor.connect().unwrap());
    let error = compositor.wait_for("wl_surface.offset").unwrap_err().to_string();
    assert!(error.contains("did not come within 100ms") && error.contains(".commit()"), "{error}");
}

#[test]
fn commands_end_with_their_compositor_and_our_environment_is_untouched() {
    let before = Vec::from_iter(std::env::vars_os());
    let compositor = Compositor::start().unwrap();
    let process = compositor.spawn(&mut our_client("100000")).unwrap();
    compositor.wait_for("wl_surface.attach").unwrap();
    let error = compositor.run(&mut Command::new("false")).unwrap_err().to_string();
    assert!(error.starts_with("false ended with exit status: 1"), "{error}");
    let socket = compositor.socket().to_owned();
    drop(compositor);
    assert!(!std::path::Path::new(&format!("/proc/{}", process.id())).exists() && !socket.exists());
    assert_eq!(Vec::from_iter(std::env::vars_os()), before);
}

#[test]
fn each_error_has_a_kind_to_match_on() {
    let compositor = Compositor::builder().timeout(Duration::from_millis(100)).start().unwrap();
    let patient = Compositor::start().unwrap();
    let errors = [
        (Compositor::builder().allow("no-such-rule").start().err(), ErrorKind::Invalid),
        (compositor.wait_for("wl_surface.nonsense").err(), ErrorKind::Invalid),
        (compositor.act(Action::Refresh { count: 1 }).err(), ErrorKind::Invalid),
        (compositor.spawn(&mut Command::new("/no/such/program")).err(), ErrorKind::Start),
        (patient.run(&mut Command::new("false")).err(), ErrorKind::CommandFailed),
        (compositor.wait_for("wl_surface.commit").err(), ErrorKind::Timeout),
        (Trace::open("/no/such/trace").err(), ErrorKind::File),
    ];
    for (error, kind) in errors {
        assert_eq!(error.as_ref().map(|error| error.kind()), Some(kind), "{error:?}");
    }
    let version: Option<wsitrace::Value> = patient.wait_for("started").unwrap().arg("version");
    assert_eq!(version.unwrap(), env!("CARGO_PKG_VERSION"));
}

#[test]
fn against_refuses_the_settings_of_our_own_compositor() {
    let host = Compositor::start().unwrap();
    let against = || Compositor::builder().against(host.socket());
    let builders = [
        ("size", against().size([64, 64])),
        ("clock", against().clock(Clock::Fast)),
        ("check_buffers", against().check_buffers()),
    ];
    for (name, builder) in builders {
        let error = builder.start().unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.to_string().contains(name), "{error}");
    }
    against().start().unwrap();
}
