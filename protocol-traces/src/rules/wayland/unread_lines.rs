use crate::note::Note;
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};

pub static RULE: Rule = Rule {
    id: "unread-lines",
    summary: "Every line of a log that looks like a message could be read",
    detail: "A fault may lie in a line that is cut short or damaged, so such a log is never all \
        clear. The other rules forget what they knew before each such line.",
    source: "libwayland's WAYLAND_DEBUG output",
    advice: "Ask for the log as a file, not pasted: WAYLAND_DEBUG=1 ./my-app 2> app.log",
    severity: Severity::Warn,
    needs: Needs::Messages,
    ..Rule::of::<UnreadLines>()
};

#[derive(Default)]
struct UnreadLines {
    any: bool,
}

impl Check for UnreadLines {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Unread { line, message } = note {
            let what = message.as_deref().unwrap_or("a message");
            cx.warn(
                Blame::Unknown,
                format!(
                    "line {line} looks like {what}, but could not be read, so it was not checked"
                ),
            );
            self.any = true;
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        if !self.any && cx.model.setup.is_none() {
            cx.pass();
        }
    }
}
