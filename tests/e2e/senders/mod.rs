//! Who sent each request, and whose fault a finding is.

mod blame;
mod preload;

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use wsitrace::{Blame, Compositor, Match};
use wsitrace_test_layer::{FAULT_VAR, RACING_REQUESTS, RACING_THREADS};

use crate::support::{Finished, Sandbox, finish, installed, programs};

const CUBE: &[&str] = &["vkcube-wayland", "--c", "10", "--width", "64", "--height", "64"];
const LAYER: &str = "libmeddler.so";

/// The test layer's place beside ours.
#[derive(Debug, Clone, Copy)]
enum Place {
    Above,
    Below,
}

struct Recorded {
    sandbox: Sandbox,
    run: Finished,
}

impl Recorded {
    fn of(
        options: &[&str],
        program: &[&str],
        prepare: impl FnOnce(&Sandbox, &mut Command),
    ) -> Self {
        let sandbox = Sandbox::new();
        let run = ["run", "--timeout", "120", "--stall-limit", "60", "-o", "trace"];
        let mut command = sandbox.command(&[&run, options, &["--"], program].concat());
        prepare(&sandbox, &mut command);
        Self { run: finish(&mut command), sandbox }
    }

    /// The loader looks in the user's configuration before our folder, and in their data after it.
    fn with_layer(place: Place, fault: &str, options: &[&str]) -> Self {
        Self::of(options, CUBE, |sandbox, command| {
            let folder = sandbox.path("home/vulkan/implicit_layer.d");
            fs::create_dir_all(&folder).unwrap();
            copy_test_layer(&folder);
            let layer = json!({
                "name": "VK_LAYER_TEST_meddler", "description": "Misbehaves", "type": "GLOBAL",
                "library_path": folder.join(LAYER), "api_version": "1.3.0",
                "implementation_version": "1", "disable_environment": { "NO_MEDDLER": "1" },
            });
            let manifest = json!({ "file_format_version": "1.1.2", "layer": layer });
            fs::write(folder.join("meddler.json"), manifest.to_string()).unwrap();
            let variable = match place {
                Place::Above => "XDG_CONFIG_HOME",
                Place::Below => "XDG_DATA_HOME",
            };
            command.env(variable, sandbox.path("home")).env(FAULT_VAR, fault);
        })
    }

    fn requests(&self) -> Vec<Value> {
        let mut records = self.sandbox.records("trace");
        records.retain(|record| record["kind"] == "request");
        assert!(!records.is_empty(), "{}", self.run.stderr);
        records
    }

    /// The libraries that sent a request of this name.
    fn senders_of(&self, name: &str) -> BTreeSet<String> {
        let named = self.requests().into_iter().filter(|request| request["name"] == name);
        named.map(|request| request["sender"]["library"].as_str().unwrap().into()).collect()
    }

    fn report(&self) -> Value {
        serde_json::from_str(&self.sandbox.wsitrace(&["check", "--json", "trace"]).stdout).unwrap()
    }

    #[track_caller]
    fn has_every_sender(&self) {
        for request in self.requests() {
            let sender = &request["sender"];
            let is_whole = sender["library"].is_string() && sender["thread"].is_u64();
            assert!(is_whole && sender["party"] != "unknown", "{request}");
        }
    }
}

fn copy_test_layer(folder: &std::path::Path) {
    let built = std::env::current_exe().unwrap().with_file_name("libwsitrace_test_layer.so");
    fs::copy(built, folder.join(LAYER)).unwrap();
}

#[test]
fn every_request_has_a_sender_and_the_driver_attaches() {
    if !installed(&["vkcube-wayland", "mpv", "weston-simple-egl"]) {
        return;
    }
    let mpv = programs::mpv(&["--frames=3", "--geometry=64x64", "--no-input-cursor"]);
    let mpv = Vec::from_iter(mpv.iter().map(String::as_str));
    for (options, program) in
        [(&[][..], CUBE), (&[], &mpv), (&["--frames", "3"], &["weston-simple-egl"])]
    {
        let recorded = Recorded::of(options, program, |_, _| {});
        recorded.has_every_sender();
        let attaches = recorded.requests().into_iter().filter(|it| it["name"] == "attach");
        let parties = BTreeSet::from_iter(attaches.map(|it| it["sender"]["party"].to_string()));
        assert_eq!(Vec::from_iter(parties), ["\"driver\""], "{program:?}");
        // An optimised listener jumps to libwayland, and leaves only libffi's return address.
        assert_eq!(Vec::from_iter(recorded.senders_of("ack_configure")), [program[0]]);
        assert!(recorded.senders_of("sync").contains(program[0]) || program == CUBE);
    }
}

#[test]
fn racing_threads_each_get_their_own_requests() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let mut raced = Recorded::with_layer(Place::Above, "race", &[]).requests();
    raced.retain(|it| it["name"] == "damage" && it["args"]["x"] != 0);
    assert_eq!(raced.len(), RACING_THREADS * RACING_REQUESTS);
    for request in &raced {
        assert_eq!(request["sender"]["thread"], request["args"]["x"], "{request}");
        assert_eq!(request["sender"]["library"], LAYER);
        assert_eq!(request["sender"]["function"], "wsitrace_test_layer::misbehave");
    }
    let turns = raced.windows(2).filter(|pair| pair[0]["args"]["x"] != pair[1]["args"]["x"]);
    assert!(turns.count() >= RACING_THREADS - 1);
}

#[test]
fn show_prints_and_filters_by_sender() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let Recorded { sandbox, .. } = Recorded::of(&[], CUBE, |_, _| {});
    let commits =
        |sender| sandbox.wsitrace(&["show", "trace", "commit", "--sender", sender]).stdout;
    let own = commits("vkcube*");
    assert!(own.lines().count() == 1 && own.contains("from vkcube-wayland, thread "), "{own}");
    assert_eq!(commits("app"), own);
    let thread = own.trim().rsplit(' ').next().unwrap();
    assert_eq!(commits(thread).lines().count(), 1 + commits("driver").lines().count());
    assert_eq!(commits("layer"), "");
}

#[test]
fn a_test_can_ask_for_a_sender() -> wsitrace::Result<()> {
    if !installed(&[CUBE[0]]) {
        return Ok(());
    }
    let compositor = Compositor::start()?;
    compositor.spawn(Command::new(CUBE[0]).args(&CUBE[1..]))?;
    let commit = compositor.wait_for(Match::new("wl_surface.commit").sender("driver"))?;
    assert_eq!(commit.sender().map(|sender| sender.party), Some(Blame::Driver));
    let trace = compositor.finish()?;
    trace.assert_never(Match::new("wl_surface.attach").sender(CUBE[0]));
    assert!(trace.find(Match::new("wl_surface.commit").sender(CUBE[0]))[0].seq() < commit.seq());
    Ok(())
}

#[test]
fn a_golden_is_the_same_without_senders() {
    if !installed(&[CUBE[0]]) {
        return;
    }
    let [with, without] = [&[][..], &["--no-senders"]].map(|it| Recorded::of(it, CUBE, |_, _| {}));
    assert!(without.requests().iter().all(|request| request.get("sender").is_none()));
    let other = without.sandbox.path("trace");
    with.sandbox.wsitrace(&["diff", "trace", other.to_str().unwrap()]).exits(0);
}
