//! Each rule for Vulkan applications, with a program that breaks it and its corrected twin.

use super::{REFERENCE, Specimen};

/// The mistake gets `verdict` and the application's blame, the driver gets none, and the twin passes.
#[track_caller]
pub(super) fn twins(options: &[&str], name: &str, rule: &str, verdict: &str, words: &str) {
    let mistaken = Specimen::run(options, &["--specimen", name]);
    mistaken.trips(rule, verdict, "app", words);
    let accuses_driver = |it: &serde_json::Value| it["blame"] == "driver";
    assert!(!mistaken.findings().iter().any(accuses_driver), "{}", mistaken.run.stderr);
    Specimen::run(options, &["--specimen", name, "--corrected"]).passes(rule);
}

#[test]
fn flags_in_the_create_info() {
    twins(&[], "surface-flags", "create-info", "fail", "flags");
}

#[test]
fn a_wrong_structure_type() {
    twins(&[], "surface-type", "create-info", "fail", "sType");
}

#[test]
fn a_null_display() {
    twins(&[], "null-display", "create-info", "fail", "01304");
}

#[test]
fn a_null_surface() {
    twins(&[], "null-surface", "create-info", "fail", "01305");
}

#[test]
fn a_queue_family_that_does_not_exist() {
    twins(&[], "queue-family", "create-info", "fail", "01306");
}

#[test]
fn closing_the_window_before_the_swapchain() {
    twins(&[], "window-first", "surface-outlives-swapchain", "fail", "wl_surface");
}

#[test]
fn disconnecting_before_the_swapchain() {
    twins(&[], "display-first", "surface-outlives-swapchain", "fail", "vkDestroySwapchainKHR");
}

#[test]
fn copying_current_extent() {
    twins(&[], "undefined-extent", "image-extent", "fail", "currentExtent");
}

#[test]
fn a_zero_extent() {
    twins(&[], "zero-extent", "image-extent", "fail", "01689");
}

#[test]
fn committing_from_another_thread() {
    twins(&[], "commit-from-thread", "foreign-commit", "warn", "split");
}

#[test]
fn acking_after_the_present() {
    twins(&[], "late-ack", "late-window-change", "warn", "ack");
}

#[test]
fn setting_the_scale_after_the_present() {
    twins(&[], "late-scale", "late-window-change", "warn", "scale");
}

#[test]
fn ignoring_out_of_date() {
    twins(&[], "ignore-out-of-date", "stale-swapchain", "warn", "OUT_OF_DATE");
}

#[test]
fn ignoring_a_resize() {
    twins(&[], "ignore-resize", "stale-swapchain", "warn", "160×120 was acked");
}

#[test]
fn a_fifo_object_beside_the_drivers() {
    let mistaken = Specimen::run(REFERENCE, &["--specimen", "own-fifo"]);
    for maker in ["made by the driver in vk", "was made by the application"] {
        mistaken.trips("duplicate-extension", "fail", "app", maker);
    }
    let corrected = Specimen::run(REFERENCE, &["--specimen", "own-fifo", "--corrected"]);
    corrected.passes("duplicate-extension");
}
