//! Decides when a script's steps fire.

use wsitrace_channel::injection::{InjectedCall, Injection};
use wsitrace_channel::vulkan::Function;
use wsitrace_traces::action::Action;

use super::{Step, When};

/// The steps that have yet to fire, each with its number.
pub struct Schedule {
    waiting: Vec<(u32, Step)>,
    /// The calls of timed injections that have fired, and that the layer has yet to carry out.
    ordered: Vec<InjectedCall>,
    generic: bool,
    start_ns: u64,
    first_frame_ns: Option<u64>,
    /// No step fires before either of these.
    next_frames: Option<u64>,
    next_ns: Option<u64>,
}

impl Schedule {
    pub fn new(steps: Vec<Step>, generic: bool, start_ns: u64) -> Self {
        let waiting = (1..).zip(steps).collect();
        let mut schedule = Self {
            waiting,
            ordered: Vec::new(),
            generic,
            start_ns,
            first_frame_ns: None,
            next_frames: None,
            next_ns: None,
        };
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
        self.take_counted(call)
    }

    fn take_counted(&mut self, call: InjectedCall) -> Option<Action> {
        if let Some(index) = self.ordered.iter().position(|ordered| *ordered == call) {
            self.ordered.remove(index);
            return None;
        }
        let candidates = self.waiting.iter().enumerate().filter_map(|(index, (_, step))| {
            counted_by_layer(step).filter(|it| it.call == call).map(|it| (it.after_presents, index))
        });
        let (_, index) = candidates.min()?;
        Some(self.waiting.remove(index).1.action)
    }

    pub fn is_generic(&self) -> bool {
        self.generic
    }

    pub fn deadline_ns(&self) -> Option<u64> {
        self.next_ns
    }

    /// Takes the steps that are due, in the script's order.
    pub fn take_due(&mut self, frames: u64, now_ns: u64) -> Vec<(u32, Step)> {
        if frames > 0 && self.first_frame_ns.is_none() {
            self.first_frame_ns = Some(now_ns);
            self.look_ahead();
        }
        let reached = |next: Option<u64>, now| next.is_some_and(|next| next <= now);
        if !reached(self.next_frames, frames) && !reached(self.next_ns, now_ns) {
            return Vec::new();
        }
        let origins = (self.start_ns, self.first_frame_ns);
        let due = self.waiting.extract_if(.., |(_, step)| match Due::of(step, origins) {
            Some(Due::Frames(count)) => count <= frames,
            Some(Due::Ns(at)) => at <= now_ns,
            None => false,
        });
        let due: Vec<_> = due.collect();
        self.ordered.extend(due.iter().filter_map(|(_, step)| match step.action {
            Action::Inject { call, .. } => Some(call),
            _ => None,
        }));
        self.look_ahead();
        due
    }

    /// The steps that should have fired.
    pub fn take_rest(&mut self) -> Vec<(u32, Step)> {
        if self.generic { Vec::new() } else { std::mem::take(&mut self.waiting) }
    }

    fn look_ahead(&mut self) {
        let origins = (self.start_ns, self.first_frame_ns);
        (self.next_frames, self.next_ns) = (None, None);
        for due in self.waiting.iter().filter_map(|(_, step)| Due::of(step, origins)) {
            let (next, value) = match due {
                Due::Frames(count) => (&mut self.next_frames, count),
                Due::Ns(at) => (&mut self.next_ns, at),
            };
            *next = Some(next.map_or(value, |next| next.min(value)));
        }
    }
}

/// What a step waits for next.
enum Due {
    Frames(u64),
    Ns(u64),
}

impl Due {
    /// Nothing for a step that the layer fires.
    fn of(step: &Step, (start_ns, first_frame_ns): (u64, Option<u64>)) -> Option<Self> {
        let after = |ms: u64, origin_ns: u64| Self::Ns(origin_ns + ms * 1_000_000);
        counted_by_layer(step).is_none().then(|| match step.when {
            When::AfterFrames(count) => Self::Frames(count),
            When::AfterMs(ms) => after(ms, start_ns),
            When::AfterFirstFrameMs(ms) => {
                first_frame_ns.map_or(Self::Frames(1), |at| after(ms, at))
            }
        })
    }
}

fn counted_by_layer(step: &Step) -> Option<Injection> {
    let after_presents = match step.when {
        When::AfterFrames(count) => count,
        When::AfterMs(0) => 0,
        When::AfterMs(_) | When::AfterFirstFrameMs(_) => return None,
    };
    match step.action {
        Action::Inject { call, result } => Some(Injection { call, result, after_presents }),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::injection::InjectedResult;

    use super::*;

    const CALL: InjectedCall = InjectedCall::Present;

    fn inject(when: When, result: InjectedResult) -> Step {
        Step { when, action: Action::Inject { call: CALL, result } }
    }

    #[test]
    fn an_injection_at_the_start_is_left_to_the_layer_whatever_else_is_due() {
        let hide = Step { when: When::AfterMs(0), action: Action::Hide };
        let steps = vec![inject(When::AfterMs(0), InjectedResult::OutOfDate), hide.clone()];
        let mut schedule = Schedule::new(steps, false, 0);
        assert_eq!(schedule.injections().len(), 1);
        assert_eq!(schedule.take_due(0, 0), [(2, hide)]);
    }

    #[test]
    fn time_can_count_from_the_first_frame() {
        let hide = Step { when: When::AfterFirstFrameMs(2), action: Action::Hide };
        let mut schedule = Schedule::new(vec![hide.clone()], false, 0);
        assert!(schedule.take_due(0, 9_000_000).is_empty());
        assert!(schedule.take_due(1, 10_000_000).is_empty());
        assert_eq!(schedule.deadline_ns(), Some(12_000_000));
        assert_eq!(schedule.take_due(5, 12_000_000), [(1, hide)]);
    }

    #[test]
    fn a_timed_injection_is_not_taken_for_a_counted_one() {
        let counted = inject(When::AfterFrames(1000), InjectedResult::Suboptimal);
        let timed = inject(When::AfterMs(1), InjectedResult::OutOfDate);
        let mut schedule = Schedule::new(vec![counted.clone(), timed.clone()], false, 0);
        assert_eq!(schedule.take_due(0, 1_000_000), [(2, timed)]);
        assert_eq!(schedule.take_counted(CALL), None);
        assert_eq!(schedule.take_counted(CALL), Some(counted.action));
    }
}
