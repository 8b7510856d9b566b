use std::io::Cursor;

use proptest::prelude::*;

use super::Survey;
use crate::decode_text::tests::variants;
use crate::note::Note;
use crate::party::Blame;
use crate::properties::{judge_any, seeded};
use crate::protocol::Op;
use crate::record::{Body, Direction, Record};

pub const MESA_22: &str = include_str!("../../logs/mesa22-vkcube-fifo.log");
pub const MESA_26: &str = include_str!("../../logs/mesa26-vkcube-fifo.log");
pub const COLOUR: &str = include_str!("../../logs/mesa26-vkcube-colour-threads.log");
pub const SERVER: &str = include_str!("../../logs/weston16-server-side.log");

fn read(log: impl Into<Vec<u8>>) -> (Vec<Record>, String) {
    let bytes = Cursor::new(log.into());
    let Some(survey) = Survey::of(bytes.clone()).ok().flatten() else { return Default::default() };
    (survey.records(bytes).unwrap().map(Result::unwrap).collect(), survey.remarks.join("\n"))
}

/// Each record as `show` words it.
fn lines(log: &str) -> Vec<String> {
    read(log).0.iter().map(|record| format!("{} {record}", record.kind())).collect()
}

fn with_op(records: &[Record], op: Op) -> Vec<&Record> {
    records.iter().filter(|record| record.message().is_some_and(|it| it.op() == op)).collect()
}

fn gaps(records: &[Record]) -> usize {
    records.iter().filter(|record| matches!(record.body, Body::Note(Note::Gap { .. }))).count()
}

fn messages(records: &[Record]) -> usize {
    records.iter().filter_map(Record::message).count()
}

pub fn each_line(log: &str, change: impl Fn(&str) -> String) -> String {
    log.lines().map(|line| change(line) + "\n").collect()
}

#[test]
fn real_logs_give_their_counts_and_three_connections() {
    for (log, messages, commits) in
        [(MESA_22, 288, 13), (MESA_26, 575, 22), (COLOUR, 501, 13), (SERVER, 542, 22)]
    {
        let (records, _) = read(log);
        assert_eq!((records.len(), gaps(&records)), (messages, 0));
        assert_eq!(with_op(&records, Op::WlSurfaceAttach).len(), 12);
        let found = with_op(&records, Op::WlSurfaceCommit);
        assert_eq!(found.len(), commits);
        let surface = with_op(&records, Op::WlCompositorCreateSurface)[0];
        for commit in found {
            let message = commit.message().unwrap();
            assert_eq!(message.direction, Direction::Request);
            assert_eq!((commit.client, message.object.birth), (surface.client, surface.seq));
        }
        assert_eq!(records.iter().map(|record| record.client).max(), Some(3));
    }
}

#[test]
fn the_drivers_own_connections_get_only_their_own_messages() {
    let (records, remarks) = read(MESA_26);
    for client in [2, 3] {
        let own = records.iter().filter(|record| record.client == client);
        let names: Vec<_> = own.map(Record::name).filter(|name| *name != "global").collect();
        assert_eq!(names, ["get_registry", "sync", "delete_id", "done"]);
    }
    assert!(remarks.starts_with("skipped 1 line (line 86) with no Wayland message"), "{remarks}");
}

#[test]
fn a_log_is_the_same_however_it_was_saved_or_pasted() {
    let log = MESA_22.replace("vkcube", "Würfel");
    let (clean, _) = read(&*log);
    let pasted = [
        format!("Crash after wl_surface@5.commit()\n\n```text\n{log}```\nAny idea?\n"),
        each_line(&log, |line| format!("Jan 05 12:00:01 box vkcube[812]: {line}")),
        each_line(&log, |line| format!("2024-05-01T10:00:00.1234567Z {line}")),
        each_line(&log, |line| format!("[  812.345] [12:00:01.123456] > {line}  \n")),
        each_line(&log, |line| format!("60 fps{line}")),
        each_line(&log, |line| line.replace('"', "&quot;").replace('>', "&gt;")),
        log.replace(' ', "\u{a0}").replace("->", "→"),
        each_line(&log, |line| line.replacen('"', "“", 1).replace('"', "”")),
    ];
    let pasted = pasted.map(|text| ("pasted", text.into_bytes()));
    for (index, (name, bytes)) in variants(&log).into_iter().chain(pasted).enumerate() {
        let (records, remarks) = read(bytes);
        assert!(records == clean, "variant {index}, {name}");
        assert_eq!(remarks.contains("Windows-1252"), name == "Windows-1252");
    }
}

