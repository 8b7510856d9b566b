//! The order that presents promise, and what looks odd in a trace but is never a failure. Each test
//! first makes sure that the odd thing happened.

use serde_json::Value;
use wsitrace_reference_api::ODD_VAR;

use super::{REFERENCE, Specimen, names};

/// The driver's WSI, and the reference one at its oddest.
fn on_each_wsi(name: &str) -> [Specimen; 2] {
    [Specimen::run(&[], &["--specimen", name]), odd(&["--specimen", name])]
}

fn odd(client: &[&str]) -> Specimen {
    Specimen::run_with(&[(ODD_VAR, "1")], REFERENCE, client)
}

fn seq(record: &Value) -> u64 {
    record["seq"].as_u64().unwrap()
}

#[test]
fn a_change_before_a_present_is_in_its_commit_and_one_after_it_comes_later() {
    for specimen in on_each_wsi("changes-around-present") {
        specimen.passes("present-commits");
        let [present] = &specimen.presents()[..] else { panic!("not one present") };
        let scale = specimen.named("set_buffer_scale").next().unwrap();
        let next_commit = specimen.named("commit").find(|it| seq(it) > seq(scale)).unwrap();
        let attach = specimen.named("attach").next().unwrap();
        assert!(present.contains(&attach) && present.contains(&next_commit));
        assert!(seq(scale) < seq(attach) && seq(attach) < seq(next_commit));
        let title = specimen.named("set_title").find(|it| it["args"]["title"] == "after").unwrap();
        assert!(present.iter().all(|request| seq(request) < seq(title)));
    }
}

#[test]
fn a_present_need_not_flush() {
    let specimen = odd(&["--specimen", "changes-around-present"]);
    specimen.passes("present-commits");
    // What is read from the socket in one piece has one time.
    let [commit, title] = ["commit", "set_title"].map(|name| specimen.named(name).last().unwrap());
    assert_eq!(commit["t_ns"], title["t_ns"]);
}

#[test]
fn a_driver_that_commits_from_a_thread_is_caught_and_blamed() {
    let specimen = Specimen::run(&["--fault", "late-commit"], &["--frames", "8"]);
    specimen.trips("present-commits", "fail", "driver", "");
    specimen.trips("commit-outside-present", "fail", "driver", "");
    assert!(specimen.findings().iter().all(|finding| finding["blame"] != "app"));
}

#[test]
fn damage_buffer_before_attach_and_a_second_empty_commit() {
    let specimen = odd(&["--frames", "8"]);
    specimen.passes("present-commits");
    for present in specimen.presents() {
        let mut frame = names(&present);
        frame.retain(|name| ["attach", "damage", "damage_buffer", "commit"].contains(name));
        assert_eq!(frame, ["damage_buffer", "attach", "commit", "commit"]);
    }
}

#[test]
fn several_damage_rectangles() {
    let specimen =
        Specimen::run(REFERENCE, &["--scenario", "wayland/extension/incremental-present"]);
    specimen.passes("present-commits");
    let last = names(specimen.presents().last().unwrap());
    assert_eq!(last.iter().filter(|&&name| name == "damage_buffer").count(), 2);
}

#[test]
fn globals_bound_again_at_each_query_on_queues_of_their_own() {
    let specimen = Specimen::run(&[], &["--scenario", "wayland/surface/queries"]);
    specimen.passes("present-commits");
    let binds = specimen.named("bind").filter(|it| it["args"]["interface"] == "wl_shm").count();
    assert!(binds > 1, "this driver binds wl_shm {binds} times; the test needs Mesa");
}

#[test]
fn the_applications_own_commits_between_presents() {
    for specimen in on_each_wsi("own-commits") {
        specimen.passes("commit-outside-present");
        let in_presents = names(&specimen.presents().concat());
        let drivers = in_presents.iter().filter(|&&name| name == "commit").count();
        assert_eq!(specimen.named("commit").count() - drivers, 1 + 6);
    }
}

#[test]
fn other_threads_requests_in_the_middle_of_a_present() {
    let specimens = on_each_wsi("requests-during-present");
    for specimen in &specimens {
        assert_eq!((specimen.run.status, specimen.verdict("present-commits")), (Some(0), "pass"));
        assert!(specimen.findings().is_empty(), "{}", specimen.run.stderr);
    }
    let interleaved = |it: &Specimen| names(&it.presents().concat()).contains(&"set_title");
    assert!(specimens.iter().any(interleaved));
}

#[test]
fn one_present_for_several_swapchains() {
    for specimen in on_each_wsi("several-swapchains") {
        specimen.passes("present-commits");
        let attaches = |it: &Vec<_>| names(it).iter().filter(|&&name| name == "attach").count();
        assert_eq!(Vec::from_iter(specimen.presents().iter().map(attaches)), [3; 4]);
    }
}

#[test]
fn a_present_that_fails_may_send_nothing() {
    let specimen = Specimen::run(REFERENCE, &["--specimen", "failed-present"]);
    specimen.passes("present-commits");
    let commits = |present: &Vec<_>| names(present).contains(&"commit");
    assert_eq!(Vec::from_iter(specimen.presents().iter().map(commits)), [false, true, true]);
}

#[test]
fn fifo_images_still_queued_when_the_swapchain_is_retired_or_the_window_closes() {
    for name in ["retired-with-queued-images", "closed-with-queued-images"] {
        let specimens = on_each_wsi(name);
        specimens.iter().for_each(|specimen| specimen.passes("fifo-order"));
        let lost_some = |it: &Specimen| it.named("shown").count() < it.presents().len();
        assert!(specimens.iter().any(lost_some), "{name}");
    }
}

#[test]
fn unmapping_and_mapping_again_with_the_same_swapchain() {
    for options in [&[], REFERENCE] {
        let specimen = Specimen::run(options, &["--scenario", "wayland/fifo/remap"]);
        specimen.passes("buffer-before-configure");
        assert!(specimen.named("attach").any(|attach| attach["args"]["buffer"].is_null()));
    }
}

#[test]
fn exiting_without_destroying_anything() {
    for specimen in on_each_wsi("exit-without-destroying") {
        specimen.passes("present-commits");
        assert_eq!(specimen.named("vkDestroySwapchainKHR").count(), 0);
    }
}

#[test]
fn destructors_that_nothing_flushed() {
    for specimen in on_each_wsi("exit-without-flushing") {
        specimen.passes("present-commits");
        assert_eq!(specimen.named("vkDestroySwapchainKHR").count(), 2);
        assert!(specimen.named("destroy").all(|it| it["interface"] != "wl_surface"));
    }
}
