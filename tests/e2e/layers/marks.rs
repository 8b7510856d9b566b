//! The marks layer in programs of many parts.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Arc;

use rustix::process::{Pid, WaitOptions, waitpid};
use wsitrace_client::PresentMode;
use wsitrace_client::vulkan::{Device, Features, Instance, Surface, Swapchain, SwapchainConfig};
use wsitrace_client::wayland::{Display, Window};

use super::{Ran, Run, play};

const FRAMES: usize = 4;

/// A window with its own device. The fields are in the order of their destruction.
pub struct Part {
    pub swapchain: Swapchain,
    pub window: Window,
}

impl Part {
    fn new(display: &Display, instance: &Arc<Instance>) -> Self {
        let window = Window::open(display, [64, 48]).unwrap();
        let surface = Surface::new(instance, &window).unwrap();
        let device = Device::new(&surface, &window, None).unwrap();
        let config = SwapchainConfig::new(window.size(), PresentMode::MAILBOX);
        Self { swapchain: Swapchain::new(&device, &surface, config).unwrap(), window }
    }

    pub fn alone() -> Self {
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

pub fn on_each_wsi() -> [Run; 2] {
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
