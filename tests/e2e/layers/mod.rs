//! The two Vulkan layers, under real programs and under programs that the tests themselves play.

mod bare;
mod channel;
mod foreign;
mod injection;
mod marks;
mod programs;
mod reference;
mod transparency;

use std::ffi::OsString;
use std::process::Command;

use serde_json::Value;

use crate::support::{Finished, Sandbox, finish};

const MARKS: &str = "VK_LAYER_WSITRACE_marks";
const REFERENCE: &str = "VK_LAYER_WSITRACE_reference";
const VALIDATION: &str = "VK_LAYER_KHRONOS_validation";
/// Tells a test that it is the program under wsitrace.
const GUEST_VAR: &str = "WSITRACE_TEST_GUEST";
const TRACE: &str = "run.wsitrace";

/// Where the validation layer sits, as seen from the reference WSI.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Validation {
    Off,
    Above,
    Below,
}

/// One `wsitrace run`.
struct Run {
    sandbox: Sandbox,
    command: Command,
    validation: Validation,
}

/// What it left.
struct Ran {
    sandbox: Sandbox,
    output: Finished,
}

impl Run {
    fn new(options: &[&str]) -> Self {
        let sandbox = Sandbox::new();
        let common = ["run", "--timeout", "120", "--stall-limit", "60", "-o", TRACE];
        let mut command = sandbox.command(&[&common, options].concat());
        command.env("VK_LOADER_DEBUG", "layer");
        Self { sandbox, command, validation: Validation::Off }
    }

    fn reference() -> Self {
        Self::new(&["--wsi", "reference", "--screenshot", "last.png"])
    }

    fn env(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    fn script(mut self, script: &str) -> Self {
        std::fs::write(self.sandbox.path("script.toml"), script).unwrap();
        self.command.args(["--script", "script.toml"]);
        self
    }

    fn validated(self, validation: Validation) -> Self {
        Self { validation, ..self }
    }

    /// Runs `program`, whatever comes of it.
    fn attempt(mut self, program: &[impl Into<OsString> + Clone]) -> Ran {
        self.command.arg("--");
        match self.validation {
            Validation::Off => {}
            Validation::Above => drop(self.command.env("VK_INSTANCE_LAYERS", VALIDATION)),
            // Some loaders order layers as they find them, and some as they are named.
            Validation::Below => {
                let reorder = format!(
                    r#"XDG_DATA_DIRS=${{XDG_DATA_DIRS##*:}}:$XDG_DATA_DIRS \
                       VK_INSTANCE_LAYERS={REFERENCE}:{VALIDATION} exec "$@""#
                );
                let synchronization = "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT";
                self.command.env("VK_LAYER_ENABLES", synchronization);
                self.command.args(["sh", "-c", &reorder, "sh"]);
            }
        }
        self.command.args(program.iter().cloned().map(Into::into));
        Ran { output: finish(&mut self.command), sandbox: self.sandbox }
    }

    /// Runs `program`, which must succeed, and draw no complaint from the validation layer.
    #[track_caller]
    fn program(self, program: &[impl Into<OsString> + Clone]) -> Ran {
        let validation = self.validation;
        let Ran { sandbox, output } = self.attempt(program);
        let ran = Ran { sandbox, output: output.exits(0) };
        if validation != Validation::Off {
            let below_marks = ran.layers().into_iter().skip_while(|&layer| layer != MARKS).nth(1);
            let expected = if validation == Validation::Above { VALIDATION } else { REFERENCE };
            assert_eq!(below_marks, Some(expected), "is vulkan-validationlayers installed?");
            assert!(ran.layers().contains(&VALIDATION), "is vulkan-validationlayers installed?");
            let Finished { stdout, stderr, .. } = &ran.output;
            let complaint = |line: &&str| line.contains("Validation Error");
            let complaints: Vec<_> =
                stdout.lines().chain(stderr.lines()).filter(complaint).collect();
            assert!(complaints.is_empty(), "{validation:?}:\n{}", complaints.join("\n"));
        }
        ran
    }

    /// Runs the current test again as the program. It has to start with [`play`].
    #[track_caller]
    fn this_test(self) -> Ran {
        self.env(GUEST_VAR, "1").program(&current_test())
    }

    /// The same, whatever comes of it.
    fn attempt_this_test(self) -> Ran {
        self.env(GUEST_VAR, "1").attempt(&current_test())
    }
}

fn current_test() -> [OsString; 4] {
    let name = std::thread::current().name().unwrap().into();
    [std::env::current_exe().unwrap().into(), "--exact".into(), name, "--nocapture".into()]
}

/// Where this process is the program of [`Run::this_test`], runs `program` and exits.
fn play(program: impl FnOnce()) {
    if std::env::var_os(GUEST_VAR).is_some() {
        program();
        std::process::exit(0);
    }
}

impl Ran {
    /// Our layers and the validation layer, from the application down, as the loader reports them.
    fn layers(&self) -> Vec<&'static str> {
        let lines = self.output.stderr.lines();
        let stack = lines.skip_while(|line| !line.contains("vkCreateDevice layer callstack"));
        let stack = stack.take_while(|line| !line.contains("<Device>"));
        let known =
            |line: &str| [MARKS, REFERENCE, VALIDATION].into_iter().find(|it| line.ends_with(it));
        stack.filter_map(known).collect()
    }

    /// The records of one kind and name, as `show --json` prints them.
    fn records(&self, kind: &str, name: &str) -> Vec<Value> {
        let records = self.sandbox.records(TRACE).into_iter();
        records.filter(|record| record["kind"] == kind && record["name"] == name).collect()
    }

    /// How many of the screenshot's pixels `matches`.
    fn pixels(&self, matches: impl Fn([u8; 3]) -> bool) -> usize {
        let file = std::fs::read(self.sandbox.path("last.png")).unwrap();
        let mut reader = png::Decoder::new(std::io::Cursor::new(file)).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let samples = reader.next_frame(&mut bytes).unwrap().color_type.samples();
        bytes.chunks_exact(samples).filter(|pixel| matches([pixel[0], pixel[1], pixel[2]])).count()
    }
}
