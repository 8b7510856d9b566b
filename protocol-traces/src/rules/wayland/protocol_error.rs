use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Direction, Flaw, Message, Object, Raw};
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::count;

pub static RULE: Rule = Rule {
    id: "protocol-error",
    summary: "The client causes no other protocol error, and sends no malformed message",
    detail: "An error that another rule has explained is not repeated here. no_memory and \
        implementation are the compositor's trouble, and only warnings; so are a connection that \
        ends inside a message, and descriptors that no request takes.",
    source: "wayland.xml, wl_display.error; the Wayland wire format",
    advice: "Look the error up in the XML of the object's interface.",
    needs: Needs::Messages,
    watches: &[Op::WlDisplayError, Op::WlDisplayGetRegistry],
    ..Rule::of::<ProtocolError>()
};

/// The errors that belong to other rules. Compositors differ in which object they raise them on.
const EXPLAINED: &[(&str, &[&str])] = &[
    ("buffer-before-configure", &["unconfigured_buffer", "invalid_surface_state"]),
    ("ack-serial", &["invalid_serial", "invalid_surface_state"]),
    ("buffer-scale", &["invalid_size"]),
    ("viewport-source", &["bad_size", "out_of_buffer"]),
    ("configure-size", &["invalid_surface_state"]),
    ("role-order", &["defunct_role_object"]),
    (
        "duplicate-extension",
        &[
            "viewport_exists",
            "already_exists",
            "commit_timer_exists",
            "tearing_control_exists",
            "surface_exists",
            "fractional_scale_exists",
        ],
    ),
    (
        "sync-points",
        &[
            "no_buffer",
            "unsupported_buffer",
            "no_acquire_point",
            "no_release_point",
            "conflicting_points",
        ],
    ),
    ("surface-outlives-swapchain", &["no_surface", "surface_destroyed"]),
];

#[derive(Default)]
struct ProtocolError;

impl Check for ProtocolError {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if message.op() == Op::WlDisplayGetRegistry {
            return cx.pass();
        }
        let (object, code, said) = (message.object_arg(0), message.uint(1), message.string(2));
        let name = object.and_then(|object| object.interface.error_name(code));
        let client = cx.record.client;
        let explains = |(rule, errors): &(&str, &[&str])| {
            name.is_some_and(|name| errors.contains(&name)) && cx.findings.has_failed(rule, client)
        };
        if let Some((rule, _)) = EXPLAINED.iter().find(|it| explains(it)) {
            return cx.findings.mark_fatal(rule, client);
        }
        let on = object.map_or("a destroyed object".into(), |object| object.to_string());
        let text = format!(
            "the compositor raised {} on {on}: {said:?}",
            name.map_or(format!("error {code}"), String::from)
        );
        let on_display = object.is_some_and(|object| object.id == Object::DISPLAY.id);
        if on_display && matches!(name, Some("no_memory" | "implementation")) {
            cx.warn(Blame::Unknown, text + "; that is the compositor's trouble, not the client's");
        } else {
            let subject = if on_display { id_in(said) } else { object.map(|object| object.id) };
            let blame = blame(cx, object.filter(|_| !on_display));
            cx.fail(blame, text).trail(subject);
            cx.findings.mark_fatal(RULE.id, client);
        }
    }

    fn undecoded(&mut self, cx: &mut Context, raw: &Raw) {
        let object = raw.header.map(|(object, _)| object);
        let to = object.map_or(String::new(), |object| format!(" to {object}"));
        let blame = blame(cx, object);
        match (raw.direction, raw.flaw) {
            (_, Flaw::Unknown) | (Direction::Event, Flaw::Truncated) => {}
            (Direction::Request, Flaw::Malformed) => {
                cx.fail(blame, format!("the client sent a malformed request{to}")).trail(None);
            }
            (Direction::Request, Flaw::Truncated) => {
                cx.warn(Blame::Unknown, "the connection ended in the middle of a request");
            }
            (Direction::Event, Flaw::Malformed) => {
                cx.warn(Blame::Unknown, format!("the compositor sent a malformed event{to}"));
            }
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::ExtraDescriptors { count: extra } = *note {
            let text =
                format!("the client sent {} that no request takes", count(extra, "descriptor"));
            let blame = blame(cx, None);
            cx.warn(blame, text);
        } else if let Note::Tolerated { object, code, message } = note {
            let text =
                format!("the compositor let error {code} on object {object} pass: {message:?}");
            let blame = blame(cx, None);
            cx.fail(blame, text).trail(Some(*object));
        }
    }
}

/// Both sides send to a Vulkan window's surface, and an error on the display may be about anything.
fn blame(cx: &Context, object: Option<Object>) -> Blame {
    let Some(connection) = cx.connection() else { return Blame::App };
    let is_shared = match object {
        Some(object) if connection.origin(object).is_some() => return Blame::Driver,
        Some(object) if object.interface.name.starts_with("xdg_") => return Blame::App,
        Some(object) => connection.surface(object).is_some_and(|it| it.vulkan_process.is_some()),
        None => connection.surfaces().any(|surface| surface.vulkan_process.is_some()),
    };
    if is_shared || cx.model.setup.is_none() { Blame::Unknown } else { Blame::App }
}

/// The object that an error on the display names, as in "invalid object 23".
fn id_in(text: &str) -> Option<u32> {
    let (_, rest) = text.split_once("object ").or_else(|| text.split_once(['@', '#']))?;
    rest.split(|it: char| !it.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn an_error_is_named_unless_another_rule_explains_it() {
        let error = "1.error(6, 4, \"wrong serial\")";
        Story::with_window()
            .receive(error)
            .fails(RULE.id, "raised invalid_serial on xdg_surface#6");
        Story::with_window().send("6.ack_configure(9)").receive(error).passes(RULE.id);
    }

    #[test]
    fn the_compositors_own_trouble_is_not_the_clients() {
        Story::with_window().receive("1.error(1, 2, \"no memory\")").warns(RULE.id, "no_memory");
    }

    #[test]
    fn an_error_on_the_display_leads_to_the_object_that_it_names() {
        let finding = Story::with_window()
            .receive("1.error(1, 0, \"invalid object 23\")")
            .fails(RULE.id, "invalid_object");
        assert_eq!(finding.trail, Some(crate::rules::Trail { object: Some(23) }));
    }

    #[test]
    fn the_drivers_object_is_still_its_own_when_the_error_overtakes_its_destruction() {
        let blame = |pool| {
            let mut story = Story::with_surface();
            story.send(&format!("{pool}.create_buffer(20, 0, 64, 64, 0, 0) {pool}.destroy()"));
            story.receive(&format!("1.error({pool}, 1, \"invalid stride\")"));
            story.fails(RULE.id, "invalid stride").blame
        };
        assert_eq!([blame(12), blame(9)], [Blame::Driver, Blame::App]);
    }

    #[test]
    fn the_rules_that_explain_errors_exist() {
        assert!(EXPLAINED.iter().all(|(id, _)| crate::rules::named(id).is_ok()));
    }
}
