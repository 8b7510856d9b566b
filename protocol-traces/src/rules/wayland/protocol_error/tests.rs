use super::*;
use crate::protocol::Interface;
use crate::rules::testing::Story;

const BAD_ACK: &str = "1.error(5, 4, \"wrong configure serial: 1\")";

#[test]
fn an_error_is_named_here_or_in_the_finding_that_explains_it() {
    let error = "1.error(6, 4, \"wrong serial\")";
    Story::with_window().receive(error).fails(RULE.id, "raised invalid_serial on xdg_surface#6");
    let mut story = Story::with_window();
    story.send("6.ack_configure(9)").receive(error).passes(RULE.id);
    assert!(story.fails("ack-serial", "; the compositor raised invalid_serial").fatal);
}

#[test]
fn the_compositor_is_blamed_only_if_the_history_is_whole_and_clean() {
    let blame = |story: &mut Story, error| story.receive(error).fails(RULE.id, "raised").blame;
    assert_eq!(blame(&mut Story::with_window(), BAD_ACK), Blame::Compositor);
    let finding = Story::with_window().receive(BAD_ACK).fails(RULE.id, "the history is whole");
    assert_eq!(finding.evidence, [2, 1, 0].map(|back| finding.seq - back));
    let mut cut = Story::with_window();
    cut.note(Note::Gap { dropped: 0 }).send("3.commit()");
    assert_ne!(blame(&mut cut, BAD_ACK), Blame::Compositor);
    // No ack was judged at all.
    assert_ne!(blame(&mut Story::with_toplevel(), BAD_ACK), Blame::Compositor);

    let odd_size = "1.error(3, 2, \"not divisible by scale\")";
    let scaled = |buffer: &str| {
        let mut story = Story::with_window();
        story.buffer(30, [8, 8]).send("3.set_buffer_scale(2) 3.attach(30, 0, 0) 3.commit()");
        story.send(buffer).send("3.commit()");
        story
    };
    assert_eq!(blame(&mut scaled(""), odd_size), Blame::Compositor);
    let unknown_size = "9.create_buffer(31, 0, 0, 0, 0, 0) 3.attach(31, 0, 0)";
    assert_ne!(blame(&mut scaled(unknown_size), odd_size), Blame::Compositor);
}

#[test]
fn the_compositors_own_trouble_is_not_the_clients() {
    Story::with_window().receive("1.error(1, 2, \"no memory\")").warns(RULE.id, "no_memory");
}

#[test]
fn an_error_on_the_display_leads_to_the_object_that_it_names() {
    let mut story = Story::with_window();
    story.buffer(23, [8, 8]).send("23.destroy()").receive("1.error(1, 0, \"invalid object 23\")");
    let finding = story.fails(RULE.id, "that was wl_buffer#23, which the client had destroyed");
    assert_eq!(finding.trail, Some(crate::rules::Trail { object: Some(23) }));
}

#[test]
fn a_request_that_is_refused_by_its_number_is_named() {
    let mut story = Story::with_window();
    story.receive("1.error(1, 1, \"invalid method 9 object wl_surface@3\")");
    story.fails(RULE.id, "wl_surface.damage_buffer, which needs version 4");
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
fn the_protocols_and_the_rules_that_explain_their_errors_exist() {
    for (protocol, rule) in RULE_OF_PROTOCOL {
        assert!(Interface::all().any(|it| it.protocol == *protocol), "{protocol}");
        assert!(COVERS.contains(rule), "{rule}");
    }
    assert!(COVERS.iter().all(|rule| crate::rules::named(rule).is_ok()));
}
