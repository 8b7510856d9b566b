use super::{is_late, requester};
use crate::model::{OutputRole, Surface};
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "layer-surface",
    summary: "A layer surface acks its configure before its first buffer, and has a size or anchors",
    detail: "The handshake starts again after an unmap. An ack names a configure that was sent. At \
        each commit, a side of 0 needs anchors on both of its edges, and an exclusive edge is one \
        of the anchors. The layer, the anchor and the keyboard interactivity are values that exist.",
    source: "wlr-layer-shell-unstable-v1.xml, zwlr_layer_shell_v1.get_layer_surface and \
        zwlr_layer_surface_v1",
    advice: "Set a size, or anchor to both opposite edges. Then commit with no buffer, wait for the \
        configure, ack it, and only then draw, swap or present.",
    needs: Needs::Messages,
    watches: &[
        Op::ZwlrLayerShellV1GetLayerSurface,
        Op::ZwlrLayerSurfaceV1AckConfigure,
        Op::ZwlrLayerSurfaceV1SetAnchor,
        Op::ZwlrLayerSurfaceV1SetLayer,
        Op::ZwlrLayerSurfaceV1SetKeyboardInteractivity,
    ],
    ..Rule::of::<LayerSurface>()
};

/// Each side, the bits of its two edges, and their names.
const AXES: [(&str, u32, &str); 2] =
    [("width", 4 | 8, "left and right"), ("height", 1 | 2, "top and bottom")];

#[derive(Default)]
struct LayerSurface;

impl Check for LayerSurface {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let version = cx.connection().and_then(|it| it.globals.version(message.object));
        let (what, value, most) = match message.op() {
            Op::ZwlrLayerSurfaceV1AckConfigure => return judge_ack(cx, message),
            Op::ZwlrLayerShellV1GetLayerSurface => {
                judge_new_role(cx, message);
                ("layer", message.uint(3), 3)
            }
            Op::ZwlrLayerSurfaceV1SetLayer => ("layer", message.uint(0), 3),
            Op::ZwlrLayerSurfaceV1SetAnchor => ("anchor", message.uint(0), 15),
            // Before version 4 it was a boolean.
            _ if version.is_none_or(|version| version.value < 4) => return,
            _ => ("keyboard interactivity", message.uint(0), 2),
        };
        let object = message.created().unwrap_or(message.object);
        let fault = (value > most)
            .then(|| format!("{object} was given {what} {value}, which does not exist"));
        cx.judge(requester(cx, message.object), fault, []);
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(role) = surface.output_role.as_deref().filter(|it| !it.is_lock()) else { return };
        // Compositors differ in what an unmap resets.
        if !role.whole || role.closed || role.unmapped.is_some() {
            cx.cannot_tell();
        }
        if !role.whole || role.closed {
            return;
        }
        let cited = [role.object.birth, role.size.seq, role.anchor.seq, role.exclusive_edge.seq];
        cx.judge(Blame::App, placement_fault(role), cited);
        if let (Some(content), None) = (surface.committed.attached(), role.acked) {
            let when = match role.unmapped {
                Some(_) => "after an unmap, before a new configure was acked",
                None => "before its first configure was acked",
            };
            let text =
                format!("a buffer was committed to the layer surface {} {when}", role.object);
            let blame =
                if is_late(surface, &surface.committed) { Blame::Unknown } else { Blame::App };
            let start = role.unmapped.unwrap_or(role.object.birth);
            cx.fail(blame, text)
                .cite([start, content.attached])
                .cite(role.unacked.back().map(|it| it.seq));
        }
    }
}

fn placement_fault(role: &OutputRole) -> Option<String> {
    let (object, anchor, edge) = (role.object, role.anchor.value, role.exclusive_edge.value);
    let mut sides = AXES.iter().zip(role.size.value);
    match sides.find(|((_, edges, _), side)| *side == 0 && anchor & edges != *edges) {
        Some(((side, _, edges), _)) => {
            Some(format!("{object} has a {side} of zero, but is not anchored to both {edges}"))
        }
        None => (edge.count_ones() > 1 || anchor & edge != edge).then(|| {
            format!("{object} has exclusive edge {edge}, which is not one of its anchors, {anchor}")
        }),
    }
}

