//! The Perfetto file, read back by `protoc` with Perfetto's own schema.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{Sandbox, finish};

fn schema_folder() -> PathBuf {
    let metadata =
        finish(Command::new(env!("CARGO")).args(["metadata", "--format-version=1", "--locked"]));
    let metadata: Value = serde_json::from_str(&metadata.exits(0).stdout).unwrap();
    let mut packages = metadata["packages"].as_array().unwrap().iter();
    let package = packages.find(|it| it["name"] == "tracing-perfetto-sdk-schema").unwrap();
    Path::new(package["manifest_path"].as_str().unwrap()).with_file_name("protos")
}

/// A field of a packet, or of the message in it, from `protoc`'s text.
fn field<'a>(packet: &'a str, depth: usize, name: &str) -> Option<&'a str> {
    let start = format!("{}{name}: ", "  ".repeat(depth));
    packet.lines().find_map(|line| Some(line.strip_prefix(&start)?.trim_matches('"')))
}

#[test]
fn calls_and_frames_are_slices_with_their_true_times() {
    let sandbox = Sandbox::new();
    let client = [env!("CARGO_BIN_EXE_wsitrace"), "client", "--frames", "6"];
    let run = ["run", "-o", "t", "--wsi", "reference", "--fault", "no-damage", "--"];
    sandbox.wsitrace(&[&run, &client[..]].concat()).exits(1);
    sandbox.wsitrace(&["export", "t", "--format", "perfetto", "-o", "file"]).exits(0);
    let mut protoc = Command::new("protoc");
    protoc.args(["--decode=perfetto.protos.Trace", "perfetto_trace.proto"]);
    protoc.current_dir(schema_folder()).stdin(File::open(sandbox.path("file")).unwrap());
    let text = finish(&mut protoc).exits(0).stdout;
    // protoc prints a field that the schema lacks by its number.
    assert!(!text.lines().any(|line| line.trim().starts_with(|it: char| it.is_ascii_digit())));

    let (mut open, mut slices, mut instants) = (BTreeMap::new(), Vec::new(), Vec::new());
    for packet in text.split("packet {\n").skip(1) {
        if let Some(track) = field(packet, 2, "uuid") {
            assert!(field(packet, 2, "parent_uuid").is_none_or(|parent| open.contains_key(parent)));
            open.insert(track, Vec::new());
            continue;
        }
        let stack = open.get_mut(field(packet, 2, "track_uuid").unwrap()).unwrap();
        let time: u64 = field(packet, 1, "timestamp").unwrap().parse().unwrap();
        match field(packet, 2, "type").unwrap() {
            "TYPE_SLICE_BEGIN" => stack.push((field(packet, 2, "name").unwrap(), time)),
            "TYPE_SLICE_END" => {
                slices.extend([stack.pop().unwrap()].map(|(name, start)| (name, time - start)))
            }
            _ => instants.push(field(packet, 2, "name").unwrap_or("counter")),
        }
    }
    assert!(open.values().all(Vec::is_empty));

    let shown = sandbox.wsitrace(&["show", "t", "vkQueuePresentKHR", "--json"]).exits(0).stdout;
    let at_ns = |line| serde_json::from_str::<Value>(line).unwrap()["at_ns"].as_u64().unwrap();
    let times: Vec<_> = shown.lines().map(at_ns).collect();
    let presents = slices.iter().filter(|(name, _)| *name == "vkQueuePresentKHR").map(|it| it.1);
    assert!(presents.eq(times.chunks(2).map(|call| call[1] - call[0])) && times.len() == 12);
    assert_eq!(slices.iter().filter(|(name, _)| name.starts_with("frame ")).count(), 6);
    let times = |name| instants.iter().filter(|it| **it == name).count();
    assert_eq!(["wl_surface.attach", "counter", "present-commits"].map(times), [6, 5, 1]);
    assert!(text.contains("string_value: \"VK_SUCCESS\""));
}
