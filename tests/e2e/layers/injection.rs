//! The results that the layer makes up.

use ash::vk::Result as R;
use wsitrace_client::PresentMode;
use wsitrace_client::vulkan::{Surface, Swapchain, SwapchainConfig};

use super::marks::{Part, on_each_wsi};
use super::{Ran, Run, Validation, play};

const ACQUIRE: &str = "vkAcquireNextImageKHR";
const PRESENT: &str = "vkQueuePresentKHR";
const CAPABILITIES: &str = "vkGetPhysicalDeviceSurfaceCapabilitiesKHR";

/// Each step is a number of presents, a call and its result.
fn script(steps: &[(u32, &str, &str)]) -> String {
    let step = |(frames, call, result): &(u32, &str, &str)| {
        format!(
            "[[step]]\nafter_frames = {frames}\naction = 'inject'\ncall = '{call}'\nresult = '{result}'\n"
        )
    };
    steps.iter().map(step).collect()
}

/// Runs this test under the validation layer, which sees what a failed call leaves in a bad state.
fn on_each_wsi_with(steps: &[(u32, &str, &str)]) -> [Ran; 2] {
    on_each_wsi().map(|run| {
        let ran = run.validated(Validation::Above).script(&script(steps)).this_test();
        assert_eq!(ran.records("compositor", "action").len(), steps.len());
        ran
    })
}

#[test]
fn a_result_lasts_until_the_swapchain_is_replaced() {
    play(|| {
        let Part { mut swapchain, mut window } = Part::alone();
        assert_eq!(swapchain.show(0), Ok(false));
        let stale = Err(R::ERROR_OUT_OF_DATE_KHR);
        for expected in [stale, stale, Ok(true), Ok(true)] {
            assert_eq!([1, 2].map(|frame| swapchain.show(frame)), [expected; 2]);
            swapchain = swapchain.successor(window.size()).unwrap();
        }
        for frame in 0..2 * swapchain.images() {
            assert_eq!(swapchain.show(frame as u32), Ok(false));
        }
        drop(swapchain);
        window.roundtrip().unwrap();
    });
    on_each_wsi_with(&[
        (1, ACQUIRE, "OUT_OF_DATE"),
        (1, PRESENT, "OUT_OF_DATE"),
        (2, ACQUIRE, "SUBOPTIMAL"),
        (4, PRESENT, "SUBOPTIMAL"),
    ]);
}

#[test]
fn a_lost_surface_stays_lost_and_a_new_one_works() {
    play(|| {
        let Part { swapchain, mut window } = Part::alone();
        let (device, config) =
            (swapchain.device.clone(), SwapchainConfig::new(window.size(), PresentMode::MAILBOX));
        let is_lost =
            |error: anyhow::Error| error.downcast_ref() == Some(&R::ERROR_SURFACE_LOST_KHR);
        let instance = swapchain.surface.instance.clone();
        let mut first = Some(swapchain);
        for lost_in in [ACQUIRE, PRESENT, CAPABILITIES, "vkCreateSwapchainKHR"] {
            let mut swapchain = first.take().unwrap_or_else(|| {
                let surface = Surface::new(&instance, &window).unwrap();
                Swapchain::new(&device, &surface, config.clone()).unwrap()
            });
            assert_eq!(swapchain.show(0), Ok(false), "{lost_in}");
            if [ACQUIRE, PRESENT].contains(&lost_in) {
                assert_eq!(swapchain.show(1), Err(R::ERROR_SURFACE_LOST_KHR), "{lost_in}");
            }
            assert!(swapchain.successor(window.size()).is_err_and(is_lost), "{lost_in}");
            assert!(swapchain.surface.formats(&device).is_err_and(is_lost), "{lost_in}");
            // Creation has retired the swapchain, on which nothing more may be acquired.
            if lost_in != "vkCreateSwapchainKHR" {
                assert_eq!(swapchain.show(2), Err(R::ERROR_SURFACE_LOST_KHR), "{lost_in}");
            }
        }
        window.roundtrip().unwrap();
    });
    on_each_wsi_with(&[
        (1, ACQUIRE, "SURFACE_LOST"),
        (2, PRESENT, "SURFACE_LOST"),
        (4, CAPABILITIES, "SURFACE_LOST"),
        (5, "vkCreateSwapchainKHR", "SURFACE_LOST"),
    ]);
}

#[test]
fn a_wayland_surface_is_never_given_a_zero_extent() {
    let run = Run::new(&[]).script(&script(&[(0, CAPABILITIES, "ZERO_EXTENT")]));
    let ran = run.program(&["vkcube-wayland", "--c", "3"]);
    assert!(ran.output.stderr.contains("(inject) never fired"), "{}", ran.output.stderr);
}

/// As Qt Quick does. Its marks come faster than the tap reads them, and must not fill its socket.
#[test]
fn a_program_that_spins_on_out_of_date_is_told_so() {
    play(|| {
        let Part { mut swapchain, mut window } = Part::alone();
        assert!((0..20_000).all(|frame| swapchain.show(frame).is_err()));
        drop(swapchain);
        window.roundtrip().unwrap();
    });
    let ran = Run::new(&[]).script(&script(&[(0, ACQUIRE, "OUT_OF_DATE")])).this_test();
    assert!(ran.output.stderr.contains("warn[stale-swapchain]"), "{}", ran.output.stderr);
}