#[test]
fn colours_are_dropped_however_their_escape_is_spelled() {
    for escape in ["#033", "^[", "\\x1b", "\\u001b", "␛", "\u{fffd}"] {
        assert!(read(COLOUR.replace('\x1b', escape)).0 == read(COLOUR).0, "{escape}");
    }
}

#[test]
fn every_dialect_is_read() {
    let log = r#"[2694622,601] wl_pointer@19.motion(4491977, 561,156250, -0,500000)
[ 694622.602] {Default Queue} discarded wl_buffer#27.release()
[ 694622.603] discarded [unknown]#28.[event 0](0 fd, 8 byte)
[ 694622.604] xdg_toplevel@18.configure(0, 0, array)
[ 694622.605][rs] <- xdg_toplevel@18.configure, (8, 9, [4, 0, 0, 0])
[ 694622.606][rs] -> xdg_toplevel@18.set_title(Some("a \"b\" \xc3\xa9\u{202e}"))
[ 694622.607][rs] -> wl_surface@3.attach(<anonymous>@0, 0, 0)
[ 694622.608][rs][discarded] -> wl_surface@4.commit()
[ 694622.609][rs] -> wl_shm@5.create_pool(wl_shm_pool@6, 9, 4096)
[1650012345.000001] <- wl_pointer@19.motion(7, 384, -128)
[1650012345.000002] -> xdg_toplevel@18.set_title("a \"b\"")
[1650012345.000003] -> wl_surface@4[ZOMBIE].commit()
 -> wl_surface@3: attach [Object(27), Int(0), Int(0)]
 <- xdg_toplevel@18: configure [Int(8), Int(9), Array([4, 0, 0, 0])]
[ 694622.610]  -> acme_v1@7.poke(-1, 2.50000000, "x", nil, new id acme_part@8, fd 3, array[2])"#;
    let expected = [
        "event wl_pointer#19.motion(time: 4491977, surface_x: 561.15625, surface_y: -0.5)",
        "event wl_buffer#27.release()",
        "event [unknown]#28.unknown(opcode: 0, bytes: \"\")",
        "event xdg_toplevel#18.configure(width: 0, height: 0, states: array)",
        "event xdg_toplevel#18.configure(width: 8, height: 9, states: [activated])",
        r#"request xdg_toplevel#18.set_title(title: "a \"b\" é\u{202e}")"#,
        "request wl_surface#3.attach(buffer: null, x: 0, y: 0)",
        "request wl_shm#5.create_pool(id: new wl_shm_pool#6, fd: fd, size: 4096)",
        "event wl_pointer#19.motion(time: 7, surface_x: 1.5, surface_y: -0.5)",
        r#"request xdg_toplevel#18.set_title(title: "a \"b\"")"#,
        "request wl_surface#3.attach(buffer: wl_buffer#27, x: 0, y: 0)",
        "event xdg_toplevel#18.configure(width: 8, height: 9, states: [activated])",
        "request acme_v1#7.poke(-1, 2.5, \"x\", null, new acme_part#8, fd, array[2])",
    ];
    assert_eq!(lines(log), expected);
}

#[test]
fn westons_own_log_keeps_its_clients_apart() {
    let log = "[2025-01-05 12:00:00.100][proto] client 0x55d0 rq wl_surface@3.commit()\n\
               [12:00:00.101] client 0x55e0 (PID 7) rq wl_surface@3.commit()\n\
               [12:00:00.102] client 0x55d0 ev wl_buffer@9.release()";
    let found =
        Vec::from_iter(read(log).0.iter().map(|it| (it.client, it.kind(), it.t_ns / 1_000_000)));
    assert_eq!(found, [(1, "request", 0), (2, "request", 1), (1, "event", 2)]);
}

#[test]
fn a_title_stays_a_title() {
    for title in ["a\", \"b\")", "[1234567.890]  -> wl_surface@3.commit()", "two\nlines", ""] {
        let (records, _) =
            read(format!("[1234567.000]  -> xdg_toplevel@7.set_title(\"{title}\")\n"));
        let titles: Vec<_> = records.iter().map(|it| it.message().unwrap().string(0)).collect();
        assert_eq!(titles, [title]);
    }
}

#[test]
fn a_drivers_queue_names_the_sender_and_no_other_does() {
    let senders = read(COLOUR).0.into_iter().filter_map(|it| Some((it.name(), it.sender?)));
    let (drivers, others): (Vec<_>, Vec<_>) =
        senders.partition(|(_, it)| it.party == Blame::Driver);
    assert_eq!(drivers.iter().filter(|(name, _)| *name == "attach").count(), 12);
    assert!(others.iter().any(|(name, it)| *name == "set_title" && it.thread.is_some()));
    assert!(others.iter().all(|(_, it)| it.party == Blame::Unknown));
}

