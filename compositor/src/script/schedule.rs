//! Decides when a script's steps fire.

use wsitrace_channel::Action;
use wsitrace_channel::action::{InjectedCall, Injection};
use wsitrace_channel::vulkan::Function;

use super::{Step, When};

/// The steps that have yet to fire, each with its number.
pub struct Schedule {
    waiting: Vec<(u32, Step)>,
    generic: bool,
    start_ns: u64,
    /// No step fires before either of these.
    next_frames: Option<u64>,
    next_ns: Option<u64>,
}

impl Schedule {
    pub fn new(steps: Vec<Step>, generic: bool, start_ns: u64) -> Self {
        let waiting = (1..).zip(steps).collect();
        let mut schedule = Self { waiting, generic, start_ns, next_frames: None, next_ns: None };
        schedule.look_ahead();
        schedule
    }

    /// The steps that the layer fires itself, so that they hit the same call in every run.
    pub fn injections(&self) -> Vec<Injection> {
        self.waiting.iter().filter_map(|(_, step)| counted_by_layer(step)).collect()
    }

    /// Takes the step that the layer has just carried out in `function`.
    pub fn take_injected(&mut self, function: &Function) -> Option<Action> {
        let call = match function {
            Function::Acquire { .. } => InjectedCall::Acquire,
            Function::Present { .. } => InjectedCall::Present,
            Function::CreateSwapchain(_) => InjectedCall::CreateSwapchain,
            _ => InjectedCall::SurfaceCapabilities,
        };
        let candidates = self.waiting.iter().enumerate().filter_map(|(index, (_, step))| {
            counted_by_layer(step).filter(|it| it.call == call).map(|it| (it.after_presents, index))
        });
        let (_, index) = candidates.min()?;
        Some(self.waiting.remove(index).1.action)
    }

    pub fn counts_frames(&self) -> bool {
        self.next_frames.is_some()
    }

    pub fn deadline_ns(&self) -> Option<u64> {
        self.next_ns
    }

    /// Takes the steps that are due, in the script's order.
    pub fn take_due(&mut self, frames: u64, now_ns: u64) -> Vec<(u32, Step)> {
        let reached = |next: Option<u64>, now| next.is_some_and(|next| next <= now);
        if !reached(self.next_frames, frames) && !reached(self.next_ns, now_ns) {
            return Vec::new();
        }
        let elapsed_ms = (now_ns - self.start_ns) / 1_000_000;
        let due = self.waiting.extract_if(.., |(_, step)| match step.when {
            When::AfterFrames(count) => count <= frames && counted_by_layer(step).is_none(),
            When::AfterMs(ms) => ms <= elapsed_ms,
        });
        let due = due.collect();
        self.look_ahead();
        due
    }

    /// The steps that should have fired.
    pub fn take_rest(&mut self) -> Vec<(u32, Step)> {
        if self.generic { Vec::new() } else { std::mem::take(&mut self.waiting) }
    }

    fn look_ahead(&mut self) {
        let ours = self.waiting.iter().filter(|(_, step)| counted_by_layer(step).is_none());
        (self.next_frames, self.next_ns) = (None, None);
        for (_, step) in ours {
            let (next, value) = match step.when {
                When::AfterFrames(count) => (&mut self.next_frames, count),
                When::AfterMs(ms) => (&mut self.next_ns, self.start_ns + ms * 1_000_000),
            };
            *next = Some(next.map_or(value, |next| next.min(value)));
        }
    }
}

fn counted_by_layer(step: &Step) -> Option<Injection> {
    let after_presents = match step.when {
        When::AfterFrames(count) => count,
        When::AfterMs(0) => 0,
        When::AfterMs(_) => return None,
    };
    match step.action {
        Action::Inject { call, result } => Some(Injection { call, result, after_presents }),
        _ => None,
    }
}
