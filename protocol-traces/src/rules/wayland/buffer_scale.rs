use crate::model::{Knowledge, Surface};
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "buffer-scale",
    summary: "At commit, the buffer's size is a multiple of the buffer scale",
    detail: "It holds for the buffer that the surface has with that commit, whichever commit \
        attached it. Several compositors let it pass, and others disconnect the client.",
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
            let fits =
                scale.value == 1 || buffer.iter().all(|side| side % i64::from(scale.value) == 0);
            let fault = (!fits).then(|| {
                format!(
                    "{} has a {} buffer, which is not a multiple of its scale, {}",
                    surface.object,
                    size(buffer),
                    scale.value
                )
            });
            cx.judge(Blame::App, fault, [content.buffer.birth, content.attached, scale.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::note::Note;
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
}
