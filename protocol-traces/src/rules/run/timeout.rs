use super::progress::Progress;
use crate::note::{Ending, Note, Termination};
use crate::protocol::Op;
use crate::record::{Message, ReturnRecord};
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::duration;

pub static RULE: Rule = Rule {
    id: "timeout",
    summary: "The program ends before --timeout",
    detail: "The finding says whether it was still drawing, and shows the calls that were blocked. \
        Under --stress with no --timeout, a program has a minute to draw its first frame.",
    source: "wsitrace run --timeout",
    advice: "A program that never exits by itself can be ended as a pass: with --frames N, or by a \
        script's close.",
    needs: Needs::Command,
    watches: &[Op::WlSurfaceAttach],
    per_frame: true,
    ..Rule::of::<Timeout>()
};

#[derive(Default)]
struct Timeout {
    progress: Progress,
    reported: bool,
}

impl Check for Timeout {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        self.progress.message(cx.record, message);
    }

    fn returned(&mut self, _: &mut Context, ReturnRecord { start, .. }: &ReturnRecord) {
        self.progress.returned(start.process, start.call.id);
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        self.progress.noted(cx, note);
        match note {
            // Version 1 of the format has only the second of these.
            Note::Terminated { cause: Termination::Timeout, .. }
            | Note::Ended { reason: Ending::TimedOut }
                if !std::mem::replace(&mut self.reported, true) =>
            {
                let text = format!(
                    "the command was still running at the timeout, {} after the start; {}{}",
                    duration(cx.record.t_ns),
                    self.progress.describe(cx.record.t_ns),
                    self.progress.cause(cx)
                );
                let evidence = self.progress.evidence(cx);
                cx.fail(Blame::Unknown, text).cite(evidence);
            }
            Note::Exited { program: None, .. } | Note::FrameLimit { .. }
                if self.progress.frames > 0 =>
            {
                cx.pass()
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    const TIMED_OUT: Note = Note::Ended { reason: Ending::TimedOut };

    fn drawing() -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.present(Story::FRAME);
        story
    }

    #[test]
    fn a_timeout_says_whether_the_program_was_drawing() {
        Story::with_window().note(TIMED_OUT).fails(RULE.id, "it had drawn no frame");
        drawing().wait_ms(16).note(TIMED_OUT).fails(RULE.id, "still drawing, after 1 frame");
        drawing().wait_ms(3000).note(TIMED_OUT).fails(RULE.id, "drawn nothing for 3 s");
        drawing().note(Note::FrameLimit { frames: 1 }).passes(RULE.id);
        drawing().note(Note::Ended { reason: Ending::Interrupted }).skips(RULE.id);
    }

    #[test]
    fn it_cites_a_call_that_was_blocked_but_not_one_that_was_merely_running() {
        let cited = |ms| {
            let mut story = drawing();
            let stalled = story.stall(Story::presenting(0), ms).records.len() as u64;
            story.note(TIMED_OUT).fails(RULE.id, "timeout").evidence.contains(&stalled)
        };
        assert_eq!([cited(1), cited(5000)], [false, true]);
    }
}
