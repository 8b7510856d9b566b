use super::is_late;
use crate::model::Xdg;
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "buffer-before-configure",
    summary: "No buffer before a configure is acked",
    detail: "This holds at first, again after an unmap, and for each new xdg_surface on an old \
        surface, which must have no buffer. A present commits a buffer, so presenting too early \
        breaks it too.",
    source: "xdg-shell.xml, xdg_surface",
    advice: "Commit with no buffer, wait for xdg_surface.configure, ack it, and only then draw or present.",
    needs: Needs::Messages,
    watches: &[Op::WlSurfaceCommit, Op::XdgWmBaseGetXdgSurface],
    ..Rule::of::<BufferBeforeConfigure>()
};

#[derive(Default)]
struct BufferBeforeConfigure;

impl Check for BufferBeforeConfigure {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let named = message.object_arg(1).unwrap_or(message.object);
        let Some(surface) = cx.connection().and_then(|it| it.surface(named)) else { return };
        let Some(content) = surface.pending.content.or(surface.committed.content) else { return };
        if message.op() == Op::XdgWmBaseGetXdgSurface {
            let text = format!("{named} was given an xdg_surface while it had a buffer");
            cx.fail(cx.sender_or(Blame::App), text).cite([content.attached]);
        } else if let Some(xdg) = surface.xdg.as_deref().filter(|xdg| awaits_first_buffer(xdg))
            && surface.pending.attached().is_some()
        {
            let when = match (xdg.unmapped, xdg.unacked.back()) {
                (_, Some(_)) => "before its configure was acked",
                (Some(_), None) => "after an unmap, before a new configure",
                (None, None) => "before its first configure",
            };
            let fault =
                xdg.acked.is_none().then(|| format!("a buffer was committed to {named} {when}"));
            let start = xdg.unmapped.unwrap_or(xdg.object.birth);
            let present = surface.presents.last().map(|present| present.call);
            let cited = [present, xdg.unacked.back().map(|it| it.seq)].into_iter().flatten();
            let blame =
                if is_late(surface, &surface.pending) { Blame::Unknown } else { Blame::App };
            let stray = cx.sender().filter(|it| it.blame == Blame::Layer && present.is_none());
            cx.judge(stray.unwrap_or(blame.into()), fault, cited.chain([start, content.attached]));
        }
    }
}

/// A surface whose role object is gone, or whose popup was dismissed, shows nothing either way.
fn awaits_first_buffer(xdg: &Xdg) -> bool {
    xdg.whole && !xdg.mapped && !xdg.dismissed && (xdg.role.is_some() || !xdg.had_role)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    const SHOW: &str = "3.attach(30, 0, 0) 3.commit()";
    const UNMAP: &str = "3.attach(0, 0, 0) 3.commit()";
    const NEW_ROLE: &str =
        "7.destroy() 6.destroy() 5.get_xdg_surface(6, 3) 6.get_toplevel(7) 3.commit()";

    fn mapped() -> Story {
        let mut story = Story::with_window();
        story.buffer(30, [8, 8]).send(SHOW);
        story
    }

    #[test]
    fn the_first_buffer_waits_for_the_ack() {
        mapped().passes(RULE.id);
        Story::with_toplevel()
            .buffer(30, [8, 8])
            .send(SHOW)
            .fails(RULE.id, "before its first configure");
        let mut unacked = Story::with_toplevel();
        unacked.configure(1, [0, 0], "").buffer(30, [8, 8]).send(SHOW).fails(RULE.id, "was acked");
    }

    #[test]
    fn an_unmap_or_a_new_xdg_surface_starts_again() {
        mapped().send(UNMAP).send(SHOW).fails(RULE.id, "after an unmap");
        mapped().send(NEW_ROLE).fails(RULE.id, "while it had a buffer");
        mapped().send("3.attach(0, 0, 0)").send(NEW_ROLE).fails(RULE.id, "while it had a buffer");
        mapped().send(UNMAP).send(NEW_ROLE).send(SHOW).fails(RULE.id, "before its first configure");
        for again in ["3.commit()", NEW_ROLE] {
            let mut story = mapped();
            story.send(UNMAP).send(again).configure(2, [0, 0], "").send("6.ack_configure(2)");
            story.send(SHOW).passes(RULE.id);
        }
    }

    #[test]
    fn an_image_that_the_driver_sends_after_the_unmap_is_not_blamed_on_the_application() {
        let mut story = Story::with_surface();
        story.swapchain(20, [64, 64], |_| {}).present(Story::FRAME).present("").send(UNMAP);
        assert_eq!(story.send(Story::FRAME).fails(RULE.id, "after an unmap").blame, Blame::Unknown);
    }
}
