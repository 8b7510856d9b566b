use super::*;
use crate::rules::testing::Story;

const XR24: u32 = u32::from_le_bytes(*b"XR24");
const NV12: u32 = u32::from_le_bytes(*b"NV12");
const LINEAR: &str = "41.add(0, 0, 256, 0, 0)";
const NVIDIAS: &str = "41.add(0, 0, 256, 50331648, 20)";
const REFUSAL: &str = "1.error(41, 7, \"importing the supplied dmabufs failed\")";
const INTELS: u64 = 1 << 56 | 1;

/// The compositor offers XR24 and NV12, linear or in one of Intel's tilings.
fn import(version: u32, planes: &str, format: u32) -> Story {
    let mut story = Story::with_window();
    story.send(&format!("2.bind(1, \"zwp_linux_dmabuf_v1\", {version}, 40)"));
    if version < 4 {
        for format in [XR24, NV12] {
            story.receive(&format!(
                "40.modifier({format}, 0, 0) 40.modifier({format}, 16777216, 1)"
            ));
        }
    } else {
        let formats = [XR24, NV12].map(|format| (format, vec![0, INTELS])).into();
        story.send("40.get_default_feedback(50)").note(Note::FormatTable { formats });
        story.receive("50.format_table(64) 50.main_device([57984 0])");
    }
    story.send("40.create_params(41)").send(planes);
    story.send(&format!("41.create_immed(42, 64, 64, {format}, 0)"));
    story
}

#[test]
fn what_differs_from_the_offer_is_named_and_fails_once_it_is_refused() {
    for version in [3, 4] {
        import(version, LINEAR, XR24).passes(RULE.id);
        import(version, NVIDIAS, XR24).warns(RULE.id, "only linear, 0x0100000000000001");
        let finding = import(version, NVIDIAS, XR24)
            .receive(REFUSAL)
            .fails(RULE.id, "another device (NVIDIA)");
        assert_eq!(finding.blame, Blame::App);
        let unknown = u32::from_le_bytes(*b"AB30");
        import(version, LINEAR, unknown).receive(REFUSAL).fails(RULE.id, "format was not offered");
    }
    assert_eq!(import(3, NVIDIAS, XR24).receive(REFUSAL).tally(RULE.id).findings.len(), 1);
    import(3, "41.add(0, 0, 256, 16777215, 4294967295)", XR24).passes(RULE.id);
}

#[test]
fn planes_and_devices_are_named() {
    import(3, LINEAR, NV12).fails(RULE.id, "lacks plane 1");
    import(3, "41.add(0, 0, 256, 0, 0) 41.add(2, 0, 256, 0, 0)", XR24)
        .fails(RULE.id, "lacks plane 1");
    import(3, &LINEAR.repeat(2), XR24).fails(RULE.id, "plane 0 twice");
    import(3, "41.add(4, 0, 256, 0, 0)", XR24).fails(RULE.id, "only planes 0 to 3");
    import(5, "41.add(0, 0, 256, 0, 0) 41.add(1, 0, 256, 0, 9)", NV12)
        .fails(RULE.id, "plane 1 has");
    import(3, "41.add(0, 0, 64, 0, 0)", XR24).warns(RULE.id, "less than a row of 256");
    import(6, "41.add(0, 0, 256, 0, 0) 41.set_sampling_device([57985 0])", XR24)
        .warns(RULE.id, "226:129, was not offered, only 226:128");
    import(3, LINEAR, XR24).send("41.create(64, 64, 0, 0)").fails(RULE.id, "second buffer");
}

#[test]
fn nobody_is_blamed_for_the_refusal_of_what_was_offered() {
    let finding = import(4, LINEAR, XR24).receive(REFUSAL).fails(RULE.id, "its own (226:128)");
    assert_eq!(finding.blame, Blame::Unknown);
    import(4, LINEAR, XR24).receive("41.failed()").warns(RULE.id, "though it offered both");
}

#[test]
fn a_table_whose_contents_are_missing_proves_nothing() {
    let mut story = import(4, NVIDIAS, XR24);
    story.records.retain(|record| record.name() != "format_table" || record.message().is_some());
    story.passes(RULE.id);
    story.receive(REFUSAL).fails(RULE.id, "nothing shows what it offered");
}
