use wsitrace_channel::Observation;

use super::WAYLAND_PLATFORM;
use crate::note::Note;
use crate::rules::{Blame, Check, Context, Needs, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "proxy-wrappers",
    summary: "The driver's objects are created on its own event queue",
    detail: "An object that is moved there after it was made can get an event before the move. \
        The suite makes many surfaces and swapchains while another thread reads the default queue \
        without pause, and that thread must never find an event of the driver's. It is a race, so \
        a pass is evidence, not proof.",
    source: WAYLAND_PLATFORM,
    advice: "Make objects from a wl_proxy_create_wrapper of their parent, whose queue is set first.",
    since: Spec::Of2019,
    needs: Needs::Scenario,
    ..Rule::of::<ProxyWrappers>()
};

#[derive(Default)]
struct ProxyWrappers;

impl Check for ProxyWrappers {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Observed(Observation::ForeignEvent { dispatching: true, found }) = note {
            let message = "a thread that reads the default queue got an event of the driver's";
            cx.judge(Blame::Driver, found.then(|| message.into()), []);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn only_an_event_that_a_reading_thread_found_fails() {
        let story = |dispatching, found| {
            let mut story = Story::with_surface();
            story.note(Note::Observed(Observation::ForeignEvent { dispatching, found }));
            story
        };
        story(true, true).fails(RULE.id, "got an event of the driver's");
        story(true, false).passes(RULE.id);
        story(false, true).skips(RULE.id);
        story(true, true).under(Spec::Of2016).skips(RULE.id);
    }
}
