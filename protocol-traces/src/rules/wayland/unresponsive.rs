use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Configure, Gone, Key};
use crate::note::{Closer, Note};
use crate::protocol::{Op, XDG_WM_BASE};
use crate::record::{Message, Object};
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};
use crate::text::{count, duration};

pub static RULE: Rule = Rule {
    id: "unresponsive",
    summary: "Pings and configures are answered, and events are read",
    detail: "It warns of a ping or a configure that waits for the stall limit (5 s in a log), of a \
        client that draws for that long and leaves its events on the socket, and of one that is disconnected because its events piled up. A hidden window may put off its ack.",
    source: "xdg-shell.xml, xdg_wm_base.ping and xdg_surface.configure",
    advice: "Dispatch the default queue in every frame: the driver reads the socket, but runs only its own events.",
    severity: Severity::Warn,
    needs: Needs::Messages,
    watches: &[
        Op::XdgWmBasePing,
        Op::XdgWmBasePong,
        Op::XdgWmBaseDestroy,
        Op::XdgSurfaceConfigure,
        Op::XdgSurfaceAckConfigure,
        Op::XdgSurfaceDestroy,
    ],
    ..Rule::of::<Unresponsive>()
};

const DEFAULT_LIMIT_NS: u64 = 5_000_000_000;

#[derive(Default)]
struct Unresponsive {
    /// The oldest unanswered event of each object, by client.
    open: BTreeMap<u32, BTreeMap<Key, Question>>,
    /// The clients that have had a call stall, which `call-returns` explains.
    stalled: BTreeSet<u32>,
    /// The bytes that the last `unread_events` note told of. One comes before each such disconnection.
    unread: Option<(u32, u64)>,
}

struct Question {
    object: Object,
    seq: u64,
    t_ns: u64,
}

