//! A program that ended by itself, with a signal or a status.

use crate::action::Action;
use crate::model::Gone;
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{CallRecord, Message, ReturnRecord};
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};
use crate::stacks::Occasion;
use crate::text::signal_name;

pub static CRASH: Rule = Rule {
    id: "crash",
    summary: "The program is not killed by a signal",
    detail: "It judges the command, and the processes that outlive their parents, such as the program \
        that a launcher has started, and any other that had a connection. For those others it is \
        a warning under `serve`, or after a script's disconnect. The finding shows the stack, the Vulkan or EGL call that was under way, and the \
        last one that failed, unless that function has succeeded since.",
    source: "The status that wait(2) gave",
    advice: "If a Vulkan call failed first, check how its result is handled. `wsitrace serve` lets you \
        run the program under a debugger.",
    needs: Needs::Command,
    per_frame: true,
    ..Rule::of::<Exit<true>>()
};

pub static EXIT_STATUS: Rule = Rule {
    id: "exit-status",
    summary: "The program exits with status 0",
    detail: "It judges the command, and the program that a launcher has left running. The finding \
        shows the last Vulkan call that failed, unless that function has succeeded since. Some correct \
        programs give a status when their window is closed, so that alone is no finding, though \
        `run` exits 1 unless this rule is allowed.",
    source: "The status that wait(2) gave",
    advice: "Read what the program printed. If this status is normal for it, add --allow exit-status.",
    needs: Needs::Command,
    watches: &[Op::XdgToplevelClose],
    per_frame: true,
    ..Rule::of::<Exit<false>>()
};

/// A shell reports a command that a signal has killed as this plus the signal's number.
const SHELL_SIGNAL_BASE: i32 = 128;
const MAX_CRASHES: usize = 256;

#[derive(Default)]
struct Exit<const BY_SIGNAL: bool> {
    /// A run in which nothing connected has checked nothing, so it passes no rule.
    connected: bool,
    asked_to_close: bool,
    /// We have begun to kill the processes, so how they end is our doing.
    terminated: bool,
    /// A script has taken the display away, which few programs are written to survive.
    disconnected: bool,
    running: Vec<Running>,
    /// The call that the last process to end never returned from.
    died_in: Option<Running>,
    failed: Option<ReturnRecord>,
    failed_at: u64,
    /// The stacks of crashes that no exit has told of yet.
    crashes: Vec<Crash>,
}

struct Crash {
    seq: u64,
    client: u32,
    signal: i32,
    program: String,
}

#[derive(Clone, Copy)]
struct Running {
    process: u32,
    seq: u64,
    function: &'static str,
}

impl<const BY_SIGNAL: bool> Check for Exit<BY_SIGNAL> {
    fn message(&mut self, _: &mut Context, _close: &Message) {
        self.asked_to_close = true;
    }

    fn called(&mut self, _: &mut Context, start: &CallRecord) {
        let function = start.call.function.name();
        self.running.push(Running { process: start.process, seq: start.seq, function });
    }

