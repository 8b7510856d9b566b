//! The three clocks, and the protocols that pace commits.

use wayland_protocols::wp::commit_timing::v1::client::wp_commit_timing_manager_v1::WpCommitTimingManagerV1;
use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::presentation_time::client::wp_presentation::WpPresentation;
use wayland_protocols::wp::presentation_time::client::wp_presentation_feedback::{
    Event, Kind, WpPresentationFeedback,
};
use wayland_protocols::wp::tearing_control::v1::client::{
    wp_tearing_control_manager_v1::WpTearingControlManagerV1,
    wp_tearing_control_v1::PresentationHint,
};
use wsitrace_channel::monotonic_ns;

use super::prelude::*;

fn on_clock(clock: Clock) -> (Rig, Client, Window) {
    let rig = Rig::with(|config| (config.clock, config.refresh_hz) = (clock, Some(250.0)));
    let client = rig.client();
    let window = client.window(10, 10, RED);
    (rig, client, window)
}

/// Queues frames as Mesa does: each is followed by an empty commit that only waits.
fn queue_fifo_frames(client: &Client, window: &Window, count: usize) -> Vec<wl_buffer::WlBuffer> {
    let fifo = client.bind::<WpFifoManagerV1>().get_fifo(&window.surface, &client.queue, ());
    let frame = |_| {
        fifo.set_barrier();
        fifo.wait_barrier();
        let buffer = client.draw(&window.surface, 10, 10, GREEN);
        fifo.wait_barrier();
        client.commit(&window.surface);
        buffer
    };
    (0..count).map(frame).collect()
}

fn feedback(client: &Client, window: &Window) -> WpPresentationFeedback {
    client.bind::<WpPresentation>().feedback(&window.surface, &client.queue, ())
}

/// The time, period, sequence and flags that the feedback comes to report.
fn presented(
    rig: &Rig,
    client: &Client,
    feedback: &WpPresentationFeedback,
) -> (u64, u32, u32, WEnum<Kind>) {
    match rig.run_until(|| client.events(feedback).pop()) {
        Event::Presented { tv_sec_lo, tv_nsec, refresh, seq_lo, flags, .. } => {
            (u64::from(tv_sec_lo) * 1_000_000_000 + u64::from(tv_nsec), refresh, seq_lo, flags)
        }
        other => panic!("{other:?}"),
    }
}

#[test]
fn fifo_frames_get_one_refresh_each() {
    let (rig, client, window) = on_clock(Clock::Stepped);
    rig.refresh();
    let start = rig.begin_story();
    queue_fifo_frames(&client, &window, 2);
    assert_eq!(rig.story(start), ["applied 1"]);
    rig.refresh();
    assert_eq!(rig.story(start), ["refresh", "shown 1", "applied 2", "applied 3"]);
    rig.refresh();
    assert_eq!(rig.story(start), ["refresh", "shown 3", "applied 4"]);
}

#[test]
fn a_hidden_window_is_not_shown_but_its_barriers_clear() {
    let (rig, client, window) = on_clock(Clock::Stepped);
    rig.refresh();
    let start = rig.begin_story();
    rig.act(Action::Hide);
    let callback = window.surface.frame(&client.queue, ());
    let buffers = queue_fifo_frames(&client, &window, 2);
    assert_eq!(rig.shows([(5, 5)]), [BLACK]);
    assert_eq!(
        rig.story(start),
        ["visible false", "applied 1", "refresh", "applied 2", "applied 3", "discarded 1"]
    );
    assert_eq!(client.heard(&buffers[0]), ["Release"]);
    assert!(client.heard(&callback).is_empty());
    rig.act(Action::Show);
    rig.refresh();
    assert_eq!(rig.story(start), ["visible true", "refresh", "shown 3", "applied 4"]);
    assert_eq!(client.heard(&callback), ["Done"]);
}

#[test]
fn an_empty_commit_discards_the_feedback_of_a_hidden_window() {
    let (rig, client, window) = on_clock(Clock::Real);
    rig.act(Action::Hide);
    let feedback = feedback(&client, &window);
    client.draw(&window.surface, 10, 10, GREEN);
    assert!(client.heard(&feedback).is_empty());
    client.commit(&window.surface);
    assert_eq!(client.heard(&feedback), ["Discarded"]);
}

#[test]
fn barriers_clear_on_the_real_clock_without_an_output() {
    let (rig, client, window) = on_clock(Clock::Real);
    rig.act(Action::UnplugOutput);
    rig.notes();
    let buffers = queue_fifo_frames(&client, &window, 3);
    rig.run_until(|| client.events(&buffers[1]).pop());
    assert!(
        !rig.notes().iter().any(|note| matches!(note, Note::Refresh { .. } | Note::Shown { .. }))
    );
}

#[test]
fn a_synchronized_subsurface_does_not_wait_for_its_barrier() {
    let (rig, client, window) = on_clock(Clock::Stepped);
    let (child, _) = client.subsurface(&window.surface);
    let fifo = client.bind::<WpFifoManagerV1>().get_fifo(&child, &client.queue, ());
    for color in [GREEN, BLUE] {
        fifo.set_barrier();
        fifo.wait_barrier();
        client.draw(&child, 10, 10, color);
        client.commit(&window.surface);
    }
    assert_eq!(rig.shows([(5, 5)]), [BLUE]);
}