#[test]
fn keys_and_typed_text_are_blanked() {
    let log = "[1.000] wl_keyboard@20.key(12886, 4491999, 125, 1)\n\
               [1.001] zwp_text_input_v3@21.commit_string(\"secret\")\n\
               [1.002] zwp_text_input_v2@22.keysym(7, 97, \"a\")";
    let lines = lines(log);
    assert!(
        lines[0].ends_with("key: 0, state: pressed)") && lines[1].ends_with("\"******\")"),
        "{lines:?}"
    );
    assert!(lines[2].ends_with("keysym(0, 0, \"*\")"), "{lines:?}");
}

#[test]
fn time_goes_on_where_a_clock_wraps() {
    for stamps in [["4294967.000", "      0.704"], ["23:59:59.999500", "00:00:00.000500"]] {
        let (records, _) =
            read(stamps.map(|it| format!("[{it}]  -> wl_surface@3.commit()\n")).concat());
        assert_eq!([records[0].t_ns, records[1].t_ns], [0, 1_000_000]);
    }
}

#[test]
fn a_message_that_other_output_split_is_joined() {
    let split = MESA_22.replacen("attach(wl_buffer@17", "attach(wl_buffer@17Loading…\nDone\n", 1);
    let (records, remarks) = read(split);
    assert!(records == read(MESA_22).0);
    assert!(remarks.contains("joined 1 message"), "{remarks}");
}

#[test]
fn lost_lines_leave_a_gap() {
    let ack = "[2412989.106]  -> xdg_surface@6.ack_configure(1)";
    let buffer =
        "[2412987.556]  -> wl_shm_pool@13.create_buffer(new id wl_buffer@15, 0, 500, 500, 2048, 1)";
    for (lost, instead, why) in [
        (ack, "[2412989.106]  -> xdg_surface@6.ack_confi", "damaged or cut out in 1 place"),
        (ack, "[2412989.106]  -> xdg_surface@6.ack_configure(1oops)", "damaged or cut out"),
        (ack, "[...]", "damaged or cut out"),
        (buffer, "", "do not add up"),
    ] {
        let (records, remarks) = read(MESA_22.replacen(lost, instead, 1));
        assert_eq!((messages(&records), gaps(&records)), (287, 1), "{instead}");
        assert!(remarks.contains(why), "{remarks}");
    }
}

#[test]
fn clients_that_cannot_be_told_apart_are_not_trusted() {
    let opening = "[1.000] wl_display@1.get_registry(new id wl_registry@2)\n\
        [1.000] wl_registry@2.bind(1, \"wl_compositor\", 4, new id [unknown]@3)\n\
        [1.000] wl_compositor@3.create_surface(new id wl_surface@4)\n";
    let frame = "[1.000] wl_surface@4.frame(new id wl_callback@5)\n[1.000] wl_surface@4.commit()\n";
    let (records, remarks) = read([opening, opening, frame, frame].concat());
    assert!(gaps(&records) > 0 && remarks.contains("may be with the wrong one"), "{remarks}");
    // One after the other, they are no puzzle.
    let (records, remarks) = read([opening, frame, opening, frame].concat());
    assert!(gaps(&records) == 0 && !remarks.contains("wrong one"), "{remarks}");
    assert_eq!(records.iter().filter(|record| record.client == 2).count(), 5);
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn a_log_cut_anywhere_keeps_its_whole_lines(which in 0..3usize, ends in any::<[prop::sample::Index; 2]>()) {
        let log = [MESA_22, MESA_26, SERVER][which];
        let [one, other] = ends.map(|end| end.index(log.len()));
        let piece = &log[one.min(other)..one.max(other)];
        let whole = piece.lines().filter(|line| log.lines().any(|it| it == *line && it.starts_with('[')));
        let (records, remarks) = read(piece);
        // The first line is read if it has lost no more than its timestamp.
        prop_assert!((0..=1).contains(&messages(&records).wrapping_sub(whole.count())));
        prop_assert!(!remarks.contains("damaged"), "{}", remarks);
    }

    #[test]
    fn no_damage_panics_or_disorders(edits in prop::collection::vec((any::<prop::sample::Index>(), 0..40usize, r#"[\[\]()@#", .0-9\n\x1b\\é-]{0,12}"#), 1..60)) {
        let mut bytes = MESA_22.as_bytes().to_vec();
        for (at, length, text) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..(at + length).min(bytes.len()), text.bytes());
        }
        let (records, _) = read(bytes);
        judge_any(&records);
        for pair in records.windows(2) {
            prop_assert!(pair[0].seq + 1 == pair[1].seq && pair[0].t_ns <= pair[1].t_ns);
        }
    }
}