    fn returned(&mut self, cx: &mut Context, record: &ReturnRecord) {
        self.running.retain(|call| call.seq != record.start.seq);
        let function = |it: &ReturnRecord| (it.start.process, it.start.call.function.name());
        if record.end.result.0 < 0 {
            (self.failed, self.failed_at) = (Some(record.clone()), cx.record.seq);
        } else {
            self.failed.take_if(|failed| function(failed) == function(record));
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        self.connected |= matches!(note, Note::Connected { .. } | Note::LayerLoaded { .. });
        self.terminated |= matches!(note, Note::Terminated { .. });
        self.disconnected |= matches!(note, Note::Action(Action::Disconnect));
        if let Note::Stacks(stacks) = note
            && !self.terminated
            && let Occasion::Crash { signal, .. } = stacks.occasion
            && self.crashes.len() < MAX_CRASHES
        {
            let (seq, client, program) = (cx.record.seq, cx.record.client, stacks.program.clone());
            self.crashes.push(Crash { seq, client, signal, program });
        }
        let Note::Exited { status, signal, program } = note else { return };
        let is_closed = self.asked_to_close && self.failed.is_none() && self.died_in.is_none();
        let how = match (*signal, *status) {
            (Some(signal), _) if BY_SIGNAL => format!("was killed by {}", signal_name(signal)),
            (None, Some(1..SHELL_SIGNAL_BASE)) if is_closed => return,
            (None, Some(status @ 1..)) if !BY_SIGNAL => describe_status(status),
            (None, Some(0)) if self.connected => return cx.pass(),
            _ => return,
        };
        let mut text = match program {
            Some(name) => format!("{name}, which the command started, {how}"),
            None => format!("the command {how}"),
        };
        let mut cited = Vec::new();
        // A shell gives the signal that its command died of as a status.
        let signal = signal.or(status.map(|status| status.saturating_sub(SHELL_SIGNAL_BASE)));
        let own = self.crashes.iter().rposition(|crash| Some(crash.signal) == signal);
        cited.extend(own.map(|index| self.crashes.remove(index).seq));
        if let Some(call) = self.died_in {
            text += &format!(", inside {}", call.function);
            cited.push(call.seq);
        }
        if let Some(failed @ ReturnRecord { start, .. }) = &self.failed {
            text += &format!(", after {} gave {}", start.call.function.name(), failed.result());
            cited.extend([start.seq, self.failed_at]);
        }
        let severity =
            if self.disconnected && program.is_some() { Severity::Warn } else { Severity::Fail };
        cx.report(severity, Blame::Unknown, text).cite(cited);
    }

    /// A parent may hide its child's crash. That of a helper with no connection is its business.
    fn finish(&mut self, cx: &mut Context) {
        let has_command = cx.model.setup.as_ref().is_some_and(|setup| !setup.command.is_empty());
        let severity =
            if has_command && !self.disconnected { Severity::Fail } else { Severity::Warn };
        for crash in self.crashes.iter().filter(|crash| BY_SIGNAL && crash.client != 0) {
            let text = format!("{} was killed by {}", crash.program, signal_name(crash.signal));
            cx.report(severity, Blame::Unknown, text)
                .instead_at(crash.seq)
                .at(crash.client, crash.seq);
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Process(process) = gone {
            self.died_in = self.running.extract_if(.., |call| call.process == process).last();
        }
    }
}

fn describe_status(status: i32) -> String {
    let text = format!("exited with status {status}");
    match status - SHELL_SIGNAL_BASE {
        signal @ 1..=15 => format!("{text} (as a shell does after {})", signal_name(signal)),
        _ => text,
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{PresentMode, VkResult};

    use super::*;
    use crate::rules::testing::Story;

    fn story() -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.note(Note::LayerLoaded { process: 1, pid: 7 });
        story
    }

    fn exit(story: &mut Story, status: Option<i32>, signal: Option<i32>) -> &mut Story {
        story.note(Note::LayerGone { process: 1 });
        story.note(Note::Exited { status, signal, program: None })
    }

    #[test]
    fn a_signal_and_a_status_each_break_their_own_rule() {
        exit(&mut story(), None, Some(11)).fails(CRASH.id, "killed by SIGSEGV");
        exit(&mut story(), None, Some(11)).skips(EXIT_STATUS.id);
        exit(&mut story(), Some(134), None)
            .fails(EXIT_STATUS.id, "134 (as a shell does after SIGABRT)");
        for rule in [CRASH.id, EXIT_STATUS.id] {
            exit(&mut story(), Some(0), None).passes(rule);
            exit(&mut Story::default(), Some(0), None).skips(rule);
        }
    }

    #[test]
    fn a_status_after_close_is_no_finding_but_a_crash_is() {
        exit(story().receive("7.close()"), Some(1), None).skips(EXIT_STATUS.id);
        exit(story().receive("7.close()"), Some(139), None).fails(EXIT_STATUS.id, "SIGSEGV");
        exit(story().receive("7.close()"), None, Some(11)).fails(CRASH.id, "SIGSEGV");
    }

    #[test]
    fn only_the_command_must_survive_a_disconnect() {
        let crashed = |program: Option<&str>| {
            let (mut story, program) = (story(), program.map(String::from));
            story.note(Note::Action(Action::Disconnect));
            story.note(Note::Exited { status: None, signal: Some(6), program });
            story
        };
        crashed(None).fails(CRASH.id, "the command was killed");
        crashed(Some("helper")).warns(CRASH.id, "helper, which the command started");
    }

    #[test]
    fn a_crash_shows_the_call_that_failed_unless_the_program_recovered() {
        let message = |recovers: bool| {
            let mut story = story();
            story.present_with(VkResult::ERROR_OUT_OF_DATE, "");
            if recovers {
                story.present(Story::FRAME);
            }
            exit(&mut story, None, Some(6)).fails(CRASH.id, "SIGABRT").message
        };
        assert!(message(false).ends_with("after vkQueuePresentKHR gave VK_ERROR_OUT_OF_DATE_KHR"));
        assert_eq!(message(true), "the command was killed by SIGABRT");
    }

    #[test]
    fn a_crash_names_the_call_that_it_was_in() {
        exit(story().enter(Story::presenting(0)), None, Some(11))
            .fails(CRASH.id, "SIGSEGV, inside vkQueuePresentKHR");
    }
}
