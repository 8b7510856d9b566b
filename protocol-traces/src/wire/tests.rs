use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::properties::{judge_any, seeded};
use crate::record::Direction::{Event, Request};
use crate::record::{Body, Record};

/// A length, the bytes, and padding whose contents must not matter.
fn sized(bytes: &[u8]) -> Vec<u32> {
    let words = bytes.chunks(4).map(|it| word(&[it, &[0xee; 3]].concat(), 0));
    [bytes.len() as u32].into_iter().chain(words).collect()
}

/// A connection that has bound `name`, which ends in NUL, as object 3.
fn bound(name: &str) -> Decoder {
    let mut decoder = Decoder::default();
    decoder.decode(Request, &encode(1, 1, &[2]), 1).unwrap();
    let args = [vec![7], sized(name.as_bytes()), vec![1, 3]].concat();
    decoder.decode(Request, &encode(2, 0, &args), 2).unwrap();
    decoder
}

fn every_message() -> impl Iterator<Item = (&'static Interface, Direction, u16)> {
    let sides = Interface::all().flat_map(|it| [(it, Request), (it, Event)]);
    sides.flat_map(|(it, side)| (0..it.messages(side).len() as u16).map(move |op| (it, side, op)))
}

/// An argument's words, and what they stand for. New objects are known by their id alone.
fn example(kind: ArgKind, number: u32, text: &str) -> (Vec<u32>, Arg) {
    match kind {
        ArgKind::Int => (vec![number], Arg::Int(number as i32)),
        ArgKind::Uint => (vec![number], Arg::Uint(number)),
        ArgKind::Fixed => (vec![number], Arg::Fixed(number as i32)),
        ArgKind::String => (sized(format!("{text}\0").as_bytes()), Arg::String(text.into())),
        ArgKind::Array => (sized(text.as_bytes()), Arg::Array(text.as_bytes().into())),
        ArgKind::Object => (vec![1], Arg::Object(Object::DISPLAY)),
        ArgKind::NewId => (vec![4], Arg::Uint(4)),
        ArgKind::Fd => (vec![], Arg::Fd),
    }
}

#[test]
fn a_header_is_an_id_then_an_opcode_and_a_size() {
    let bytes = [1, 0, 0, 0, 1, 0, 12, 0, 2, 0, 0, 0];
    let message = Decoder::default().decode(Request, &bytes, 1).unwrap();
    assert_eq!(message.to_string(), "wl_display#1.get_registry(registry: new wl_registry#2)");
    assert_eq!(encode(1, 1, &[2]), bytes);
    let with_size = |size| frame(&[1, 0, 0, 0, 1, 0, size, 0, 2, 0, 0, 0]);
    let expected = [Frame::Invalid, Frame::Whole(8), Frame::Invalid, Frame::Incomplete];
    assert_eq!([4, 8, 10, 16].map(with_size), expected);
}

#[test]
fn a_string_ends_at_its_first_nul_and_must_have_a_last_one() {
    assert_eq!(bound("wl_compositor\0\0\0").object(3).interface, &protocol::WL_COMPOSITOR);
    let title = |words: &[u32]| bound("xdg_toplevel\0").decode(Request, &encode(3, 2, words), 3);
    assert_eq!(title(&[0]).unwrap().args[..], [Arg::Null]);
    for words in [sized(b"open"), vec![u32::MAX, 0]] {
        assert_eq!(title(&words).unwrap_err().flaw, Flaw::Malformed);
    }
}

#[test]
fn an_id_that_is_used_again_is_another_object() {
    let mut decoder = Decoder::default();
    decoder.decode(Request, &encode(1, 0, &[2]), 1).unwrap();
    decoder.decode(Event, &encode(1, 1, &[2]), 2).unwrap();
    assert_eq!(decoder.decode(Event, &encode(2, 0, &[0]), 3).unwrap_err().flaw, Flaw::Unknown);
    decoder.decode(Request, &encode(1, 1, &[2]), 4).unwrap();
    assert_eq!(decoder.object(2), Object { id: 2, birth: 4, interface: &protocol::WL_REGISTRY });
}

