use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::PresentMode;

use crate::model::{Commit, Gone, Key, Presenting, Surface};
use crate::note::Note;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "fifo-order",
    summary: "Each FIFO image is shown, in order, for at least one refresh",
    detail: "It judges consecutive FIFO presents of one swapchain to a visible surface that is not a \
        synchronized subsurface. Images that were still queued when their swapchain was retired or \
        their window closed are excused, and so is a driver that stops waiting after half a second. \
        Another compositor does not say what it showed: there, a run of presents that nothing \
        paces is a warning, and the rule never passes.",
    source: "Vulkan specification, VkPresentModeKHR",
    advice: "Set and wait for a wp_fifo_v1 barrier in each commit, or wait for the frame callback \
        of the image before.",
    needs: Needs::OurCompositor,
    per_frame: true,
    ..Rule::of::<FifoOrder>()
};

/// A driver may stop waiting for a slow compositor, to keep `call-returns`.
const PATIENCE_NS: u64 = 500_000_000;
const MAX_QUEUED: usize = 1024;
/// No display refreshes this fast, this many times running.
const UNPACED_NS: u64 = 2_000_000;
const UNPACED_RUN: u32 = 8;

#[derive(Default)]
struct FifoOrder(FxHashMap<Key, Window>);

#[derive(Default)]
struct Window {
    /// The buffers that have been neither shown nor discarded.
    queued: VecDeque<Frame>,
    last: Option<Frame>,
    applied: u64,
    was_shown: bool,
    unpaced: u32,
}

#[derive(Clone, Copy)]
struct Frame {
    commit: u64,
    t_ns: u64,
    present: Presenting,
}

impl Check for FifoOrder {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let commit = &surface.committed;
        let Some(present) = commit.frame().filter(|it| it.mode == PresentMode::FIFO) else {
            return;
        };
        let frame = Frame { commit: commit.seq, t_ns: commit.t_ns, present };
        let window = self.0.entry(surface.key()).or_default();
        let before =
            window.last.replace(frame).filter(|it| it.present.swapchain == present.swapchain);
        if cx.connection().is_some_and(|connection| connection.is_synchronized(surface)) {
            window.queued.clear();
        } else if !cx.model.own_compositor() {
            let unpaced = before.is_some_and(|before| !is_paced(before, commit, surface));
            window.unpaced = if unpaced { window.unpaced.saturating_add(1) } else { 0 };
            if window.unpaced == UNPACED_RUN {
                let message = format!(
                    "{UNPACED_RUN} FIFO images were committed to {} less than 2 ms apart, with no \
                     fifo barrier and no frame callback between them",
                    surface.object
                );
                cx.warn(Blame::Driver, message)
                    .cite(before.map(|it| it.commit))
                    .cite([present.call]);
            }
        } else if window.queued.len() < MAX_QUEUED {
            window.queued.push_back(frame);
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        let (Note::Applied { surface, commit }
        | Note::Shown { surface, commit, .. }
        | Note::Discarded { surface, commit }) = *note
        else {
            return;
        };
        if self.0.is_empty() {
            return;
        }
        let Some(surface) = cx.connection().and_then(|it| it.surface_by_id(surface)) else {
            return;
        };
        let Some(window) = self.0.get_mut(&surface.key()) else { return };
        if let Note::Applied { .. } = note {
            return window.applied = commit;
        }
        let index = window.queued.iter().position(|frame| frame.commit == commit);
        let Some(frame) = index.and_then(|index| window.queued.drain(..=index).next_back()) else {
            return;
        };
        if let Note::Shown { .. } = note {
            window.was_shown = true;
            cx.pass();
        } else if let Some(&next) = window.queued.front()
            && window.should_have_shown(cx, surface, frame, next)
        {
            let message = format!(
                "a FIFO image on {} was replaced by the next before it was shown",
                surface.object
            );
            cx.fail(Blame::Driver, message).cite([
                frame.present.call,
                frame.commit,
                next.present.call,
                next.commit,
            ]);
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.0.remove(&key);
        }
    }
}

impl Window {
    fn should_have_shown(
        &self,
        cx: &Context,
        surface: &Surface,
        frame: Frame,
        next: Frame,
    ) -> bool {
        let number = frame.present.swapchain;
        let mut swapchains = cx.model.swapchains_on(surface);
        // Only a toplevel is sure to be on the output as soon as it has a buffer.
        let on_output = match &surface.xdg {
            Some(xdg) => {
                xdg.mapped
                    && xdg.unmapped < Some(frame.commit)
                    && (xdg.is_toplevel() || self.was_shown && !xdg.dismissed)
            }
            None => {
                self.was_shown && cx.connection().is_some_and(|it| it.is_in_mapped_window(surface))
            }
        };
        next.commit == self.applied
            && next.present.swapchain == number
            && next.t_ns.saturating_sub(frame.t_ns) < PATIENCE_NS
            && swapchains.any(|(other, swapchain)| other == number && swapchain.retired.is_none())
            && surface.visible.value
            && surface.visible.seq < frame.commit
            && on_output
    }
}

fn is_paced(before: Frame, commit: &Commit, surface: &Surface) -> bool {
    commit.waits_for_barrier
        || commit.is_timed
        || surface.answered.is_some_and(|answer| answer.seq > before.commit)
        || commit.t_ns.saturating_sub(before.t_ns) >= UNPACED_NS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    /// Two presents, of which the second replaces the first after `between`.
    fn replaced(mode: PresentMode, between: fn(&mut Story) -> &mut Story) -> Story {
        let mut story = Story::with_swapchain(mode);
        let first = story.present(Story::FRAME).last_commit();
        between(story.note(Note::Applied { surface: 3, commit: first }));
        let second = story.present(Story::FRAME).last_commit();
        story.note(Note::Applied { surface: 3, commit: second });
        story.note(Note::Discarded { surface: 3, commit: first });
        story.note(Note::Shown { surface: 3, commit: second, sequence: 1, scanout: false });
        story
    }

    #[test]
    fn only_fifo_forbids_replacing_an_image() {
        replaced(PresentMode::FIFO, |story| story).fails(RULE.id, "before it was shown");
        replaced(PresentMode::MAILBOX, |story| story).skips(RULE.id);
    }

    #[test]
    fn what_the_compositor_or_the_application_did_is_not_the_drivers_fault() {
        let excuses: [fn(&mut Story) -> &mut Story; 4] = [
            |story| story.note(Note::Visibility { surface: 3, visible: false }),
            |story| story.note(Note::Visibility { surface: 3, visible: true }),
            |story| story.wait_ms(1000),
            |story| story.swapchain(40, [64, 64], |_| {}),
        ];
        for excuse in excuses {
            replaced(PresentMode::FIFO, excuse).passes(RULE.id);
        }
    }

    #[test]
    fn against_another_compositor_it_can_only_warn() {
        let presents = |ms| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story.against();
            (0..10).for_each(|_| _ = story.present(Story::FRAME).wait_ms(ms));
            story
        };
        presents(0).warns(RULE.id, "no fifo barrier");
        presents(16).skips(RULE.id);
    }

    #[test]
    fn the_first_image_of_a_swapchain_has_none_to_wait_for() {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.against();
        for number in 40..50 {
            story.swapchain(number, [64, 64], |_| {}).present(Story::FRAME);
        }
        story.skips(RULE.id);
    }
}
