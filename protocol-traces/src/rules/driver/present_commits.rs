use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::Function;

use super::{WAYLAND_PLATFORM, binds_to_present};
use crate::model::{Gone, Key, Surface};
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "present-commits",
    summary: "A present attaches, damages and commits before it returns",
    detail: "For each swapchain that a vkQueuePresentKHR presents, SUBOPTIMAL included, attach, \
        damage and commit on its wl_surface are issued during that call. So what the application \
        sent before the call precedes that commit, and what it sends afterwards follows it. \
        Under --spec 2019 it binds only MAILBOX and IMMEDIATE. Under --spec 2016 a present only has to \
        lead to a commit eventually.",
    source: WAYLAND_PLATFORM,
    advice: "Send all three on the calling thread. They need not be flushed before the call returns.",
    per_frame: true,
    ..Rule::of::<PresentCommits>()
};

/// How long a 2016 driver may take over a swapchain's first commit.
const EVENTUALLY_NS: u64 = 1_000_000_000;

#[derive(Default)]
struct PresentCommits(FxHashMap<Key, Window>);

/// The `seq`s of the last attach, damage and commit that have been committed.
#[derive(Default)]
struct Window {
    attach: u64,
    damage: u64,
    commit: u64,
    /// For the 2016 text: the first present that no buffer has followed, and its time.
    unanswered: Option<(u64, u64)>,
}

impl Check for PresentCommits {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let (window, commit) = (self.0.entry(surface.key()).or_default(), &surface.committed);
        window.commit = commit.seq;
        window.damage = commit.damage.unwrap_or(window.damage);
        if let Some(content) = commit.attached() {
            window.attach = content.attached;
            if window.unanswered.take().is_some() {
                cx.pass();
            }
        }
    }

    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        if !end.start.marked || end.start.seq < cx.model.whole_from {
            return;
        }
        if let Function::DestroySwapchain { swapchain } = end.start.call.function {
            return self.swapchain_ends(cx, end, swapchain);
        }
        for (image, _) in end.presented().filter(|(_, result)| result.succeeded()) {
            let Some(swapchain) = cx.model.swapchain(end.start.process, image.swapchain) else {
                continue;
            };
            let Some(surface) = cx.model.surface(swapchain.window) else { continue };
            let (window, start) = (self.0.entry(surface.key()).or_default(), end.start.seq);
            let complete = window.attach > start && window.damage > start;
            if cx.spec == Spec::Of2016 && window.attach < start {
                window.unanswered.get_or_insert((start, cx.record.t_ns));
            } else if cx.spec == Spec::Of2016
                || complete && binds_to_present(cx.spec, swapchain.mode)
            {
                cx.pass();
            } else if end.marked && binds_to_present(cx.spec, swapchain.mode) {
                window.fail(cx, surface, start);
            }
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.0.remove(&key);
        }
    }
}

impl PresentCommits {
    fn swapchain_ends(&mut self, cx: &mut Context, end: &ReturnRecord, number: u32) {
        if let Some(swapchain) = cx.model.swapchain(end.start.process, number)
            && let Some(surface) = cx.model.surface(swapchain.window)
            && let Some(window) = self.0.get_mut(&surface.key())
            && let Some((present, t_ns)) = window.unanswered
            && end.marked
            && window.attach < swapchain.created.seq
            && present > swapchain.created.seq
            && cx.record.t_ns.saturating_sub(t_ns) >= EVENTUALLY_NS
        {
            let message =
                format!("no present of this swapchain led to a commit on {}", surface.object);
            cx.fail(Blame::Driver, message).cite([present]);
        }
    }
}

