use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "ack-serial",
    summary: "An ack names a configure that was sent and is not yet consumed",
    detail: "An ack consumes its configure and all older ones. Skipping acks of older configures is fine.",
    source: "xdg-shell.xml, xdg_surface.ack_configure",
    advice: "Keep only the newest serial of each xdg_surface, ack it once, and then forget it.",
    needs: Needs::Messages,
    watches: &[Op::XdgSurfaceAckConfigure],
    ..Rule::of::<AckSerial>()
};

#[derive(Default)]
struct AckSerial;

impl Check for AckSerial {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let xdg = cx.surface_of(message).and_then(|surface| surface.xdg.as_ref());
        let Some(xdg) = xdg.filter(|xdg| xdg.object == message.object) else { return };
        let serial = message.uint(0);
        if xdg.unacked.iter().any(|sent| sent.serial == serial) {
            cx.pass();
        } else if xdg.whole {
            let text = format!(
                "{} acked configure {serial}, which was never sent to it or is already consumed",
                xdg.object
            );
            let cited = xdg.last_ack.into_iter().chain(xdg.unacked.back().map(|it| it.seq));
            cx.fail(cx.sender_or(Blame::App), text).cite(cited);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn an_ack_consumes_older_configures() {
        let acking = |acks| {
            let mut story = Story::with_window();
            story.configure(2, [0, 0], "").configure(3, [0, 0], "").send(acks);
            story
        };
        acking("6.ack_configure(3)").passes(RULE.id);
        acking("6.ack_configure(2) 6.ack_configure(3)").passes(RULE.id);
        acking("6.ack_configure(3) 6.ack_configure(2)").fails(RULE.id, "configure 2");
        acking("6.ack_configure(1)").fails(RULE.id, "configure 1");
        acking("6.ack_configure(4)").fails(RULE.id, "configure 4");
    }

    #[test]
    fn the_sender_is_blamed() {
        let mut story = Story::with_window();
        story.by(Blame::Layer, "liboverlay.so", 1).send("6.ack_configure(1)");
        let blamed = story.fails(RULE.id, "configure 1").party();
        assert_eq!(blamed.to_string(), "a layer (liboverlay.so)");
    }
}
