mod explanation;
mod history;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub(super) use self::explanation::identity;
use self::explanation::{Explanation, RECORD, meaning, raised};
use crate::errors::{Identity, lost, printed};
use crate::model::Table;
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Direction, Flaw, Message, Raw};
use crate::rules::findings::FindingId;
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::count;

pub static RULE: Rule = Rule {
    id: "protocol-error",
    summary: "The client causes no other protocol error, and sends no malformed message",
    detail: "An error that another rule has explained is named there, and not repeated here. Any \
        other gets its meaning and its usual cause, and is the compositor's fault if the whole \
        history shows that the client kept the rule. In a log, a line that tells of an error or of \
        a lost connection counts too. In a recording, no_memory and implementation are the \
        compositor's trouble, and only warnings; so are a connection that ends inside a message, \
        and descriptors that no request takes. To allow this rule is also to allow dmabuf-import, \
        layer-surface, lock-surface, popup-order, color-description and interface-version.",
    source: "wayland.xml, wl_display.error; the Wayland wire format",
    advice: "Compare the last requests to the object with what its protocol's XML says of the error.",
    needs: Needs::Messages,
    watches: &[Op::WlDisplayError, Op::WlDisplayGetRegistry, Op::WlShmPoolCreateBuffer],
    ..Rule::of::<ProtocolError>()
};

/// The rules that `--allow protocol-error` allows too.
pub const COVERS: [&str; 6] = [
    "dmabuf-import",
    "layer-surface",
    "lock-surface",
    "popup-order",
    "color-description",
    "interface-version",
];

/// The rule that may explain any error of a protocol.
const RULE_OF_PROTOCOL: &[(&str, &str)] = &[
    ("wlr_layer_shell_unstable_v1", "layer-surface"),
    ("ext_session_lock_v1", "lock-surface"),
    ("color_management_v1", "color-description"),
    ("linux_dmabuf_v1", "dmabuf-import"),
];
/// How many different errors wait for the end of a log.
const MAX_WAITING: usize = 256;

