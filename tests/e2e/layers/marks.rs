//! The marks layer in programs of many parts, and the results that it makes up.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Arc;

use ash::vk;
use rustix::process::{Pid, WaitOptions, waitpid};
use wsitrace_client::PresentMode;
use wsitrace_client::vulkan::{Device, Features, Instance, Surface, Swapchain, SwapchainConfig};
use wsitrace_client::wayland::{Display, Window};

use super::{Ran, Run, Validation, play};

const FRAMES: usize = 4;

/// A window with its own device. The fields are in the order of their destruction.
struct Part {
    swapchain: Swapchain,
    window: Window,
}

impl Part {
    fn new(display: &Display, instance: &Arc<Instance>) -> Self {
        let window = Window::open(display, [64, 48]).unwrap();
        let surface = Surface::new(instance, &window).unwrap();
        let device = Device::new(&surface, &window, None).unwrap();
        let config = SwapchainConfig::new(window.size(), PresentMode::MAILBOX);
        Self { swapchain: Swapchain::new(&device, &surface, config).unwrap(), window }
    }

    fn alone() -> Self {
        Self::new(&Display::connect().unwrap(), &instance())
    }

    fn show(&mut self) {
        for frame in 0..FRAMES {
            self.swapchain.show(frame as u32).unwrap();
        }
        self.window.roundtrip().unwrap();
    }
}

fn instance() -> Arc<Instance> {
    Instance::new::<Window>(Features::Core).unwrap()
}

fn on_each_wsi() -> [Run; 2] {
    [Run::new(&[]), Run::reference()]
}

/// How often each swapchain of each process was presented. Every present has to be marked.
fn presents(ran: &Ran) -> Vec<Vec<usize>> {
    let mut processes = BTreeMap::<_, BTreeMap<_, usize>>::new();
    for call in ran.records("call", "vkQueuePresentKHR") {
        assert_eq!(call["marked"], true, "{call}");
        let swapchains = processes.entry(call["process"].as_u64()).or_default();
        *swapchains.entry(call["args"]["images"][0]["swapchain"].as_u64()).or_default() += 1;
    }
    let counts = processes.into_values().map(|swapchains| swapchains.into_values().collect());
    let mut counts: Vec<_> = counts.collect();
    counts.sort();
    counts
}

#[test]
fn instances_devices_and_threads_are_told_apart() {
    play(|| {
        let displays = [(); 2].map(|()| Display::connect().unwrap());
        let instances = [instance(), instance()];
        std::thread::scope(|scope| {
            for display in &displays {
                for instance in &instances {
                    scope.spawn(|| Part::new(display, instance).show());
                }
            }
        });
        // The loader unloads its layers with the last instance, and loads them again.
        drop(instances);
        Part::new(&displays[0], &instance()).show();
    });
    for run in on_each_wsi() {
        assert_eq!(presents(&run.this_test()), [[FRAMES; 5]]);
    }
}

#[test]
fn a_forked_child_and_a_started_one_are_processes_of_their_own() {
    play(|| {
        let mut parent = Part::alone();
        parent.show();
        // SAFETY: the child uses nothing of its parent's, and leaves without unwinding.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let failed = std::panic::catch_unwind(|| Part::alone().show()).is_err();
            // SAFETY: it ends the process.
            unsafe { libc::_exit(failed.into()) };
        }
        parent.show();
        let (_, status) = waitpid(Pid::from_raw(child), WaitOptions::empty()).unwrap().unwrap();
        assert_eq!(status.exit_status(), Some(0));
        let mut started = Command::new(env!("CARGO_BIN_EXE_wsitrace"));
        assert!(started.args(["client", "--frames", "3"]).status().unwrap().success());
        parent.show();
    });
    for run in on_each_wsi() {
        assert_eq!(presents(&run.this_test()), [[3], [FRAMES], [3 * FRAMES]]);
    }
}

/// In the order in which the program below meets them.
const INJECTIONS: [(&str, &str); 8] = [
    ("vkAcquireNextImageKHR", "OUT_OF_DATE"),
    ("vkAcquireNextImageKHR", "SURFACE_LOST"),
    ("vkAcquireNextImageKHR", "SUBOPTIMAL"),
    ("vkQueuePresentKHR", "SUBOPTIMAL"),
    ("vkQueuePresentKHR", "OUT_OF_DATE"),
    ("vkQueuePresentKHR", "SURFACE_LOST"),
    ("vkGetPhysicalDeviceSurfaceCapabilitiesKHR", "SURFACE_LOST"),
    ("vkCreateSwapchainKHR", "SURFACE_LOST"),
];

#[test]
fn injected_results_leave_the_driver_valid() {
    use vk::Result as R;
    play(|| {
        let Part { mut swapchain, mut window } = Part::alone();
        let frame = |swapchain: &mut Swapchain| swapchain.show(1);
        let size = window.size();
        assert_eq!(frame(&mut swapchain), Ok(false));
        let expected = [
            Err(R::ERROR_OUT_OF_DATE_KHR),
            Err(R::ERROR_SURFACE_LOST_KHR),
            Ok(true),
            Ok(true),
            Err(R::ERROR_OUT_OF_DATE_KHR),
            Err(R::ERROR_SURFACE_LOST_KHR),
        ];
        // The swapchain stays, so that an image or a semaphore left in the wrong state is reused.
        assert_eq!(expected.map(|_| frame(&mut swapchain)), expected);
        for _ in 0..2 * swapchain.images() {
            assert_eq!(frame(&mut swapchain), Ok(false));
        }
        for _query_and_then_creation in 0..2 {
            let error = swapchain.successor(size).err().unwrap();
            assert_eq!(error.downcast_ref(), Some(&R::ERROR_SURFACE_LOST_KHR));
        }
        // The failed creation has retired the old swapchain, and left no new one on the window.
        let config = SwapchainConfig::new(size, PresentMode::FIFO);
        let mut next = Swapchain::new(&swapchain.device, &swapchain.surface, config).unwrap();
        assert_eq!(frame(&mut next), Ok(false));
        drop((swapchain, next));
        window.roundtrip().unwrap();
    });
    let step = |((call, result), frames): (&(&str, &str), u32)| {
        format!(
            "[[step]]\nafter_frames = {frames}\naction = 'inject'\ncall = '{call}'\nresult = '{result}'\n"
        )
    };
    let script: String = INJECTIONS.iter().zip([1, 1, 1, 2, 2, 2, 5, 5]).map(step).collect();
    for run in on_each_wsi() {
        let ran = run.validated(Validation::Above).script(&script).this_test();
        let presents = ran.records("return", "vkQueuePresentKHR");
        assert_eq!(presents.iter().filter(|it| it["args"]["injected"] == true).count(), 3);
    }
}
