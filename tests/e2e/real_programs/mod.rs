//! Other people's programs, plain, under each ready script and under `--stress`. A finding that is
//! not known to be true fails the test, and so does a true one that is no longer caught.
//!
//! `WSITRACE_PROGRAMS=mpv,gtk` runs only those whose names have such a part, and
//! `WSITRACE_SCRIPTS` does the same for scripts. Reports and traces stay in
//! `target/tmp/real-programs`.

mod catalog;
mod goldens;
mod known;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::time::Instant;

use serde_json::Value;
use wsitrace_tap::script::Script;

use crate::support::{Finished, Sandbox, finish, installed};
use catalog::Program;
use known::KNOWN;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");
const PLAIN: &str = "plain";
const STRESS: &str = "stress";
const ENDINGS: [&str; 4] = ["crash", "exit-status", "hang", "timeout"];
/// `hide` never ends a program, and its short stall limit is also met by one that is slow to start.
const WHILE_HIDDEN: [&str; 2] = ["timeout", "unresponsive"];
/// Past the tenth, at which `hide` hides the window.
const FRAMES: u32 = 20;

fn is_chosen(variable: &str, name: &str) -> bool {
    std::env::var(variable).map_or(true, |parts| parts.split(',').any(|part| name.contains(part)))
}

/// Where the programs come from, and where their runs are kept.
struct Place {
    in_sid: bool,
    folder: PathBuf,
}

impl Place {
    fn new(in_sid: bool) -> Self {
        let name = if in_sid { "sid" } else { "here" };
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("real-programs").join(name);
        fs::create_dir_all(&folder).unwrap();
        // Godot writes into its project, and a build meanwhile must not change what is tested.
        let files = format!("{CHECKOUT}/tests/e2e/real_programs/files");
        let mut copy = Command::new("cp");
        copy.args(["-r", "--remove-destination", &files, env!("CARGO_BIN_EXE_wsitrace")]);
        finish(copy.arg(&folder)).exits(0);
        Self { in_sid, folder }
    }

    fn wsitrace(&self, args: &[&str]) -> Finished {
        let (sandbox, in_sid) = (Sandbox::new(), format!("{CHECKOUT}/tests/in-sid"));
        let mut command = sandbox.program(if self.in_sid { &in_sid } else { "env" });
        command.current_dir(&self.folder).args(["--", "env"]);
        // Its caches, of shaders above all, are shared by all runs.
        command.arg(format!("HOME={}", self.folder.display()));
        command.arg(format!("FILES={}/files", self.folder.display()));
        finish(command.arg("./wsitrace").args(args))
    }

    /// Gives the findings of one run, or why it proves nothing.
    fn run(&self, program: &Program, under: &str, options: &[&str]) -> Result<Vec<Value>, String> {
        let trace = format!("{}.{under}.wsitrace", program.name);
        let line = format!("{}\nexec env {}", catalog::PRELUDE, program.command);
        let head = ["run", "--backend", "headless", "-o", &trace];
        let ran = self.wsitrace(&[&head, options, &["--", "sh", "-c", &line]].concat());
        fs::write(self.folder.join(&trace).with_extension("txt"), &ran.stderr).unwrap();
        if !matches!(ran.status, Some(0 | 1)) {
            return Err(format!("wsitrace ended with {:?}", ran.status));
        }
        let report = self.wsitrace(&["check", "--json", &trace]).json();
        let findings = report["findings"].as_array().unwrap().clone();
        let has_drawn = report["rules"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["rule"] == "buffer-scale" && it["checked"] != 0);
        let fired = under != "hide" || !ran.stderr.contains("(hide) never fired");
        match (has_drawn || !findings.is_empty()) && fired {
            true => Ok(findings),
            false => Err("it drew too little".into()),
        }
    }

    /// What is wrong with the verdicts on `program`.
    fn complaints(&self, program: &Program) -> Vec<String> {
        let (mut complaints, mut plain_seconds) = (Vec::new(), 0.0);
        let scripted = Script::ready_names().chain([STRESS]);
        for under in
            [PLAIN].into_iter().chain(scripted.filter(|it| is_chosen("WSITRACE_SCRIPTS", it)))
        {
            // Only a program that is stuck meets these, so they go by how fast it has run here.
            let (patient, brief) = (30.0 + 10.0 * plain_seconds, 2.0 + plain_seconds);
            let options = match under {
                PLAIN => format!("--frames {FRAMES} --timeout 300 --stall-limit 60"),
                "hide" => format!(
                    "--script hide --timeout {:.0} --stall-limit {brief:.0}",
                    2.0 * brief + plain_seconds
                ),
                "old-desktop" => format!(
                    "--script {under} --frames {FRAMES} --timeout {patient:.0} --stall-limit 60"
                ),
                STRESS => format!(
                    "--stress=4 --no-shrink --timeout {patient:.0} --stall-limit {:.0}",
                    3.0 * brief
                ),
                _ => format!(
                    "--script {under} --timeout {patient:.0} --stall-limit {:.0}",
                    3.0 * brief
                ),
            };
            let start = Instant::now();
            let found = self.run(program, under, &Vec::from_iter(options.split(' ')));
            if under == PLAIN {
                plain_seconds = start.elapsed().as_secs_f64();
            }
            let wrong = found.map_or_else(|why| vec![why], |it| self.judge(program, under, &it));
            for what in wrong {
                complaints.push(format!("{} under {under}: {what}", program.name));
                println!("{}", complaints.last().unwrap());
            }
        }
        complaints
    }