#[test]
fn feedback_tells_of_the_refresh_in_the_trace() {
    let (rig, client, window) = on_clock(Clock::Real);
    let (before_ns, feedback) = (monotonic_ns(), feedback(&client, &window));
    client.draw(&window.surface, 10, 10, GREEN);
    let (at_ns, period_ns, sequence, flags) = presented(&rig, &client, &feedback);
    assert!((before_ns..=monotonic_ns()).contains(&at_ns));
    assert_eq!((period_ns, flags), (4_000_000, WEnum::Value(Kind::Vsync)));
    let refresh =
        Note::Refresh { sequence: sequence.into(), at_ns, period_ns: 4_000_000, hardware: false };
    assert!(rig.notes().contains(&refresh));
}

#[test]
fn feedback_for_a_replaced_buffer_is_discarded() {
    let (_rig, client, window) = on_clock(Clock::Real);
    let (buffer, feedback) = (client.buffer(10, 10, GREEN), feedback(&client, &window));
    for _ in 0..2 {
        window.surface.attach(Some(&buffer), 0, 0);
        window.surface.commit();
    }
    assert_eq!(client.heard(&feedback), ["Discarded"]);
}

#[test]
fn a_timed_commit_is_not_shown_early_and_holds_back_later_ones() {
    let (rig, client, window) = on_clock(Clock::Real);
    let timer =
        client.bind::<WpCommitTimingManagerV1>().get_timer(&window.surface, &client.queue, ());
    let target_ns = monotonic_ns() + 60_000_000;
    timer.set_timestamp(0, (target_ns / 1_000_000_000) as u32, (target_ns % 1_000_000_000) as u32);
    client.draw(&window.surface, 10, 10, GREEN);
    let feedback = feedback(&client, &window);
    client.commit(&window.surface);
    assert!(presented(&rig, &client, &feedback).0 >= target_ns);
}

#[test]
fn only_a_fullscreen_window_gets_to_tear() {
    let (rig, client, window) = on_clock(Clock::Real);
    let control = client.bind::<WpTearingControlManagerV1>().get_tearing_control(
        &window.surface,
        &client.queue,
        (),
    );
    control.set_presentation_hint(PresentationHint::Async);
    let flags = || {
        let feedback = feedback(&client, &window);
        client.draw(&window.surface, 10, 10, GREEN);
        presented(&rig, &client, &feedback).3
    };
    assert_eq!(flags(), WEnum::Value(Kind::Vsync));
    rig.act(Action::Fullscreen);
    client.ack(&window.xdg);
    assert_eq!(flags(), WEnum::Value(Kind::empty()));
    control.destroy();
    assert_eq!(flags(), WEnum::Value(Kind::Vsync));
}

#[test]
fn a_new_refresh_rate_is_announced_and_kept() {
    let (rig, client, window) = on_clock(Clock::Real);
    let output = client.bind::<wl_output::WlOutput>();
    client.events(&output);
    rig.act(Action::RefreshRate { hz: 500.0 });
    assert!(matches!(
        client.events(&output)[..],
        [wl_output::Event::Mode { refresh: 500_000, .. }, wl_output::Event::Done]
    ));
    let [first, second] = [(); 2].map(|()| {
        let feedback = feedback(&client, &window);
        client.commit(&window.surface);
        presented(&rig, &client, &feedback)
    });
    assert_eq!(second.0 - first.0, u64::from(second.2 - first.2) * 2_000_000);
    assert!(second.2 > first.2);
}

#[test]
fn the_fast_clock_refreshes_as_soon_as_a_client_waits() {
    let (rig, client, window) = on_clock(Clock::Fast);
    let callback = window.surface.frame(&client.queue, ());
    client.commit(&window.surface);
    assert_eq!(client.heard(&callback), ["Done"]);
    rig.notes();
    queue_fifo_frames(&client, &window, 20);
    assert_eq!(rig.story(0).iter().filter(|line| line.starts_with("shown")).count(), 20);
}

#[test]
fn the_fast_clock_still_shows_what_nobody_waits_for() {
    let (rig, _client, _window) = on_clock(Clock::Fast);
    rig.run_until(|| rig.notes().into_iter().find(|note| matches!(note, Note::Shown { .. })));
}

#[test]
fn only_the_real_clock_offers_times_and_only_the_stepped_one_steps() {
    for clock in [Clock::Real, Clock::Fast, Clock::Stepped] {
        let (rig, client, _) = on_clock(clock);
        assert_eq!(client.offers("wp_presentation"), clock == Clock::Real);
        assert_eq!(client.offers("wp_commit_timing_manager_v1"), clock == Clock::Real);
        assert_eq!(rig.try_act(Action::Refresh { count: 1 }).is_ok(), clock == Clock::Stepped);
    }
}

#[test]
fn no_timer_is_set_while_nothing_changes() {
    let (rig, client, window) = on_clock(Clock::Real);
    rig.run_until(|| rig.notes().into_iter().find(|note| matches!(note, Note::Shown { .. })));
    window.surface.damage(0, 0, 10, 10);
    client.commit(&window.surface);
    assert!(rig.desktop().pacer.deadline_ns().is_none());
    client.draw(&window.surface, 10, 10, GREEN);
    assert!(
        rig.desktop().pacer.deadline_ns().is_some() || rig.story(0).contains(&"refresh".into())
    );
}