impl Check for Unresponsive {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let (record, object) = (cx.record, message.object);
        if self.stalled.contains(&record.client) {
            return;
        }
        let (open, key) = (self.open.entry(record.client).or_default(), object.into());
        if matches!(message.op(), Op::XdgWmBasePing | Op::XdgSurfaceConfigure) {
            open.entry(key).or_insert(Question { object, seq: record.seq, t_ns: record.t_ns });
        } else if let Some(question) = open.remove(&key)
            && question.is_in_time(cx, record.client)
            && !message.spec.destructor
        {
            cx.pass();
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        let client = cx.record.client;
        // The thread that would answer may be the one that is blocked.
        if let Note::Stalled { call, waited_ns, .. } = note
            && cx.model.stall_limit_ns(call).is_some_and(|limit| *waited_ns >= limit)
        {
            self.open.remove(&client);
            self.stalled.insert(client);
        }
        if let Note::UnreadEvents { bytes, waited_ns } = *note {
            self.unread = Some((client, bytes));
            draws_without_reading(cx, bytes, waited_ns);
        }
        let Note::Disconnected { by } = note else { return };
        if *by == Closer::Unread {
            let unread = self.unread.filter(|(of, _)| *of == client);
            let pile = unread.map(|(_, bytes)| format!(" to {bytes} bytes")).unwrap_or_default();
            let text = "the client stopped reading, and was disconnected when its events piled up";
            cx.warn(Blame::App, format!("{text}{pile}"));
        }
        for question in self.open.get(&client).into_iter().flat_map(BTreeMap::values) {
            question.is_in_time(cx, client);
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Client(client) = gone {
            self.stalled.remove(&client);
            self.open.remove(&client);
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        // A log does not say when a connection ended.
        for (&client, open) in &self.open {
            if cx.model.setup.is_some() || client == cx.record.client {
                open.values().for_each(|question| _ = question.is_in_time(cx, client));
            }
        }
    }
}

fn draws_without_reading(cx: &mut Context, bytes: u64, waited_ns: u64) {
    let limit_ns = limit_ns(cx);
    let commits = cx.connection().into_iter().flat_map(|it| it.surfaces()).map(|it| &it.committed);
    let recent = commits
        .filter(|it| it.content.is_some() && it.t_ns.saturating_add(limit_ns) >= cx.record.t_ns);
    if let Some(commit) = recent.map(|it| it.seq).max().filter(|_| waited_ns >= limit_ns) {
        let (limit, bytes) = (duration(limit_ns), count(bytes, "byte"));
        let text = format!(
            "the client draws, but has read no event for {limit}; {bytes} wait on its socket"
        );
        cx.warn(Blame::App, text).cite([commit]);
    }
}

fn limit_ns(cx: &Context) -> u64 {
    cx.model.setup.as_ref().map_or(DEFAULT_LIMIT_NS, |setup| setup.stall_limit_ns)
}

impl Question {
    /// Warns if it is not.
    fn is_in_time(&self, cx: &mut Context, client: u32) -> bool {
        let limit_ns = limit_ns(cx);
        if cx.record.t_ns.saturating_sub(self.t_ns) < limit_ns {
            return true;
        }
        let is_ping = self.object.interface == &XDG_WM_BASE;
        let surface = cx.model.connection(client).and_then(|it| it.surface_of(self.object));
        let is_due = surface.is_some_and(|surface| {
            let suspended = |it: &Configure| it.has(Configure::SUSPENDED);
            surface.visible.value
                && surface.visible.seq < self.seq
                && surface.xdg.as_ref().is_some_and(|xdg| {
                    xdg.role.is_some() && !xdg.dismissed && !xdg.unacked.iter().any(suspended)
                })
        });
        if is_ping || is_due {
            let what = if is_ping { "ping" } else { "configure" };
            let text = format!(
                "a {what} of {} went unanswered for over {}",
                self.object,
                duration(limit_ns)
            );
            let mut stacks = cx.model.stacks().iter();
            let taken = stacks.find(|taken| taken.client == client && taken.seq > self.seq);
            let cause =
                taken.and_then(|taken| cx.model.cause_of_hang(taken).or_else(|| taken.socket()));
            let finding =
                cx.warn(Blame::App, text).at(client, self.seq).cite(taken.map(|it| it.seq));
            cause.into_iter().fold(finding, |finding, cause| finding.note("cause", cause));
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn an_answer_must_come_within_the_limit() {
        let pinged = |ms, answer| {
            let mut story = Story::with_window();
            story.receive("5.ping(7)").wait_ms(ms).send(answer);
            story
        };
        pinged(4999, "5.pong(7)").passes(RULE.id);
        pinged(5000, "5.pong(7)").warns(RULE.id, "a ping of xdg_wm_base#5");
        pinged(5000, "3.commit()").warns(RULE.id, "for over 5 s");
    }

    #[test]
    fn a_client_that_is_stuck_in_the_driver_is_not_blamed() {
        let mut story = Story::with_surface();
        story.receive("5.ping(7)").stall(Story::presenting(0), 5000).send("5.pong(7)");
        assert!(story.tally(RULE.id).findings.is_empty());
    }

    #[test]
    fn unread_events_are_counted() {
        let unread = Note::UnreadEvents { bytes: 960, waited_ns: 5_000_000_000 };
        let mut story = Story::with_window();
        story.buffer(20, [64, 64]).send(Story::FRAME).note(unread.clone());
        story.warns(RULE.id, "draws, but has read no event for 5 s; 960 bytes wait");
        story
            .note(Note::Disconnected { by: Closer::Unread })
            .warns(RULE.id, "piled up to 960 bytes");
        Story::with_window().note(unread).passes(RULE.id);
    }

    #[test]
    fn only_a_hidden_window_may_put_off_its_ack() {
        let ignored = |states| {
            let mut story = Story::with_window();
            story
                .configure(2, [9, 9], states)
                .wait_ms(6000)
                .note(Note::Disconnected { by: Closer::Client });
            story
        };
        ignored("").warns(RULE.id, "a configure of xdg_surface#6");
        ignored("9").passes(RULE.id);
    }
}
