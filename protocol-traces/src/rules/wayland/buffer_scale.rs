use super::blame_for_misfit;
use crate::model::{Knowledge, Surface};
use crate::rules::{Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "buffer-scale",
    summary: "At commit, the buffer's size is a multiple of the buffer scale",
    detail: "It holds for the buffer that the surface has with that commit, whichever commit \
        attached it. Several compositors let it pass, and others disconnect the client. The \
        blame is unknown if the driver committed late, or chose the buffer's size itself.",
    source: "wayland.xml, wl_surface.attach and wl_surface.set_buffer_scale",
    advice: "Make the buffer the window's size times the scale, and set the new scale only together \
        with the first buffer or present of the new size.",
    needs: Needs::Messages,
    ..Rule::of::<BufferScale>()
};

#[derive(Default)]
struct BufferScale;

impl Check for BufferScale {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let (commit, scale) = (&surface.committed, surface.committed.mapping.scale);
        if let Some(content) = commit.content
            && let Some(buffer) = content.size
            && (scale.seq != 0 || surface.knowledge >= Knowledge::State)
        {
            if scale.value == 1 || buffer.iter().all(|side| side % i64::from(scale.value) == 0) {
                return cx.pass();
            }
            let text = format!(
                "{} has a {} buffer, which is not a multiple of its scale, {}",
                surface.object,
                size(buffer),
                scale.value
            );
            let blame = blame_for_misfit(cx, surface);
            cx.fail(blame, text).cite([content.buffer.birth, content.attached, scale.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::note::Note;
    use crate::rules::Blame;
    use crate::rules::testing::Story;

    fn odd() -> Story {
        let mut story = Story::with_window();
        story.buffer(30, [65, 64]).buffer(31, [64, 64]).send("3.attach(30, 0, 0) 3.commit()");
        story
    }

    #[test]
    fn only_what_is_committed_together_counts() {
        odd().send("3.set_buffer_scale(2) 3.attach(31, 0, 0) 3.commit()").passes(RULE.id);
        odd().send("3.set_buffer_scale(2) 3.attach(0, 0, 0) 3.commit()").passes(RULE.id);
        odd().send("3.set_buffer_scale(2) 3.commit()").fails(RULE.id, "65×64 buffer");
    }

    #[test]
    fn nothing_is_assumed_across_lost_lines() {
        odd()
            .note(Note::Gap { dropped: 0 })
            .send("3.set_buffer_scale(2) 3.commit()")
            .passes(RULE.id);
    }

    #[test]
    fn the_application_is_blamed_only_for_the_size_and_the_moment_that_it_chose() {
        let blame = |extent, inside, after| {
            let mut story = Story::with_surface();
            story.swapchain(20, [65, 65], |info| info.extent = extent);
            story.send("3.set_buffer_scale(2)").present(inside).send(after);
            story.fails(RULE.id, "65×65").blame
        };
        assert_eq!(blame([65, 65], Story::FRAME, ""), Blame::App);
        assert_eq!(blame([64, 64], Story::FRAME, ""), Blame::Unknown);
        assert_eq!(blame([65, 65], "", Story::FRAME), Blame::Unknown);
    }
}
