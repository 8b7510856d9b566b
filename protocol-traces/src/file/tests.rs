//! The file's promises: what is written is read back, and no damage is misread.

use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::note::{Note, Setup};
use crate::properties::{judge_any, seeded};
use crate::record::{Body, Direction, Flaw, Record};
use crate::report::{Policy, Report, Verdict};
use crate::source::Source;

/// Recorded from vkcube, which a script resized and hid. Every later release must read it like this.
const VERSION_1: &[u8] = include_bytes!("../../samples/version-1.wsitrace");
const VERSION_1_JSON: &str = include_str!("../../samples/version-1.jsonl");
/// vkcube under a layer that changes its mode, and then an EGL program until the timeout.
const VERSION_2: &[u8] = include_bytes!("../../samples/version-2.wsitrace");
const VERSION_2_JSON: &str = include_str!("../../samples/version-2.jsonl");

fn read(bytes: &[u8]) -> (Vec<Record>, Option<FileError>) {
    let mut reader = match Reader::new(bytes) {
        Ok(reader) => reader,
        Err(error) => return (Vec::new(), Some(error)),
    };
    let mut records = Vec::new();
    loop {
        match reader.next_written() {
            Ok(Some(record)) => records.push(record),
            end => return (records, end.err()),
        }
    }
}

fn file_of(entries: &[u8]) -> Vec<u8> {
    let mut blocks = BlockWriter::new(Vec::new()).unwrap();
    blocks.append(entries).unwrap();
    blocks.into_inner()
}

fn entries_of(file: &[u8]) -> Vec<u8> {
    let (mut blocks, mut entries) = (blocks::BlockReader::new(file).unwrap(), Vec::new());
    while blocks.fill(&mut entries).unwrap() {}
    entries
}

fn report(bytes: &[u8]) -> Report {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, bytes).unwrap();
    Report::of(&Source::from_file("test".into(), file), &Policy::default()).unwrap()
}

#[test]
fn every_version_opens_whole() {
    for (file, json) in [(VERSION_1, VERSION_1_JSON), (VERSION_2, VERSION_2_JSON)] {
        let (records, error) = read(file);
        assert!(error.is_none() && records.len() == json.lines().count(), "{error:?}");
        for (record, line) in records.iter().zip(json.lines()) {
            let (now, then) = (crate::json::record(record), line.parse::<Value>().unwrap());
            assert!(holds(&now, &then), "{now}\n{then}");
        }
    }
}

/// A later release may add fields.
fn holds(now: &Value, then: &Value) -> bool {
    match then {
        Value::Object(fields) => fields.iter().all(|(name, value)| holds(&now[name], value)),
        _ => now == then,
    }
}

#[test]
fn version_1_keeps_its_verdicts() {
    const PASSED: &str = "present-commits commit-outside-present current-extent extent-range \
        present-modes window-size call-returns fifo-order buffer-held color-surface app-objects \
        leaks create-info surface-outlives-swapchain image-extent foreign-commit \
        late-window-change stale-swapchain buffer-before-configure ack-serial buffer-scale \
        unresponsive protocol-error";
    let report = report(VERSION_1);
    assert!(report.findings.is_empty(), "{report}");
    for rule in PASSED.split(' ') {
        assert_eq!(report.result(rule).unwrap().verdict, Verdict::Pass, "{rule}");
    }
}

#[test]
fn trimming_keeps_every_sender() {
    let all = read(VERSION_2).0;
    let trimmed = |bytes: &[u8], share: usize| {
        let start = Start { t_ns: all[all.len() * share / 8].t_ns, offset: 0 };
        trim(bytes, Vec::new(), start).unwrap().unwrap().into_inner()
    };
    for share in 2..7 {
        let (records, error) = read(&trimmed(&trimmed(VERSION_2, share - 1), share));
        assert!(error.is_none() && records.len() < all.len(), "{error:?}");
        let requests = Vec::from_iter(records.iter().filter(|record| record.kind() == "request"));
        assert!(requests.iter().all(|it| it.sender.is_some() && **it == all[it.seq as usize - 1]));
        assert!(requests.len() > 20);
    }
}

#[test]
fn a_sender_must_have_been_described() {
    let error = read(&file_of(&[18, 1, 7])).1.unwrap().to_string();
    assert!(error.contains("a sender has no description"), "{error}");
}

#[test]
fn cut_at_any_byte_it_reads_up_to_its_last_whole_block() {
    let (all, mut longest) = (read(VERSION_1).0, 0);
    for length in (MAGIC.len()..VERSION_1.len()).filter(|length| length % 7 == 0 || *length < 64) {
        let (records, error) = read(&VERSION_1[..length]);
        assert!(
            error.is_none() && all.starts_with(&records) && records.len() >= longest,
            "{length}"
        );
        longest = records.len();
    }
    assert_eq!(longest, all.len() - 1);
    for length in [40, VERSION_1.len() - 1] {
        assert!(report(&VERSION_1[..length]).to_string().contains("The trace was cut"), "{length}");
    }
}

