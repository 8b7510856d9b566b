//! Notices calls that do not return.

use wsitrace_channel::vulkan::{Call, Function};
use wsitrace_traces::note::Note;

use super::Calls;

const TICK_NS: u64 = 100_000_000;

pub struct Watchdog {
    limit_ns: u64,
    /// The clock is stepped, so a wait for the compositor may last for ever.
    clock_paused: bool,
    next_tick_ns: Option<u64>,
}

pub struct Stall {
    pub pid: u32,
    pub thread: u32,
    pub client: u32,
    pub note: Note,
}

impl Watchdog {
    pub fn new(limit_ns: u64, clock_paused: bool) -> Self {
        Self { limit_ns, clock_paused, next_tick_ns: None }
    }

    /// When to call [`Self::tick`]: never while no call is running.
    pub fn deadline(&mut self, calls: &mut Calls, now_ns: u64) -> Option<u64> {
        let watching = calls.processes().any(|(_, process)| {
            process.running.iter().any(|it| !it.reported && is_watched(it.call.unstamped()))
        });
        self.next_tick_ns = watching.then(|| self.next_tick_ns.unwrap_or(now_ns + TICK_NS));
        self.next_tick_ns
    }

    pub fn is_due(&self, now_ns: u64) -> bool {
        self.next_tick_ns.is_some_and(|tick| tick <= now_ns)
    }

    /// Gives each call that has just passed the limit; at the `end` of a recording, each that is
    /// running and was not given yet.
    pub fn tick(&mut self, calls: &mut Calls, now_ns: u64, end: bool) -> Vec<Stall> {
        self.next_tick_ns = None;
        let mut stalls = Vec::new();
        for (pid, process) in calls.processes().filter(|(_, process)| !process.running.is_empty()) {
            let stopped = is_stopped(pid);
            let mut stalled = Vec::new();
            for running in process.running.iter_mut().filter(|running| !running.reported) {
                let timeout = running.call.unstamped().function.finite_timeout_ns();
                // A long gap between ticks means that we were stopped ourselves.
                let passed = now_ns.saturating_sub(running.counted_until_ns).min(3 * TICK_NS);
                running.counted_until_ns = now_ns;
                if !stopped && (!self.clock_paused || timeout.is_some()) {
                    running.waited_ns += passed;
                }
                let over = running.waited_ns >= self.limit_ns.saturating_add(timeout.unwrap_or(0));
                if end || over && is_watched(running.call.unstamped()) {
                    running.reported = true;
                    stalled.push((Box::new(running.call.whole()), running.waited_ns));
                }
            }
            stalls.extend(stalled.into_iter().map(|(call, waited_ns)| Stall {
                pid,
                thread: call.thread,
                client: process.client_of(call.connection),
                note: Note::Stalled { process: process.number, call, waited_ns },
            }));
        }
        stalls
    }
}

/// Making and destroying instances and devices is slow for reasons that are not the window's.
fn is_watched(call: &Call) -> bool {
    !matches!(
        call.function,
        Function::CreateInstance { .. }
            | Function::DestroyInstance {}
            | Function::CreateDevice { .. }
            | Function::DestroyDevice {}
    )
}

/// Whether a signal or a debugger has stopped the process.
fn is_stopped(pid: u32) -> bool {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).unwrap_or_default();
    let after_name = stat.rsplit(|&byte| byte == b')').next().unwrap_or_default();
    matches!(after_name.get(1), Some(b'T' | b't'))
}
