use wsitrace_channel::vulkan::{Call, Function, X11Connection};

use super::{Deferred, PLATFORMS};
use crate::model::Cause;
use crate::note::Note;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Severity};

pub static RULE: Rule = Rule {
    id: "x11-server-grab",
    summary: "No server grab is held while waiting on a swapchain of another connection",
    detail: "A grab shuts out every other connection, so the wait may never end. It fails when a \
        call waited 100 ms or more under the application's own grab, and is a warning when the \
        call got through sooner. A stall under a grab is reported here, and not held against the \
        driver. Other programs' grabs are not the application's fault.",
    source: PLATFORMS,
    advice: "Ungrab, and flush, before acquiring or presenting; or grab on the swapchain's own connection.",
    per_frame: true,
    ..Rule::of::<ServerGrab>()
};

const BLOCKED_NS: u64 = 100_000_000;

#[derive(Default)]
struct ServerGrab {
    waits: Deferred<Wait>,
    /// The calls that were reported when they stalled, by process and id.
    stalled: Vec<(u32, u32)>,
}

struct Wait {
    function: &'static str,
    connection: X11Connection,
    pid: Option<u32>,
    span: [u64; 2],
    seq: u64,
}

fn may_wait(call: &Call) -> bool {
    match call.function {
        Function::Acquire { timeout_ns, .. } | Function::WaitForPresent { timeout_ns, .. } => {
            timeout_ns > 0
        }
        Function::Present { .. }
        | Function::CreateSwapchain(_)
        | Function::DestroySwapchain { .. } => true,
        _ => false,
    }
}

impl Check for ServerGrab {
    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        let (process, call) = (start.process, &start.call);
        if let Some(surface) = cx.model.x11_surface(process, call)
            && let Some(connection) = surface.info.x11.filter(|_| cx.model.x11.watches(surface))
            && self.stalled.extract_if(.., |it| *it == (process, call.id)).count() == 0
            && (may_wait(call) || end.at_ns.saturating_sub(call.at_ns) >= BLOCKED_NS)
        {
            let (function, span) = (call.function.name(), [call.at_ns, end.at_ns]);
            let pid = cx.model.process(process).and_then(|process| process.pid);
            self.waits.push(end.at_ns, Wait { function, connection, pid, span, seq: start.seq });
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Stalled { process, call, waited_ns } = note {
            let wait = cx.model.wait_of(*process, call);
            if let Cause::ServerGrab(lockout) = wait.cause
                && lockout.own
                && let Some(limit_ns) = cx.model.stall_limit_ns(call).filter(|it| waited_ns >= it)
            {
                self.stalled.push((*process, call.id));
                cx.fail(Blame::App, wait.describe(limit_ns))
                    .cite([lockout.seq])
                    .cite(wait.evidence());
            }
        }
        self.finish(cx);
    }

    fn finish(&mut self, cx: &mut Context) {
        while let Some(Wait { function, connection, pid, span, seq }) = self.waits.pop(cx) {
            let Some(lockout) = cx.model.x11.lockout(connection, pid, span).filter(|it| it.own)
            else {
                cx.pass();
                continue;
            };
            let (severity, verb) = match lockout.overlap_ns {
                BLOCKED_NS.. => (Severity::Fail, "was blocked"),
                _ => (Severity::Warn, "ran"),
            };
            let text = format!(
                "{function} {verb} while the application held a server grab on another connection"
            );
            cx.report(severity, Blame::App, text).instead_at(seq).cite([lockout.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{Output, VkResult};

    use super::*;
    use crate::note::X11Fact;
    use crate::rules::testing::Story;
    use crate::rules::x11::testing::{CONNECTION, PID};

    const OTHER: u32 = 0x40_0000;

    fn grabbed(connection: u32, pid: u32) -> Story {
        let mut story = Story::with_x11_swapchain();
        story.sees(X11Fact::Grabbed { connection, pid: Some(pid) });
        story
    }

    fn present_for(mut story: Story, ms: u64) -> Story {
        story.enter(Story::presenting(0)).wait_ms(ms).leave(VkResult::SUCCESS, Output::None);
        story.wait_ms(10).sees(X11Fact::Ungrabbed).settled();
        story
    }

    #[test]
    fn only_the_applications_grab_on_another_connection_counts() {
        present_for(grabbed(OTHER, PID), 150).fails(RULE.id, "vkQueuePresentKHR was blocked");
        present_for(grabbed(OTHER, PID), 1).warns(RULE.id, "vkQueuePresentKHR ran");
        present_for(grabbed(CONNECTION, PID), 150).passes(RULE.id);
        present_for(grabbed(OTHER, PID + 1), 150).passes(RULE.id);
    }

    #[test]
    fn an_ungrab_that_we_saw_late_may_have_come_before_the_call() {
        let mut story = grabbed(OTHER, PID);
        story.enter(Story::presenting(0)).wait_ms(150).leave(VkResult::SUCCESS, Output::None);
        story.sees_late(X11Fact::Ungrabbed, 155).settled().passes(RULE.id);
    }

    #[test]
    fn a_stall_under_a_grab_is_not_the_drivers() {
        let stalled = |connection, pid| {
            let mut story = grabbed(connection, pid);
            story.stall(Function::Acquire { swapchain: 1, timeout_ns: 1_000_000 }, 5001);
            story
        };
        stalled(OTHER, PID)
            .fails(RULE.id, "which the application has grabbed on another connection");
        stalled(OTHER, PID).skips("call-returns");
        stalled(OTHER, PID + 1).warns("call-returns", "which another program has grabbed");
        stalled(CONNECTION, PID).fails("call-returns", "its timeout was 1 ms");
    }
}
