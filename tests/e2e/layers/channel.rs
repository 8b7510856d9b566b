//! The shared memory that carries a layer's calls to the tap.

use std::path::Path;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal};
use wsitrace::Trace;
use wsitrace_channel::vulkan::{Call, Function};
use wsitrace_channel::{CHANNEL_VAR, Link, Up, monotonic_ns};

use super::marks::Part;
use super::{Ran, Run, play};
use crate::support::Sandbox;
use crate::support::served::{Served, eventually};

fn counts(ran: &Ran, function: &str) -> [usize; 2] {
    ["call", "return"].map(|kind| ran.records(kind, function).len())
}

#[test]
fn the_last_call_before_a_sudden_death_is_in_the_trace() {
    play(|| {
        let mut part = Part::alone();
        part.swapchain.show(1).unwrap();
        let _unpresented = part.swapchain.draw(2).unwrap();
        rustix::process::kill_process(rustix::process::getpid(), Signal::KILL).unwrap();
    });
    let ran = Run::new(&[]).attempt_this_test();
    assert_eq!(counts(&ran, "vkAcquireNextImageKHR"), [2, 2]);
    assert_eq!(counts(&ran, "vkQueuePresentKHR"), [1, 1]);
}

#[test]
fn a_process_that_may_not_make_the_ring_reports_on_the_socket() {
    play(|| {
        let limit = Rlimit { current: Some(256 << 10), maximum: None };
        rustix::process::setrlimit(Resource::Fsize, limit).unwrap();
        let mut part = Part::alone();
        part.swapchain.show(1).unwrap();
        assert!(!std::fs::read_to_string("/proc/self/maps").unwrap().contains("wsitrace-channel"));
    });
    let ran = Run::new(&[]).env("MESA_SHADER_CACHE_DISABLE", "true").this_test();
    assert_eq!(ran.records("call", "vkQueuePresentKHR")[0]["marked"], true);
}

#[test]
fn a_frame_after_a_disconnect_gets_no_mark() {
    play(|| {
        let mut part = Part::alone();
        part.swapchain.show(1).unwrap();
        part.window.roundtrip().unwrap();
        // SAFETY: only the reference WSI comes near the display again, and it checks first.
        unsafe {
            let library = libc::dlopen(c"libwayland-client.so.0".as_ptr(), libc::RTLD_LAZY);
            let disconnect: extern "C" fn(*mut libc::c_void) =
                std::mem::transmute(libc::dlsym(library, c"wl_display_disconnect".as_ptr()));
            disconnect(part.window.display.as_ptr());
        }
        assert!(part.swapchain.show(2).is_err());
        std::mem::forget(part);
    });
    let acquires = Run::new(&["--wsi", "reference"])
        .attempt_this_test()
        .records("return", "vkAcquireNextImageKHR");
    assert_eq!(Vec::from_iter(acquires.iter().map(|it| it["marked"] == true)), [true, false]);
}

#[test]
fn a_tap_that_has_stopped_polling_is_woken_by_the_next_call() {
    let sandbox = Sandbox::new();
    let served = Served::start(&sandbox, &[]);
    let line = served.environment.lines().find(|line| line.contains(CHANNEL_VAR)).unwrap();
    let path = Path::new(line.split_once('=').unwrap().1.trim_matches('\''));
    let mut link = Link::connect(path, Duration::from_secs(60)).unwrap();
    link.open_ring(&Up::Hello { token: 1 }).unwrap();
    link.receive().unwrap();
    served.await_idle();

    let call = serde_json::json!({"id": 1, "thread": 1, "at_ns": monotonic_ns(),
        "function": Function::DestroyInstance {}});
    link.send(&Up::Call(serde_json::from_value::<Call>(call).unwrap())).unwrap();
    let calls = || Trace::open(sandbox.path("trace")).unwrap().find("vkDestroyInstance").len();
    eventually("the call was written", || calls() == 1);
}
