use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Function, PresentMode};

use crate::model::{Gone, Surface};
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Severity};

pub static RULE: Rule = Rule {
    id: "mailbox-no-wait",
    summary: "In MAILBOX, presenting is not held to the refresh rate",
    detail: "It warns when frame after frame waits for a fifo barrier, or leaves its acquire or \
        present only just after the driver's frame callback, and none ever overtakes a callback. \
        An application that paces itself, or is slow, does not trip it.",
    source: "Vulkan specification, VkPresentModeKHR",
    advice: "In MAILBOX, commit at once, and let the compositor drop the image before.",
    severity: Severity::Warn,
    per_frame: true,
    ..Rule::of::<MailboxNoWait>()
};

/// A slow frame may end just after a callback by chance, so this many must, with few others between.
const HELD_FRAMES: u32 = 10;

#[derive(Default)]
struct MailboxNoWait(FxHashMap<(u32, u32), Pace>);

#[derive(Default)]
struct Pace {
    /// When the last acquire began and ended.
    acquire: [u64; 2],
    last_commit: u64,
    held: u32,
    /// It has been warned of, or has shown that it does not wait for callbacks.
    warned: bool,
    overtook: bool,
}

impl Check for MailboxNoWait {
    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        if let Function::Acquire { swapchain, .. } = start.call.function
            && let Some(pace) = self.0.get_mut(&(start.process, swapchain))
        {
            pace.acquire = [start.call.at_ns, end.at_ns].map(|at_ns| cx.model.t_ns(at_ns));
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let commit = &surface.committed;
        let Some(present) = commit.frame().filter(|it| it.mode == PresentMode::MAILBOX) else {
            return;
        };
        let Some(call) =
            cx.connection().and_then(|it| it.calls.iter().find(|it| it.seq == present.call))
        else {
            return;
        };
        let pace = self.0.entry((call.process, present.swapchain)).or_default();
        let before = std::mem::replace(&mut pace.last_commit, commit.seq);
        if before == 0 {
            return;
        }
        pace.overtook |= surface.awaited_callback().is_some_and(|callback| callback.birth < before);
        let answer = surface.answered.filter(|answer| answer.seq > before && !pace.overtook);
        let calls = [pace.acquire, [cx.model.t_ns(call.call.at_ns), commit.t_ns]];
        let awaited = answer.filter(|answer| {
            let ends_soon = |&[start, end]: &[u64; 2]| {
                (start..=end).contains(&answer.value)
                    && end - answer.value < (answer.value - start) / 2
            };
            calls.iter().any(ends_soon)
        });
        if !commit.waits_for_barrier && awaited.is_none() {
            pace.held = pace.held.saturating_sub(2);
            return cx.pass();
        }
        pace.held = pace.held.saturating_add(1);
        if pace.held >= HELD_FRAMES && !std::mem::replace(&mut pace.warned, true) {
            let what = if commit.waits_for_barrier { "a fifo barrier" } else { "a frame callback" };
            let message = format!("each MAILBOX present to {} waits for {what}", surface.object);
            cx.warn(Blame::Driver, message)
                .cite([before, present.call])
                .cite(awaited.map(|it| it.seq));
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Swapchain { process, swapchain } = gone {
            self.0.remove(&(process, swapchain));
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{Output, VkResult};

    use super::*;
    use crate::rules::testing::Story;

    /// Presents that each ask for a callback, which comes that long into the next, `after_ms` before its commit.
    fn presents(before_ms: u64, after_ms: u64) -> Story {
        let mut story = Story::with_swapchain(PresentMode::MAILBOX);
        story.present(&format!("3.frame(31) {}", Story::FRAME));
        for _ in 0..12 {
            story.enter(Story::presenting(0)).wait_ms(before_ms).receive("31.done(0)");
            story.wait_ms(after_ms).send("3.frame(31)").send(Story::FRAME);
            story.leave(VkResult::SUCCESS, Output::Results(vec![VkResult::SUCCESS]));
        }
        story
    }

    #[test]
    fn waiting_for_callbacks_is_told_from_being_slow() {
        presents(16, 0).warns(RULE.id, "waits for a frame callback");
        presents(8, 30).passes(RULE.id);
    }
}
