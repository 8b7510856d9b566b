//! The conformance suite, and the Vulkan programs that test the rules.

mod command;
mod egl;
// Here only so that it is formatted and linted.
#[expect(dead_code)]
mod faulty_egl;
mod legal;
mod mistakes;
mod stacks;
mod whole;

use std::cell::OnceCell;
use std::process::Command;

use serde_json::Value;

use crate::support::{Finished, Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const REFERENCE: &[&str] = &["--wsi", "reference"];

/// What `suite --json` printed.
struct Results(Value);

impl Results {
    #[track_caller]
    fn of(finished: Finished, status: i32) -> Self {
        Self(serde_json::from_str(&finished.exits(status).stdout).unwrap())
    }

    fn scenarios(&self) -> &[Value] {
        self.0["scenarios"].as_array().unwrap()
    }

    #[track_caller]
    fn named(&self, name: &str) -> &Value {
        self.scenarios().iter().find(|scenario| scenario["name"] == name).unwrap()
    }

    fn with(&self, verdict: &str) -> Vec<&str> {
        let found = self.scenarios().iter().filter(|scenario| scenario["verdict"] == verdict);
        found.map(|scenario| scenario["name"].as_str().unwrap()).collect()
    }
}

fn suite(sandbox: &Sandbox, args: &[&str]) -> Command {
    sandbox.command(&[&["suite"], args].concat())
}

/// A specimen's recording.
struct Specimen {
    report: Value,
    records: OnceCell<Vec<Value>>,
    sandbox: Sandbox,
    run: Finished,
}

impl Specimen {
    fn run(options: &[&str], specimen: &[&str]) -> Self {
        Self::run_with(&[], options, specimen)
    }

    fn run_with(variables: &[(&str, &str)], options: &[&str], specimen: &[&str]) -> Self {
        let sandbox = Sandbox::new();
        let run = ["run", "--timeout", "120", "--stall-limit", "60", "-o", "trace"];
        let mut command = sandbox.command(&[&run, options, &["--", WSITRACE, "client"]].concat());
        let run = finish(command.args(specimen).envs(variables.iter().copied()));
        let checked = sandbox.wsitrace(&["check", "--json", "trace"]).stdout;
        let report = serde_json::from_str(&checked).expect(&run.stderr);
        Self { report, records: OnceCell::new(), sandbox, run }
    }

    fn records(&self) -> &[Value] {
        self.records.get_or_init(|| self.sandbox.records("trace"))
    }

    fn verdict(&self, rule: &str) -> &str {
        let mut rules = self.report["rules"].as_array().unwrap().iter();
        rules.find(|it| it["rule"] == rule).unwrap()["verdict"].as_str().unwrap()
    }

    fn findings(&self) -> &[Value] {
        self.report["findings"].as_array().unwrap()
    }

    /// `rule` has that verdict, with a finding that blames `blame` and holds `words`.
    #[track_caller]
    fn trips(&self, rule: &str, verdict: &str, blame: &str, words: &str) {
        let matches = |it: &Value| {
            it["rule"] == rule
                && it["blame"] == blame
                && it["message"].as_str().unwrap().contains(words)
        };
        assert_eq!(self.verdict(rule), verdict, "{}", self.run.stderr);
        assert!(self.findings().iter().any(matches), "{}", self.run.stderr);
        assert!(verdict != "fail" || self.run.status == Some(1), "{}", self.run.stderr);
    }

    /// The program succeeded with no finding at all, and `rule` was exercised.
    #[track_caller]
    fn passes(&self, rule: &str) {
        assert_eq!(self.run.status, Some(0), "{}", self.run.stderr);
        assert!(self.findings().is_empty(), "{}", self.run.stderr);
        assert_eq!(self.verdict(rule), "pass", "{}", self.run.stderr);
    }

    /// The requests inside each present.
    fn presents(&self) -> Vec<Vec<&Value>> {
        let pieces = self.records().split(|record| record["name"] == "vkQueuePresentKHR");
        let inside = pieces.skip(1).step_by(2);
        inside.map(|it| it.iter().filter(|it| it["kind"] == "request").collect()).collect()
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &Value> {
        self.records().iter().filter(move |record| record["name"] == name)
    }
}

fn names<'a>(records: &[&'a Value]) -> Vec<&'a str> {
    records.iter().map(|record| record["name"].as_str().unwrap()).collect()
}
