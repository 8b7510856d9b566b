//! A `wsitrace` that is still running, and what its commands say about a trace.

use std::io::{BufRead, BufReader, PipeReader, Read};
use std::process::Child;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Finished, Sandbox};

/// Both of its streams count as standard error.
pub struct Running {
    child: Child,
    output: BufReader<PipeReader>,
}

impl Sandbox {
    pub fn start(&self, args: &[&str]) -> Running {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = self.command(args).stdout(writer.try_clone().unwrap()).stderr(writer).spawn();
        Running { child: child.unwrap(), output: BufReader::new(reader) }
    }

    /// As `show --json` prints them.
    pub fn records(&self, trace: &str) -> Vec<Value> {
        let lines = self.wsitrace(&["show", "--json", trace]).exits(0).stdout;
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn verdict(&self, trace: &str, rule: &str) -> Value {
        let report = self.wsitrace(&["check", "--json", trace]).json();
        let mut rules = report["rules"].as_array().unwrap().iter();
        rules.find(|it| it["rule"] == rule).unwrap()["verdict"].clone()
    }
}

impl Finished {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

impl Running {
    /// Gives what it has printed, up to the line that holds `text`.
    #[track_caller]
    pub fn await_line(&mut self, text: &str) -> String {
        const PATIENCE: Timespec = Timespec { tv_sec: 300, tv_nsec: 0 };
        let mut printed = String::new();
        while !printed.contains(text) {
            let pipe = PollFd::new(self.output.get_ref(), PollFlags::IN);
            let has_more =
                !self.output.buffer().is_empty() || poll(&mut [pipe], Some(&PATIENCE)) != Ok(0);
            assert!(has_more, "{text:?} did not come after: {printed}");
            assert_ne!(self.output.read_line(&mut printed).unwrap(), 0, "{printed}");
        }
        printed
    }

    pub fn interrupt(self) -> Finished {
        kill_process(Pid::from_child(&self.child), Signal::INT).unwrap();
        self.finish()
    }

    pub fn finish(mut self) -> Finished {
        let mut stderr = String::new();
        self.output.read_to_string(&mut stderr).unwrap();
        Finished { status: self.child.wait().unwrap().code(), stdout: String::new(), stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = (kill_process(Pid::from_child(&self.child), Signal::TERM), self.child.wait());
        }
    }
}