impl Window {
    fn fail(&self, cx: &mut Context, surface: &Surface, start: u64) {
        let pending = &surface.pending;
        let attach = pending.attached().map_or(self.attach, |content| content.attached);
        let sent = [attach, pending.damage.unwrap_or(self.damage), self.commit];
        let names = ["attach", "damage", "commit"].into_iter().zip(sent);
        let missing = Vec::from_iter(names.filter(|(_, seq)| *seq < start).map(|(name, _)| name));
        let what = match missing[..] {
            [] => "a commit after its attach and damage".into(),
            [only] => format!("any {only}"),
            [ref most @ .., last] => format!("any {} or {last}", most.join(", ")),
        };
        let message = format!("vkQueuePresentKHR returned without {what} on {}", surface.object);
        cx.fail(Blame::Driver, message)
            .cite([start])
            .cite(sent.into_iter().filter(|seq| *seq > start));
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{CreateSurface, Function, Output, PresentMode, VkResult};

    use crate::rules::Spec;
    use crate::rules::testing::{Story, image_of};

    const ID: &str = "present-commits";

    fn present(mode: PresentMode, inside: &str, after: &str) -> Story {
        let mut story = Story::with_swapchain(mode);
        story.present(inside).send(after);
        story
    }

    #[test]
    fn any_order_of_attach_and_damage_passes() {
        for frame in [
            "3.attach(20, 0, 0) 3.damage(0, 0, 9, 9) 3.commit()",
            "3.damage_buffer(0, 0, 1, 1) 3.damage(2, 2, 1, 1) 3.attach(20, 0, 0) 3.commit() 3.commit()",
        ] {
            present(PresentMode::FIFO, frame, "").passes(ID);
        }
    }

    #[test]
    fn what_is_missing_is_named() {
        for (frame, named) in [
            ("", "without any attach, damage or commit on wl_surface#3"),
            ("3.attach(20, 0, 0) 3.commit()", "without any damage on"),
            ("3.attach(0, 0, 0) 3.damage(0, 0, 9, 9) 3.commit()", "without any attach on"),
            ("3.attach(20, 0, 0) 3.commit() 3.damage(0, 0, 9, 9)", "without a commit after"),
        ] {
            present(PresentMode::FIFO, frame, "").fails(ID, named);
        }
    }

    #[test]
    fn older_texts_let_a_thread_commit() {
        let late = |mode| present(mode, "", Story::FRAME);
        late(PresentMode::FIFO).fails(ID, "without any attach");
        late(PresentMode::FIFO).under(Spec::Of2019).skips(ID);
        late(PresentMode::MAILBOX).under(Spec::Of2019).fails(ID, "without any attach");
        late(PresentMode::MAILBOX).under(Spec::Of2016).passes(ID);
    }

    #[test]
    fn under_2016_a_swapchain_that_never_commits_fails() {
        let mut story = present(PresentMode::FIFO, "", "");
        story.wait_ms(1000).destroy_swapchain("").under(Spec::Of2016).fails(ID, "led to a commit");
    }

    #[test]
    fn a_failed_present_may_send_nothing_but_a_suboptimal_one_may_not() {
        let ending = |result| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story.present_with(result, "");
            story
        };
        ending(VkResult::ERROR_OUT_OF_DATE).skips(ID);
        ending(VkResult::SUBOPTIMAL).fails(ID, "without any attach");
    }

    #[test]
    fn a_present_whose_closing_mark_was_lost_is_not_judged() {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.lose_closing_marks().present("3.attach(20, 0, 0)").skips(ID);
    }

    #[test]
    fn each_swapchain_of_one_present_is_judged_by_its_own_result() {
        let ending = |results: [VkResult; 2]| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story.send("4.create_surface(40)");
            let info = CreateSurface { window_id: 40, ..Story::surface_info() };
            story.enter(Function::CreateSurface(info)).leave(VkResult::SUCCESS, Output::Surface(2));
            story.swapchain(30, [64, 64], |info| (info.surface, info.old_swapchain) = (2, 0));
            story.enter(Function::Present {
                images: vec![image_of(1), image_of(2)],
                wait_semaphores: 0,
            });
            story
                .send(Story::FRAME)
                .leave(VkResult::ERROR_OUT_OF_DATE, Output::Results(results.into()));
            story
        };
        ending([VkResult::SUCCESS, VkResult::ERROR_OUT_OF_DATE]).passes(ID);
        ending([VkResult::ERROR_OUT_OF_DATE, VkResult::SUCCESS]).fails(ID, "on wl_surface#40");
    }
}
