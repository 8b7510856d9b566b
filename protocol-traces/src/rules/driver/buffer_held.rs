use crate::note::Note;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "buffer-held",
    summary: "A buffer's contents do not change while the compositor holds it",
    detail: "A swapchain's buffer keeps its pixels from when it is ready (the commit for shared \
        memory, else its fence or acquire point) until its release. Shared present modes are \
        exempt. Reading pixels takes time, so outside the suite it needs --check-buffers.",
    source: "wayland.xml, wl_surface.attach and wl_buffer.release",
    advice: "Hand an image to the application, or copy into its buffer, only after the release.",
    needs: Needs::Pixels,
    ..Rule::of::<BufferHeld>()
};

#[derive(Default)]
struct BufferHeld;

impl Check for BufferHeld {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::BufferChecked { buffer, commit, changed } = *note
            && let Some(buffer) = cx.connection().and_then(|it| it.buffer_by_id(buffer))
            && buffer.object.birth < commit
            && let Some(origin) = &buffer.swapchain
            && !origin.info().is_some_and(|info| info.present_mode.is_shared())
        {
            let fault =
                changed.then(|| format!("{} was written to before its release", buffer.object));
            cx.judge(Blame::Driver, fault, [commit]);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn only_a_shared_image_may_change() {
        let story = |mode, changed| {
            let mut story = Story::with_swapchain(mode);
            let commit = story.present(Story::FRAME).last_commit();
            story.note(Note::BufferChecked { buffer: 20, commit, changed });
            story
        };
        story(PresentMode::FIFO, false).passes(RULE.id);
        story(PresentMode::FIFO, true).fails(RULE.id, "wl_buffer#20 was written to");
        story(PresentMode::SHARED_DEMAND_REFRESH, true).skips(RULE.id);
    }
}