#[test]
fn a_flipped_byte_is_reported_and_never_misread() {
    let all = read(VERSION_1).0;
    for place in (0..VERSION_1.len()).filter(|place| place % 7 == 0 || *place < 64) {
        let mut bytes = VERSION_1.to_vec();
        bytes[place] ^= 1 << (place % 8);
        let (records, error) = read(&bytes);
        assert!(error.is_some() && all.starts_with(&records), "byte {place}");
    }
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let error = read(&blocks::file_header(VERSION + 1)).1.unwrap().to_string();
    assert!(error.contains(&format!("format version {}", VERSION + 1)), "{error}");
}

#[test]
fn trimmed_anywhere_it_keeps_its_end_and_raises_no_alarm() {
    let all = read(VERSION_1).0;
    let mut times = Vec::from_iter(all.iter().map(|record| record.t_ns));
    times.dedup();
    let mut judged = 0;
    for t_ns in times {
        let trimmed = |bytes: &[u8], t_ns| {
            Some(trim(bytes, Vec::new(), Start { t_ns, offset: 0 }).unwrap()?.into_inner())
        };
        // Twice, since a recording trims what it has trimmed before.
        let Some(bytes) = trimmed(VERSION_1, t_ns / 2).and_then(|once| trimmed(&once, t_ns)) else {
            continue;
        };
        let (records, error) = read(&bytes);
        let gap =
            records.iter().position(|it| matches!(it.body, Body::Note(Note::Gap { .. }))).unwrap();
        assert!(error.is_none() && all.ends_with(&records[gap + 1..]), "at {t_ns}: {error:?}");
        assert!(records.is_sorted_by(|one, other| one.seq < other.seq));
        let report = report(&bytes);
        assert!(report.findings.is_empty(), "at {t_ns}:\n{report}");
        judged += usize::from(
            ["present-commits", "window-size"]
                .iter()
                .all(|id| report.result(id).unwrap().verdict == Verdict::Pass),
        );
    }
    assert!(judged > 20, "{judged}");
}

/// The entries that the sample lacks, spelled out as `docs/trace-format.md` gives them.
#[test]
fn version_1_has_these_rarer_entries() {
    let entries: [&[u8]; 6] = [
        &[1, 0xe8, 0x07, 2, 3], // time 1000, client 3
        &[3, 9],                // skip 9
        &[16, 0, 100],          // base: refresh 100
        &[15, 3, 1, 16, 1],     // refresh
        &[14, 7, 4],            // discarded
        &[6, 1, 1, 2, 0xab, 0xcd],
    ];
    let (records, error) = read(&file_of(&entries.concat()));
    let lines = records.iter().map(|it| format!("{} {} c{} {it}", it.seq, it.t_ns, it.client));
    let expected = [
        "10 1000 c3 refresh(sequence: 98, at_ns: 999, period_ns: 16, hardware: true)",
        "11 1000 c3 discarded(surface: 7, commit: 7)",
        "12 1000 c3 truncated(opcode: null, bytes: abcd)",
    ];
    assert_eq!(Vec::from_iter(lines), expected, "{error:?}");
}

#[test]
fn the_longest_command_line_leaves_a_trace_readable() {
    let setup = Setup { command: vec!["\x01".repeat(100); 20_000], ..Setup::default() };
    let mut encoder = Encoder::default();
    encoder.note(0, &Note::Started(Box::new(setup.clone())));
    let (records, error) = read(&file_of(&encoder.take()));
    let [Record { body: Body::Note(Note::Started(kept)), .. }] = &records[..] else {
        panic!("{error:?}")
    };
    let (last, others) = kept.command.split_last().unwrap();
    assert!(last == "…" && others.len() > 600 && setup.command.starts_with(others));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_bytes_and_times_come_back(steps: Vec<(u8, u32, bool, Vec<u8>)>) {
        let (mut encoder, mut expected, mut t_ns) = (Encoder::default(), Vec::new(), 0);
        for (client, delay, is_event, bytes) in steps.into_iter().filter(|step| !step.3.is_empty()) {
            t_ns += u64::from(delay);
            encoder.set_time(t_ns);
            let direction = if is_event { Direction::Event } else { Direction::Request };
            encoder.garbage(client.into(), direction, Flaw::Malformed, &bytes);
            expected.push((u32::from(client), t_ns, direction, bytes));
        }
        let found = read(&file_of(&encoder.take())).0.into_iter().map(|record| match record.body {
            Body::Raw(raw) => (record.client, record.t_ns, raw.direction, raw.bytes),
            other => panic!("{other:?}"),
        });
        prop_assert_eq!(Vec::from_iter(found), expected);
    }

    /// The checksums are right, so the damage gets through to the decoder, the model and the rules.
    #[test]
    fn no_entries_panic_us(changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..8)) {
        for mut entries in [VERSION_1, VERSION_2].map(entries_of) {
            changes.iter().for_each(|(place, byte)| *place.get_mut(&mut entries) = *byte);
            judge_any(&read(&file_of(&entries)).0);
        }
    }
}
