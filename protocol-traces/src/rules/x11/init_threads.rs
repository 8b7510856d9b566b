use wsitrace_channel::vulkan::{Function, Platform};

use crate::record::CallRecord;
use crate::rules::{Blame, Check, Context, Rule};

pub static RULE: Rule = Rule {
    id: "x11-init-threads",
    summary: "An Xlib display has thread locking",
    detail: "A driver may present from threads of its own, so XInitThreads must come before \
        XOpenDisplay, even in a program with one thread. libX11 1.8 and later calls it itself.",
    source: "Vulkan specification, Window System Integration, \"Xlib Platform\"",
    advice: "Call XInitThreads before any other Xlib function.",
    ..Rule::of::<InitThreads>()
};

#[derive(Default)]
struct InitThreads;

impl Check for InitThreads {
    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        if let Function::CreateSurface(info) = &start.call.function
            && let Some(connection) = info.x11.filter(|_| info.platform == Platform::Xlib)
        {
            let fault = "the display has no thread locking: it was opened before XInitThreads";
            cx.judge(Blame::App, (!connection.locking).then(|| fault.into()), []);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn only_xlib_needs_it() {
        let story = Story::with_x11_window;
        story().x11_surface(|_| {}).passes(RULE.id);
        story()
            .x11_surface(|it| it.x11.as_mut().unwrap().locking = false)
            .fails(RULE.id, "XInitThreads");
        story().x11_surface(|it| it.platform = Platform::Xcb).skips(RULE.id);
    }
}
