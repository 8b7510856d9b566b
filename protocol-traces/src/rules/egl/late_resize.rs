use super::finished_swap;
use crate::model::Set;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "egl-late-resize",
    summary: "wl_egl_window_resize comes before the frame's drawing begins",
    detail: "Drawing, or asking for the buffer's age, locks the back buffer's size until the swap. \
        It warns when the first swap after a resize attaches a buffer of another size, unless the \
        driver presents through Vulkan.",
    source: "EGL_KHR_platform_wayland, \"New Behavior\"",
    advice: "Resize the window before eglMakeCurrent, the buffer age and any drawing. If a \
        configure comes in the middle of a frame, ack it and resize after that frame's swap.",
    severity: Severity::Warn,
    needs: Needs::Egl,
    ..Rule::of::<LateResize>()
};

#[derive(Default)]
struct LateResize;

impl Check for LateResize {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let Some((surface, swap)) = finished_swap(cx, end) else { return };
        let Some(Set { value: Some(attached), seq: attach }) = swap.attach else { return };
        let Some(window) = cx.model.egl_window_on(surface) else { return };
        let was_resized = swap.size.seq > swap.previous.max(window.surface.unwrap_or(0));
        // Another thread has resized it again during the swap.
        if !was_resized || window.size != swap.size {
            return;
        }
        if attached == swap.size.value {
            return cx.pass();
        }
        // Zink can be frames behind a resize that came in time.
        if surface.vulkan_process.is_some() {
            return;
        }
        let text = format!(
            "wl_egl_window_resize came after the back buffer of {} was locked, \
             so the next swap still had the old size",
            surface.object
        );
        let sizes =
            format!("{} was asked for, and {} attached", size(swap.size.value), size(attached));
        let finding = cx.warn(Blame::App, text).instead_at(swap.size.seq);
        finding.cite([swap.call.seq, attach]).note("sizes", sizes);
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::egl::Function;
    use wsitrace_channel::vulkan::{self, Output, VkResult};

    use super::super::testing::SWAP;
    use super::*;
    use crate::rules::testing::Story;

    fn resized(size: [i32; 2]) -> Story {
        let mut story = Story::with_egl_surface();
        story
            .egl(SWAP, Story::FRAME)
            .egl(Function::ResizeWindow { window: 1, size, offset: [0, 0] }, "");
        story
    }

    #[test]
    fn the_swap_after_a_resize_has_the_new_size() {
        let new_frame = "3.attach(21, 0, 0) 3.damage(0, 0, 1, 1) 3.commit()";
        resized([80, 60]).buffer(21, [80, 60]).egl(SWAP, new_frame).passes(RULE.id);
        let finding = resized([80, 60])
            .egl(SWAP, Story::FRAME)
            .egl(SWAP, Story::FRAME)
            .warns(RULE.id, "old size");
        assert_eq!(finding.count, 1);
    }

    #[test]
    fn a_driver_that_presents_through_vulkan_may_lag() {
        let mut story = resized([80, 60]);
        story.enter(vulkan::Function::CreateSurface(Story::surface_info()));
        story.leave(VkResult::SUCCESS, Output::Surface(1)).egl(SWAP, Story::FRAME).skips(RULE.id);
    }

    #[test]
    fn a_resize_that_changes_nothing_is_none() {
        resized([64, 64]).egl(SWAP, Story::FRAME).skips(RULE.id);
        resized([0, 0]).egl(SWAP, Story::FRAME).skips(RULE.id);
    }
}