    fn judge(&self, program: &Program, under: &str, findings: &[Value]) -> Vec<String> {
        let says = |finding: &Value, rule: &str, text: &str| {
            finding["rule"] == rule && finding["message"].as_str().unwrap().contains(text)
        };
        let known = KNOWN.iter().filter(|it| it.programs.contains(&program.name));
        let closed = format!("status {}", program.status_on_close);
        let is_known = |finding: &Value| known.clone().any(|it| says(finding, it.rule, it.saying));
        // Once it has been disconnected, a program may end in any way, or not at all.
        let was_cut_off = findings.iter().any(|it| is_known(it) && it["fatal"] == true);
        let is_due = |finding: &&Value| {
            is_known(finding)
                || was_cut_off && ENDINGS.iter().any(|rule| finding["rule"] == *rule)
                || under != PLAIN && says(finding, "exit-status", &closed)
                || under == "hide" && WHILE_HIDDEN.iter().any(|rule| finding["rule"] == *rule)
        };
        let unknown = findings.iter().filter(|it| !is_due(it));
        let unknown = unknown.map(|it| {
            format!("{} {} ({}): {}", it["severity"], it["rule"], it["blame"], it["message"])
                .replace('"', "")
        });
        // Another distribution's version may have been mended.
        let owed = known.clone().filter(|it| self.in_sid && it.always_under == Some(under));
        let missed =
            owed.filter(|it| !findings.iter().any(|found| says(found, it.rule, it.saying)));
        unknown.chain(missed.map(|it| format!("{} was not found", it.rule))).collect()
    }

    fn assert_true_verdicts(&self, mut programs: Vec<Program>) {
        programs.retain(|program| is_chosen("WSITRACE_PROGRAMS", program.name));
        assert!(!programs.is_empty(), "WSITRACE_PROGRAMS names no program");
        let (waiting, complaints) = (Mutex::new(programs.iter()), Mutex::new(Vec::new()));
        let next = || waiting.lock().unwrap().next();
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(|| {
                    for found in std::iter::from_fn(next).map(|program| self.complaints(program)) {
                        complaints.lock().unwrap().extend(found);
                    }
                });
            }
        });
        let complaints = complaints.into_inner().unwrap();
        assert!(complaints.is_empty(), "see {}:\n{}", self.folder.display(), complaints.join("\n"));
    }
}

#[test]
fn those_of_this_machine_get_true_verdicts() {
    if installed(&["vkcube-wayland", "mpv", "weston-simple-egl", "foot"]) {
        Place::new(false).assert_true_verdicts(catalog::of_this_machine());
    }
}

#[test]
#[ignore = "needs a Debian sid root; ./dev test --all"]
fn those_of_debian_sid_get_true_verdicts() {
    let (place, programs) = (Place::new(true), catalog::of_sid());
    let packages = programs.iter().map(|it| it.packages).chain([catalog::COMMON_PACKAGES]);
    let mut install = Command::new(format!("{CHECKOUT}/tests/in-sid"));
    finish(install.args(packages.flat_map(str::split_whitespace)).args(["--", "true"])).exits(0);
    let mut pip = Command::new("python3");
    pip.args(["-m", "pip", "install", "--no-deps", "--upgrade", "--target"])
        .arg(place.folder.join("python"));
    finish(pip.args(catalog::PYTHON_PACKAGES)).exits(0);
    place.assert_true_verdicts(programs);
}

#[test]
fn the_manual_has_every_true_finding() {
    let manual = fs::read_to_string(format!("{CHECKOUT}/docs/real-programs.md")).unwrap();
    for known in KNOWN {
        for program in known.programs {
            let has_both = |row: &str| {
                [program, &known.rule].iter().all(|it| row.contains(&format!("`{it}`")))
            };
            assert!(manual.lines().any(has_both), "{program}: {}", known.rule);
        }
    }
}