#[derive(Default)]
struct ProtocolError {
    /// The buffers of a log that are shared memory.
    shm: Table<()>,
    /// The next error comes from an error line.
    is_printed: bool,
    /// The last line that tells of a failure without a code.
    detail: String,
    /// By name, or else by interface, and by code. A report often quotes its error before the log that shows it, so
    /// these wait for the end. Nothing once the error has been told in full.
    printed: BTreeMap<(&'static str, u32), Option<Explanation>>,
    /// The line without a code that says most, for a log that has no error with one.
    trouble: Option<(&'static lost::Trouble, Explanation)>,
    /// Other rules' findings, and the error of each. An earlier change to a message would keep
    /// its repetitions from merging with it.
    explained: Vec<(FindingId, &'static str)>,
}

impl Check for ProtocolError {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if message.op() == Op::WlDisplayGetRegistry {
            return cx.pass();
        } else if let Some(buffer) = message.created() {
            if cx.model.setup.is_none() {
                self.shm.insert(buffer, ());
            }
            return;
        }
        let (identity, is_printed) = (identity(cx, message), std::mem::take(&mut self.is_printed));
        let mut waiting = None;
        if !identity.is_some_and(|identity| self.add_to_other_finding(cx, message, identity)) {
            let mut explanation = Explanation::of_error(cx, message, identity, is_printed);
            explanation.add(identity.and_then(|it| history::deduce(cx, message, it, &self.detail)));
            let of_points = ["no_acquire_point", "no_release_point", "unsupported_buffer"];
            if identity.is_some_and(|it| of_points.contains(&it.entry.name)) {
                explanation.add(history::commit_without_points(cx, message, &self.shm));
            }
            if is_printed { waiting = Some(explanation) } else { self.report(cx, explanation) }
        }
        let on = message.object_arg(0).map_or("", |it| it.interface.name);
        let key = identity.map_or((on, message.uint(1)), |it| (it.entry.name, it.entry.value));
        let is_told = matches!(self.printed.get(&key), Some(None));
        let adds_nothing = on.is_empty() && waiting.is_some() && self.printed.contains_key(&key);
        if !is_told && !adds_nothing && self.printed.len() < MAX_WAITING {
            self.printed.insert(key, waiting);
        }
    }

    fn undecoded(&mut self, cx: &mut Context, raw: &Raw) {
        let object = raw.header.map(|(object, _)| object);
        let to = object.map_or(String::new(), |object| format!(" to {object}"));
        match (raw.direction, raw.flaw) {
            (_, Flaw::Unknown) | (Direction::Event, Flaw::Truncated) => {}
            (Direction::Request, Flaw::Malformed) => {
                let blame = history::blame(cx, object, None);
                cx.fail(blame, format!("the client sent a malformed request{to}")).trail(None);
            }
            (Direction::Request, Flaw::Truncated) => {
                cx.warn(Blame::Unknown, "the connection ended in the middle of a request");
            }
            (Direction::Event, Flaw::Malformed) => {
                cx.warn(Blame::Compositor, format!("the compositor sent a malformed event{to}"));
            }
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        match note {
            &Note::ExtraDescriptors { count: extra } => {
                let text =
                    format!("the client sent {} that no request takes", count(extra, "descriptor"));
                cx.warn(history::blame(cx, None, None), text);
            }
            Note::Tolerated { object, code, message } => {
                let text =
                    format!("the compositor let error {code} on object {object} pass: {message:?}");
                cx.fail(history::blame(cx, None, None), text).trail(Some(*object));
            }
            Note::ErrorLine { text, .. } if printed::find(text).is_some() => self.is_printed = true,
            Note::ErrorLine { text, .. } => {
                let Some(trouble) = lost::find(text, true) else { return };
                let rank = |it: &lost::Trouble| (it.is_fatal, it.detail);
                if self.trouble.as_ref().is_none_or(|(known, _)| rank(known) < rank(trouble)) {
                    self.trouble = Some((trouble, Explanation::of_trouble(cx, trouble)));
                    self.detail.clone_from(text);
                }
            }
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        for (finding, name) in self.explained.drain(..) {
            cx.findings.reopen(finding).append(&format!("; the compositor raised {name}"));
        }
        if let Some((_, explanation)) = self.trouble.take_if(|_| self.printed.is_empty()) {
            explanation.report(cx);
        }
        for explanation in std::mem::take(&mut self.printed).into_values().flatten() {
            self.report(cx, explanation);
        }
    }
}

impl ProtocolError {
    fn report(&self, cx: &mut Context, mut explanation: Explanation) {
        self.trouble.iter().for_each(|(trouble, _)| explanation.refine(trouble));
        explanation.report(cx);
    }

    /// False if no other rule has found the fault that the error is about.
    fn add_to_other_finding(
        &mut self,
        cx: &mut Context,
        error: &Message,
        identity: Identity,
    ) -> bool {
        let of_protocol =
            RULE_OF_PROTOCOL.iter().find(|(name, _)| *name == identity.interface.protocol);
        let rules = identity.fault.map_or(&[][..], |fault| fault.rules).iter();
        // A client that has lost its surface to someone else cannot help what follows.
        let mut rules = rules.chain(of_protocol.map(|(_, rule)| rule)).chain([&"app-objects"]);
        let client = cx.record.client;
        let Some(finding) = rules.find_map(|rule| cx.findings.mark_fatal(rule, client)) else {
            return false;
        };
        if self.explained.iter().all(|(known, _)| *known != finding) {
            self.explained.push((finding, identity.entry.name));
            let (is_log, missing) = (cx.model.setup.is_none(), history::missing(cx, None, false));
            let draft = cx.findings.reopen(finding).cite([cx.record.seq]);
            let draft = draft.note("error", raised(error, Some(identity)));
            let draft = draft.note("means", meaning(error, identity));
            if is_log && draft.blame() == Some(Blame::Unknown) {
                missing
                    .into_iter()
                    .fold(draft, |draft, text| draft.note("lacks", text))
                    .note("record", RECORD);
            }
        }
        true
    }
}
