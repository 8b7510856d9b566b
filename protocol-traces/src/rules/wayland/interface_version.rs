use super::requester;
use crate::protocol::{Op, VERSIONED};
use crate::record::{Direction, Message};
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "interface-version",
    summary: "A bind asks for no more than was offered, and no message is newer than its object",
    detail: "An object has the version at which the global that it descends from was bound. An \
        event that is too new is the compositor's fault, and aborts a client that has no handler \
        for it.",
    source: "wayland.xml, wl_registry.bind; the Wayland protocol, \"Versioning\"",
    advice: "Bind the lower of the offered version and the one that the code implements. Check an \
        object's version before sending it a message that came after version 1.",
    needs: Needs::Messages,
    watches: VERSIONED,
    ..Rule::of::<InterfaceVersion>()
};

#[derive(Default)]
struct InterfaceVersion;

impl Check for InterfaceVersion {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if message.op() == Op::WlRegistryBind {
            return judge_bind(cx, message);
        }
        let (object, since) = (message.object, message.spec.since);
        let Some(version) = cx.connection().and_then(|it| it.globals.version(object)) else {
            return;
        };
        if version.value >= since {
            return cx.pass();
        }
        let party = match message.direction {
            Direction::Request => requester(cx, object),
            Direction::Event => Blame::Compositor.into(),
        };
        let text = format!(
            "the {} {}.{} needs version {since}, but its object has version {}",
            message.direction.name(),
            object.interface.name,
            message.spec.name,
            version.value
        );
        cx.fail(party, text).cite([version.bound, object.birth]);
    }
}

fn judge_bind(cx: &mut Context, message: &Message) {
    let global = cx.connection().and_then(|it| it.globals.named(message.uint(0)));
    let known =
        global.zip(message.created()).filter(|(global, made)| global.interface == made.interface);
    let Some((global, made)) = known else { return cx.cannot_tell() };
    let (name, asked) = (global.interface.name, message.uint(2));
    if (1..=global.version).contains(&asked) {
        return cx.pass();
    }
    let text = format!("{name} was bound at version {asked}, and offered at {}", global.version);
    let is_drivers = cx.connection().is_some_and(|it| it.origin(message.object).is_some());
    cx.fail(requester(cx, if is_drivers { message.object } else { made }), text).cite([global.seq]);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    fn bound(version: u32) -> Story {
        let mut story = Story::with_surface();
        story.receive("2.global(9, \"wl_compositor\", 5)");
        story.send(&format!("2.bind(9, \"wl_compositor\", {version}, 40) 40.create_surface(41)"));
        story
    }

    #[test]
    fn a_bind_stays_within_the_offer() {
        bound(5).passes(RULE.id);
        assert_eq!(bound(6).fails(RULE.id, "at version 6, and offered at 5").blame, Blame::App);
        bound(0).fails(RULE.id, "at version 0");
        let mut story = bound(5);
        story.send("10.bind(9, \"wl_compositor\", 7, 50)");
        assert_eq!(story.fails(RULE.id, "version 7").blame, Blame::Driver);
    }

    #[test]
    fn an_object_inherits_its_version_and_either_side_can_exceed_it() {
        bound(4).send("41.damage_buffer(0, 0, 1, 1)").passes(RULE.id);
        bound(3)
            .send("41.damage_buffer(0, 0, 1, 1)")
            .fails(RULE.id, "damage_buffer needs version 4");
        let finding = bound(5).receive("41.preferred_buffer_scale(2)").fails(RULE.id, "the event");
        assert_eq!(finding.blame, Blame::Compositor);
    }
}
