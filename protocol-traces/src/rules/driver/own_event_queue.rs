use wsitrace_channel::Observation;
use wsitrace_channel::vulkan::Function;

use super::WAYLAND_PLATFORM;
use crate::note::Note;
use crate::rules::{Blame, Check, Context, Needs, Rule, Spec};
use crate::text::duration;

pub static RULE: Rule = Rule {
    id: "own-event-queue",
    summary: "Each Vulkan surface has an event queue of its own, for all the driver's objects",
    detail: "Queues are not on the socket, so the suite watches their effects: the application's \
        listeners never run inside a Vulkan call, presenting works while the application never \
        dispatches and leaves no event on its queue, and two surfaces on two threads do not wait \
        for each other. Several private queues do no harm, and pass.",
    source: WAYLAND_PLATFORM,
    advice: "Make a queue with each surface, and wait with wl_display_dispatch_queue or \
        wl_display_roundtrip_queue, holding no lock that another surface needs.",
    since: Spec::Of2019,
    needs: Needs::Scenario,
    ..Rule::of::<OwnEventQueue>()
};

#[derive(Default)]
struct OwnEventQueue {
    /// The `seq` since which the application has not dispatched.
    idle_since: Option<u64>,
}

impl Check for OwnEventQueue {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        let fault = match note {
            Note::Observed(Observation::NeverDispatches) => {
                return self.idle_since = Some(cx.record.seq);
            }
            Note::Observed(Observation::PendingListener { doing, ran }) => {
                ran.then(|| format!("a listener of the application's ran while it was {doing}"))
            }
            Note::Observed(Observation::ForeignEvent { dispatching: false, found }) => {
                found.then(|| "an event of the driver's was left on the default queue".into())
            }
            &Note::Observed(Observation::SecondThread { timeout_ns, waited }) => {
                waited.then(|| {
                    let timeout = duration(timeout_ns);
                    format!(
                        "one surface's frame waited for another's acquire to time out, in {timeout}"
                    )
                })
            }
            Note::Stalled { call, waited_ns, .. }
                if self.idle_since.is_some()
                    && matches!(
                        call.function,
                        Function::Acquire { .. } | Function::Present { .. }
                    )
                    && cx.model.stall_limit_ns(call).is_some_and(|limit| *waited_ns >= limit) =>
            {
                let function = call.function.name();
                Some(format!("{function} does not return while the application does not dispatch"))
            }
            _ => return,
        };
        cx.judge(Blame::Driver, fault, self.idle_since);
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    fn observed(observation: Observation) -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.note(Note::Observed(observation));
        story
    }

    #[test]
    fn each_effect_of_a_shared_queue_fails() {
        let listener = |ran| Observation::PendingListener { doing: "presenting".into(), ran };
        let event = |found| Observation::ForeignEvent { dispatching: false, found };
        let thread = |waited| Observation::SecondThread { timeout_ns: 4_000_000_000, waited };
        observed(listener(true)).fails(RULE.id, "ran while it was presenting");
        observed(event(true)).fails(RULE.id, "left on the default queue");
        observed(thread(true)).fails(RULE.id, "to time out, in 4 s");
        for harmless in [listener(false), event(false), thread(false)] {
            observed(harmless).passes(RULE.id);
        }
        observed(listener(true)).under(Spec::Of2016).skips(RULE.id);
    }

    #[test]
    fn a_stall_counts_only_while_the_application_does_not_dispatch() {
        let idle = || observed(Observation::NeverDispatches);
        idle().stall(Story::presenting(0), 5000).fails(RULE.id, "does not return");
        idle().stall(Story::presenting(0), 300).skips(RULE.id);
        observed(Observation::SoleSender).stall(Story::presenting(0), 5000).skips(RULE.id);
    }
}
