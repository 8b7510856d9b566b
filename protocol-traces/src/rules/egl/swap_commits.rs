use super::finished_swap;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "egl-swap-commits",
    summary: "A swap attaches, damages and commits before it returns",
    detail: "It fails when a swap succeeds without having sent an attach, damage and then a commit \
        on its wl_surface. The requests need not be flushed.",
    source: "EGL_KHR_platform_wayland, \"New Behavior\"",
    advice: "Send all three on the calling thread, inside the swap: applications rely on that \
        commit to carry their acks and their other surface state.",
    needs: Needs::Egl,
    ..Rule::of::<SwapCommits>()
};

#[derive(Default)]
struct SwapCommits;

impl Check for SwapCommits {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let Some((surface, swap)) = finished_swap(cx, end) else { return };
        let attach = swap.attach.map(|attach| attach.seq);
        let missing = match (attach, swap.damage) {
            (None, _) => Some("attached a buffer to"),
            _ if swap.commit < attach => Some("committed the buffer that it attached to"),
            (_, None) => Some("damaged"),
            _ => None,
        };
        let name = end.start.call.function.name();
        let fault =
            missing.map(|what| format!("{name} returned before it had {what} {}", surface.object));
        cx.judge(Blame::Driver, fault, [end.start.seq].into_iter().chain(attach));
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::egl::FAILED;
    use wsitrace_channel::vulkan::{Function, Output};

    use super::super::testing::SWAP;
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn a_swap_sends_all_three() {
        let swapped = |inside| {
            let mut story = Story::with_egl_surface();
            story.egl(SWAP, inside).send(Story::FRAME);
            story
        };
        swapped(Story::FRAME).passes(RULE.id);
        swapped("3.damage_buffer(0, 0, 1, 1) 3.attach(20, 0, 0) 3.commit() 3.commit()")
            .passes(RULE.id);
        swapped("").fails(RULE.id, "before it had attached a buffer to wl_surface#3");
        swapped("3.commit() 3.attach(20, 0, 0) 3.damage(0, 0, 1, 1)").fails(RULE.id, "committed");
        swapped("3.attach(20, 0, 0) 3.commit()").fails(RULE.id, "damaged");
    }

    #[test]
    fn another_threads_commit_in_the_middle_is_not_the_drivers_fault() {
        let split = "3.attach(20, 0, 0) 3.commit() 3.damage(0, 0, 1, 1) 3.commit()";
        Story::with_egl_surface().egl(SWAP, split).passes(RULE.id);
    }

    #[test]
    fn a_swap_that_fails_or_was_never_flushed_promises_nothing() {
        Story::with_egl_surface()
            .enter(Function::Egl(SWAP))
            .leave(FAILED, Output::None)
            .skips(RULE.id);
        Story::with_egl_surface().lose_closing_marks().egl(SWAP, "").skips(RULE.id);
    }
}
