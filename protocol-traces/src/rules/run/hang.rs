use std::collections::BTreeMap;

use super::progress::Progress;
use crate::model::Gone;
use crate::note::{Note, Termination, XWAYLAND};
use crate::protocol::Op;
use crate::record::{Message, ReturnRecord};
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "hang",
    summary: "A program that is asked to close exits, or goes on working",
    detail: "Under --stress, a program that outlives close and stops drawing is resized once more, and \
        has the stall limit to react. It fails if a ping stays unanswered, a Vulkan call is blocked, \
        or a window that used to draw stays frozen. It is a warning if the program may just be \
        idle. Ignoring close is no fault.",
    source: "xdg-shell.xml, xdg_wm_base.ping and xdg_toplevel.close",
    advice: "Look for a deadlock, or for a handler that has caught a crash, after the last frame.",
    needs: Needs::Command,
    watches: &[Op::WlSurfaceAttach, Op::XdgWmBasePing, Op::XdgWmBasePong, Op::XdgWmBaseDestroy],
    per_frame: true,
    ..Rule::of::<Hang>()
};

/// With fewer frames than this, the program may be one that draws once and then rests.
const ANIMATED: u64 = 5;

#[derive(Default)]
struct Hang {
    progress: Progress,
    /// The program's open connections, each with its oldest unanswered ping.
    clients: BTreeMap<u32, Option<u64>>,
    /// The program may have windows that the trace does not show.
    has_x11: bool,
}

impl Check for Hang {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        match message.op() {
            Op::WlSurfaceAttach => self.progress.message(cx.record, message),
            op => {
                self.clients.entry(cx.record.client).and_modify(|ping| {
                    *ping = (op == Op::XdgWmBasePing).then(|| ping.unwrap_or(cx.record.seq));
                });
            }
        }
    }

    fn returned(&mut self, _: &mut Context, ReturnRecord { start, .. }: &ReturnRecord) {
        self.progress.returned(start.process, start.call.id);
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        self.progress.noted(cx, note);
        match note {
            Note::Connected { program, .. } if program != XWAYLAND => {
                self.clients.insert(cx.record.client, None);
            }
            Note::Connected { .. } => self.has_x11 = true,
            Note::Terminated { cause: Termination::IgnoredClose, .. } => cx.pass(),
            Note::Terminated { cause: Termination::StoppedDrawing, .. } => self.judge(cx),
            _ => {}
        }
    }

    fn forget(&mut self, gone: Gone) {
        self.progress.forget(gone);
        if let Gone::Client(client) = gone {
            self.clients.remove(&client);
        }
    }
}

impl Hang {
    fn judge(&self, cx: &mut Context) {
        let ping = self.clients.values().find_map(|ping| *ping);
        let connections = self.clients.keys().filter_map(|client| cx.model.connection(*client));
        let mut surfaces = connections.flat_map(|connection| connection.surfaces());
        // An X11 window is known by its swapchain.
        let has_window = surfaces.any(|it| it.xdg.as_ref().is_some_and(|xdg| xdg.mapped))
            || cx.model.has_swapchain();
        let (is_certain, symptom) = if self.progress.is_blocked() {
            (true, "a Vulkan call was blocked")
        } else if ping.is_some() {
            (true, "it did not answer a ping")
        } else if has_window {
            (self.progress.frames >= ANIMATED, "its window did not react to a resize")
        } else if !self.clients.is_empty() {
            (false, "it had no window, but was still connected")
        } else if self.has_x11 {
            (false, "the X screen did not change")
        } else {
            return cx.pass();
        };
        let (frames, cause) = (self.progress.describe(cx.record.t_ns), self.progress.cause(cx));
        let evidence = self.progress.evidence(cx);
        let text = format!(
            "the program did not exit after close, and was killed: {frames}, and {symptom}{cause}"
        );
        let finding = match is_certain {
            true => cx.fail(Blame::Unknown, text),
            false => cx.warn(Blame::Unknown, text),
        };
        finding.cite(evidence).cite(ping);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::note::Closer;
    use crate::rules::testing::Story;

    fn after(frames: u64) -> Story {
        let mut story = Story::with_window();
        story.note(Note::Connected { pid: 7, program: "app".into() }).buffer(20, [64, 64]);
        (0..frames).for_each(|_| _ = story.send(Story::FRAME));
        story.receive("7.close() 5.ping(1)");
        story
    }

    fn ended(story: &mut Story, cause: Termination) -> &mut Story {
        story.wait_ms(6000).note(Note::Terminated { cause, programs: vec!["app".into()] })
    }

    #[test]
    fn a_frozen_program_fails_and_one_that_may_be_idle_is_warned_of() {
        let quiet = Termination::StoppedDrawing;
        ended(&mut after(1), quiet).fails(RULE.id, "nothing for 6 s, and it did not answer a ping");
        ended(after(60).send("5.pong(1)"), quiet).fails(RULE.id, "did not react to a resize");
        ended(after(1).send("5.pong(1)"), quiet).warns(RULE.id, "did not react to a resize");
        ended(after(60).send("5.pong(1) 7.destroy() 6.destroy() 3.destroy()"), quiet)
            .warns(RULE.id, "still connected");
    }

    #[test]
    fn a_quiet_x11_program_is_warned_of() {
        let mut story = Story::with_window();
        story.note(Note::Connected { pid: 7, program: XWAYLAND.into() });
        ended(&mut story, Termination::StoppedDrawing).warns(RULE.id, "X screen");
    }

    #[test]
    fn ignoring_close_and_outliving_the_connection_are_no_faults() {
        ended(&mut after(60), Termination::IgnoredClose).passes(RULE.id);
        let closed = Note::Disconnected { by: Closer::Client };
        ended(after(60).note(closed), Termination::StoppedDrawing).passes(RULE.id);
    }
}
