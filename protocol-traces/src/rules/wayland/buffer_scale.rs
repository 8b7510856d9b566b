use rustc_hash::FxHashMap;

use super::blame_for_misfit;
use crate::model::{Gone, Key, Knowledge, Surface};
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "buffer-scale",
    summary: "At commit, the buffer's size is a multiple of the buffer scale",
    detail: "It holds for the buffer that the surface has with that commit, whichever commit \
        attached it. The protocol makes no exception, but Mutter and wlroots disconnect no client \
        over a cursor or a surface without a role, and nor does wsitrace: there it is a warning. \
        wlroots also lets a viewport's source excuse it, and Weston 10 and Mir 2.12 never check. The \
        blame is unknown if the driver committed late, or chose the buffer's size itself.",
    source: "wayland.xml, wl_surface.attach and wl_surface.set_buffer_scale",
    advice: "Make the buffer the window's size times the scale, and set the new scale only together \
        with the first buffer or present of the new size.",
    needs: Needs::Messages,
    watches: &[
        Op::WlPointerSetCursor,
        Op::ZwpTabletToolV2SetCursor,
        Op::WlDataDeviceStartDrag,
        Op::ZwlrLayerShellV1GetLayerSurface,
        Op::ExtSessionLockV1GetLockSurface,
    ],
    ..Rule::of::<BufferScale>()
};

#[derive(Default)]
struct BufferScale {
    /// The surfaces that have a role outside xdg-shell and subsurfaces.
    is_cursor: FxHashMap<Key, bool>,
}

impl BufferScale {
    /// What the surface is, if desktops are lenient with it.
    fn excuse(&self, surface: &Surface) -> Option<&'static str> {
        let may_have_role = surface.xdg.is_some()
            || surface.subsurface.is_some()
            || surface.knowledge == Knowledge::Partial;
        match self.is_cursor.get(&surface.key()) {
            Some(true) => Some("a cursor"),
            None if !may_have_role => Some("a surface with no role"),
            _ => None,
        }
    }
}

impl Check for BufferScale {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let index = if message.op() == Op::WlDataDeviceStartDrag { 2 } else { 1 };
        let surface = message.object_arg(index).and_then(|it| cx.connection()?.surface(it));
        self.is_cursor.extend(surface.map(|it| (it.key(), message.spec.name == "set_cursor")));
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.is_cursor.remove(&key);
        }
    }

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
            let finding = match self.excuse(surface) {
                Some(what) => cx.warn(blame, format!("{text}; the protocol forbids that, but Mutter and wlroots let it pass on {what}")),
                None => cx.fail(blame, text),
            };
            finding.cite([content.buffer.birth, content.attached, scale.seq]);
        } else if commit.content.is_some() && scale.value > 1 {
            cx.cannot_tell();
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
    fn what_desktops_let_pass_is_a_warning() {
        let after = |role: &str| {
            let mut story = odd();
            story.bind("wl_seat", 40).bind("zwlr_layer_shell_v1", 41);
            story.send("40.get_pointer(42) 4.create_surface(50)").send(role);
            story.send("50.set_buffer_scale(2) 50.attach(30, 0, 0) 50.commit()");
            story
        };
        after("").warns(RULE.id, "on a surface with no role");
        after("42.set_cursor(1, 50, 0, 0)").warns(RULE.id, "on a cursor");
        after("41.get_layer_surface(51, 50, 0, 0, \"bar\")").fails(RULE.id, "65×64");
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