/// A surface takes either role only while it has no buffer.
pub(super) fn judge_new_role(cx: &mut Context, message: &Message) {
    let surface = message.object_arg(1).and_then(|named| cx.connection()?.surface(named));
    let (Some(surface), Some(role)) = (surface, message.created()) else { return };
    if let Some(content) = surface.pending.content.or(surface.committed.content) {
        let text = format!("{} was given {role} while it had a buffer", surface.object);
        cx.fail(requester(cx, message.object), text).cite([content.attached]);
    }
}

pub(super) fn judge_ack(cx: &mut Context, message: &Message) {
    let role = cx.surface_of(message).and_then(|surface| surface.output_role.as_deref());
    let Some(role) = role.filter(|it| it.whole && !it.closed && it.object == message.object) else {
        return cx.cannot_tell();
    };
    let serial = message.uint(0);
    let fault = role.unacked.iter().all(|sent| sent.serial != serial).then(|| {
        format!(
            "{} acked configure {serial}, which was never sent to it or is already consumed",
            role.object
        )
    });
    let cited = [role.acked.map(|(_, ack)| ack), role.unacked.back().map(|it| it.seq)];
    cx.judge(requester(cx, message.object), fault, cited.into_iter().flatten());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    const SHOW: &str = "41.attach(30, 0, 0) 41.commit()";

    fn bar(setup: &str) -> Story {
        let mut story = Story::with_window();
        story.buffer(30, [8, 8]).bind("zwlr_layer_shell_v1", 40);
        story.send("4.create_surface(41) 40.get_layer_surface(42, 41, 0, 2, \"bar\")");
        story.send(setup).send("41.commit()").receive("42.configure(7, 8, 8)");
        story
    }

    #[test]
    fn the_first_buffer_waits_for_the_ack_and_again_after_an_unmap() {
        let sized = || bar("42.set_size(8, 8)");
        sized().send("42.ack_configure(7)").send(SHOW).passes(RULE.id);
        sized().send(SHOW).fails(RULE.id, "before its first configure was acked");
        let mut story = sized();
        story.send("42.ack_configure(7)").send(SHOW).send("41.attach(0, 0, 0) 41.commit()");
        story.send(SHOW).fails(RULE.id, "after an unmap");
        sized().send("42.ack_configure(7) 42.ack_configure(7)").fails(RULE.id, "already consumed");
        sized().send("42.destroy()").send(SHOW).passes(RULE.id);
    }

    #[test]
    fn a_side_of_zero_needs_both_of_its_anchors() {
        bar("42.set_anchor(15)").passes(RULE.id);
        bar("42.set_size(0, 8) 42.set_anchor(13)").passes(RULE.id);
        bar("42.set_size(0, 8) 42.set_anchor(5)").fails(RULE.id, "width of zero");
        bar("42.set_anchor(13)").fails(RULE.id, "both top and bottom");
    }

    #[test]
    fn values_must_exist() {
        bar("42.set_anchor(31)").fails(RULE.id, "anchor 31");
        bar("42.set_anchor(15) 42.set_layer(4)").fails(RULE.id, "layer 4");
        bar("42.set_size(8, 8) 42.set_anchor(1) 42.set_exclusive_edge(2)").fails(RULE.id, "edge 2");
    }

    #[test]
    fn a_surface_with_a_buffer_cannot_take_the_role() {
        let mut story = bar("42.set_anchor(15)");
        story.send("42.ack_configure(7)").send(SHOW).send("42.destroy()");
        story.send("40.get_layer_surface(43, 41, 0, 2, \"bar\")").fails(RULE.id, "it had a buffer");
    }
}
