use rustc_hash::FxHashMap;

use crate::model::{Gone, Key, Knowledge, Set, Surface};
use crate::protocol::Op;
use crate::record::{Message, Object};
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};
use crate::text::duration;

pub static RULE: Rule = Rule {
    id: "frame-callback",
    summary: "A log does not end in a long wait for a frame callback",
    detail: "It warns if a committed callback has had no answer for 2 s when a log ends. That is \
        legal, since a compositor need not answer for a hidden surface, but whoever waits for it \
        hangs. A callback of the program's own counts only if no later one was answered. In a \
        recording, the stalled call itself is seen.",
    source: "wayland.xml, wl_surface.frame",
    advice: "Do not swap or present to a hidden window with vsync on. Set the swap interval to 0 or \
        use MAILBOX, and draw when a frame callback of your own comes.",
    severity: Severity::Warn,
    needs: Needs::Messages,
    watches: &[
        Op::WlSurfaceFrame,
        Op::WlCallbackDone,
        Op::WlSurfaceLeave,
        Op::WlSurfaceEnter,
        Op::WlDisplayError,
    ],
    ..Rule::of::<FrameCallback>()
};

/// Compositors that throttle a hidden surface answer once a second.
const LIMIT_NS: u64 = 2_000_000_000;

#[derive(Default)]
struct FrameCallback {
    /// The oldest unanswered callback of each surface.
    waits: FxHashMap<Key, Wait>,
    /// The `seq` at which the last callback to be answered was asked for.
    last_answered: u64,
}

struct Wait {
    client: u32,
    surface: Object,
    callback: Object,
    is_drivers: bool,
    /// The time of its commit.
    committed: Option<Set<u64>>,
    /// The `seq` at which the surface has since left an output.
    left: Option<u64>,
}

impl Check for FrameCallback {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if cx.model.setup.is_some() {
            return cx.unsubscribe();
        }
        let (client, surface) = (cx.record.client, message.object);
        match (message.op(), message.created()) {
            (Op::WlSurfaceFrame, Some(callback)) => {
                let is_drivers = cx.sender().is_some_and(|it| it.blame == Blame::Driver);
                let wait =
                    Wait { client, surface, callback, is_drivers, committed: None, left: None };
                // The oldest shows how long the wait is, unless it is only the driver that blocks.
                let known = self.waits.get(&surface.into());
                if known.is_none_or(|known| is_drivers && !known.is_drivers) {
                    self.waits.insert(surface.into(), wait);
                }
            }
            (Op::WlCallbackDone, _) => {
                if let Some(surface) = cx.surface_of(message) {
                    self.waits.remove(&surface.key());
                    self.last_answered = message.object.birth;
                    cx.pass();
                }
            }
            // The error is why nothing more came.
            (Op::WlDisplayError, _) => self.forget(Gone::Client(client)),
            (op, _) => {
                if let Some(wait) = self.waits.get_mut(&surface.into()) {
                    wait.left = (op == Op::WlSurfaceLeave).then_some(cx.record.seq);
                }
            }
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        if cx.model.setup.is_some() {
            return cx.unsubscribe();
        }
        if let Some(wait) = self.waits.get_mut(&surface.key()) {
            wait.committed.get_or_insert(Set { value: cx.record.t_ns, seq: cx.record.seq });
        }
    }

    fn forget(&mut self, gone: Gone) {
        match gone {
            Gone::Surface(surface) => drop(self.waits.remove(&surface)),
            Gone::Client(client) => self.waits.retain(|_, wait| wait.client != client),
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        // A log does not say when a connection ended, so only the last one to speak is judged.
        let Some(connection) = cx.connection() else { return };
        let mut waits =
            Vec::from_iter(self.waits.values().filter(|it| it.client == cx.record.client));
        waits.sort_by_key(|wait| wait.callback.birth);
        for wait in waits {
            let Some((commit, surface)) = wait.committed.zip(connection.surface(wait.surface))
            else {
                continue;
            };
            let waited_ns = cx.record.t_ns.saturating_sub(commit.value);
            let is_pending = surface.callbacks.iter().any(|it| it.object == wait.callback);
            let is_empty = surface.committed.content.is_none()
                && (surface.knowledge == Knowledge::Whole || surface.committed.attach.is_some());
            let goes_on = is_empty || self.last_answered > wait.callback.birth;
            if waited_ns < LIMIT_NS || !is_pending || goes_on && !wait.is_drivers {
                continue;
            }
            let text = format!(
                "the log ends with {} frame callback {} of {} unanswered for {}{}, so {}",
                if wait.is_drivers { "the driver's" } else { "the" },
                wait.callback,
                wait.surface,
                duration(waited_ns),
                if wait.left.is_some() { ", after the surface left an output" } else { "" },
                if wait.is_drivers {
                    "the next swap or present would block"
                } else {
                    "whoever waits for it is blocked"
                },
            );
            let finding = cx.warn(Blame::Unknown, text).at(wait.client, wait.callback.birth);
            finding
                .cite([commit.seq])
                .cite(wait.left)
                .note("offer", connection.globals.describe_pacing());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    fn waiting(ms: u64, then: &str) -> Story {
        let mut story = Story::with_window();
        story.receive("2.global(1, \"wl_compositor\", 6) 2.global(2, \"wp_fifo_manager_v1\", 1)");
        story.buffer(30, [8, 8]).send("3.frame(40) 3.attach(30, 0, 0) 3.commit()");
        story.wait_ms(ms).receive(then).receive("5.ping(1)");
        story.records.remove(0);
        story
    }

    #[test]
    fn only_a_long_wait_at_the_end_is_told_with_what_was_offered() {
        let finding =
            waiting(2000, "").warns(RULE.id, "wl_callback#40 of wl_surface#3 unanswered for 2 s");
        assert!(finding.notes[0].1.contains("offered wp_fifo_manager_v1, but not wp_commit"));
        waiting(1999, "").skips(RULE.id);
        waiting(9000, "40.done(0)").passes(RULE.id);
        waiting(9000, "1.error(1, 3, \"\")").skips(RULE.id);
    }
}
