use super::blame_for_misfit;
use super::layer_surface::{judge_ack, judge_new_role};
use crate::model::{Knowledge, Surface};
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "lock-surface",
    summary: "A lock surface commits only after an ack, and with a buffer of the size that it acked",
    detail: "Unlike a window, it takes no empty first commit, and cannot be unmapped. Its size is \
        that of the buffer after the scale, the transform and the viewport.",
    source: "ext-session-lock-v1.xml, ext_session_lock_surface_v1",
    advice: "Wait for the configure, resize the swapchain or the wl_egl_window to it, ack it, and \
        then draw. Do not commit in between.",
    needs: Needs::Messages,
    watches: &[Op::ExtSessionLockV1GetLockSurface, Op::ExtSessionLockSurfaceV1AckConfigure],
    ..Rule::of::<LockSurface>()
};

#[derive(Default)]
struct LockSurface;

impl Check for LockSurface {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        match message.op() {
            Op::ExtSessionLockV1GetLockSurface => judge_new_role(cx, message),
            _ => judge_ack(cx, message),
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(role) = surface.output_role.as_deref().filter(|it| it.is_lock()) else { return };
        let (commit, object) = (&surface.committed, role.object);
        let fault = |how| Some(format!("the lock surface {object} was committed {how}"));
        match (role.acked, commit.content) {
            _ if !role.whole => cx.cannot_tell(),
            (None, _) => {
                cx.judge(Blame::App, fault("before its first configure was acked"), [object.birth])
            }
            (Some((_, ack)), None) => cx.judge(Blame::App, fault("with no buffer"), [ack]),
            (Some((configure, ack)), Some(content)) => {
                let is_known = configure.seq != 0 && surface.knowledge >= Knowledge::State;
                let (Some(buffer), true) = (content.size, is_known) else {
                    return cx.cannot_tell();
                };
                let shown = commit.mapping.surface_size(buffer);
                if shown == configure.size {
                    return cx.pass();
                }
                let scaled = if shown == buffer {
                    String::new()
                } else {
                    format!(", shown at {},", size(shown))
                };
                let text = format!(
                    "a {} buffer{scaled} was committed to the lock surface {object} after it acked {}",
                    size(buffer),
                    size(configure.size)
                );
                let cited = [configure.seq, ack, content.buffer.birth, content.attached];
                cx.fail(blame_for_misfit(cx, surface), text)
                    .cite(cited)
                    .cite([commit.mapping.scale.seq]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    fn locked(requests: &str) -> Story {
        let mut story = Story::with_window();
        story.buffer(30, [8, 6]).buffer(31, [16, 12]);
        story.bind("ext_session_lock_manager_v1", 40).bind("wl_output", 41);
        story.send("40.lock(42) 4.create_surface(43) 42.get_lock_surface(44, 43, 41)");
        story.receive("44.configure(7, 8, 6)").send(requests).send("43.commit()");
        story
    }

    #[test]
    fn the_size_after_scaling_is_the_one_acked() {
        locked("44.ack_configure(7) 43.attach(30, 0, 0)").passes(RULE.id);
        locked("44.ack_configure(7) 43.set_buffer_scale(2) 43.attach(31, 0, 0)").passes(RULE.id);
        locked("44.ack_configure(7) 43.attach(31, 0, 0)").fails(RULE.id, "a 16×12 buffer was");
        locked("44.ack_configure(7) 43.set_buffer_scale(2) 43.attach(30, 0, 0)")
            .fails(RULE.id, "shown at 4×3");
    }

    #[test]
    fn every_commit_has_an_ack_and_a_buffer() {
        locked("").fails(RULE.id, "before its first configure");
        locked("44.ack_configure(7)").fails(RULE.id, "with no buffer");
        locked("44.ack_configure(8) 43.attach(30, 0, 0)").fails(RULE.id, "configure 8");
    }
}