#[test]
fn unknown_messages_are_blanked_once_an_unknown_text_input_is_bound() {
    let typed = encode(4, 6, &sized(b"pin\0"));
    let blanked = |name| redact::blanked(&bound(name), None, &typed);
    assert_eq!(blanked("zwp_text_input_manager_v2\0"), Some(encode(4, 6, &[0, 0])));
    assert_eq!(blanked("zwp_text_input_manager_v3\0"), None);
    assert_eq!(blanked("org_kde_kwin_blur_manager\0"), None);
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn every_known_message_decodes_whole_and_never_in_part(number: u32, text in "[ -~]{0,9}") {
        for (interface, direction, opcode) in every_message() {
            let spec = &interface.messages(direction)[usize::from(opcode)];
            let examples = spec.args.iter().map(|arg| example(arg.kind, number, &text));
            let (words, expected): (Vec<_>, Vec<_>) = examples.unzip();
            let (words, decoder) = (words.concat(), bound(&format!("{}\0", interface.name)));
            let decode = |bytes: &[u8]| decoder.clone().decode(direction, bytes, 3);

            let bytes = encode(3, opcode, &words);
            let mut message = decode(&bytes).unwrap();
            let args = message.args.iter().map(|arg| match arg {
                Arg::NewId(object) => Arg::Uint(object.id),
                other => other.clone(),
            });
            prop_assert_eq!(Vec::from_iter(args), expected);
            for length in 0..words.len() {
                let part = decode(&encode(3, opcode, &words[..length]));
                prop_assert_eq!(part.unwrap_err().flaw, Flaw::Malformed);
            }

            // A recording and a log are blanked alike.
            redact::blank(&mut message);
            let blanked = redact::blanked(&decoder, Some(spec), &bytes).unwrap_or(bytes);
            prop_assert_eq!(decode(&blanked).unwrap(), message);
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_stream_splits_alike_wherever_it_is_cut(messages: Vec<(u32, u16, Vec<u32>)>, cut: Index) {
        let messages = Vec::from_iter(messages.iter().map(|(id, op, args)| encode(*id, *op, args)));
        let stream = messages.concat();
        let mut rest = &stream[..cut.index(stream.len() + 1)];
        for message in messages {
            if rest.len() < message.len() {
                prop_assert_eq!(frame(rest), Frame::Incomplete);
                break;
            }
            prop_assert_eq!(frame(rest), Frame::Whole(message.len()));
            rest = &rest[message.len()..];
        }
    }

    /// The numbers are mostly small, so that they name objects and fit as lengths.
    #[test]
    fn no_messages_panic_us(
        steps in prop::collection::vec(
            (1..8u32, 0..10u16, any::<bool>(), prop::collection::vec(prop_oneof![6 => 0..8u32, 1 => any::<u32>()], 0..7)),
            1..300,
        ),
    ) {
        let (mut decoder, mut records) = (bound("wl_compositor\0"), Vec::new());
        for (seq, (id, opcode, is_event, args)) in (3..).zip(steps) {
            let direction = if is_event { Event } else { Request };
            let bytes = encode(id, opcode, &args);
            let decoded = decoder.decode(direction, &bytes, seq);
            prop_assert!(decoded.as_ref().err().is_none_or(|raw| raw.bytes == bytes));
            let body = decoded.map_or_else(Body::Raw, Body::Message);
            records.push(Record { seq, t_ns: seq, client: 1, body, sender: None });
        }
        judge_any(&records);
    }
}

#[test]
fn a_freed_id_of_the_compositors_loses_its_interface() {
    const ID: u32 = FIRST_SERVER_ID;
    let mut decoder = bound("wl_data_device\0");
    let (offered, destroy) = (encode(3, 0, &[ID]), encode(ID, 2, &[]));
    decoder.decode(Event, &offered, 3).unwrap();
    decoder.decode(Request, &destroy, 4).unwrap();
    let crossing = decoder.decode(Event, &encode(ID, 0, &sized(b"text/plain\0")), 5);
    assert_eq!(crossing.unwrap().spec.name, "offer");

    // To a new object of an unknown protocol. As `accept` and `offer`, they would be malformed.
    let bare = encode(ID, 0, &[]);
    assert!(decoder.identify(Request, &bare).is_none());
    for direction in [Request, Event] {
        assert_eq!(decoder.decode(direction, &bare, 6).unwrap_err().flaw, Flaw::Unknown);
    }
    decoder.decode(Event, &offered, 7).unwrap();
    assert_eq!(decoder.decode(Request, &bare, 8).unwrap_err().flaw, Flaw::Malformed);
}
