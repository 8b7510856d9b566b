use wsitrace_channel::vulkan::Call;

use crate::model::Cause;
use crate::note::Note;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Needs, Rule, Severity};

pub static RULE: Rule = Rule {
    id: "egl-swap-returns",
    summary: "A swap does not block for long, as it can while its window is hidden",
    detail: "With a swap interval above 0, a swap may wait for the window to be shown, so one that \
        is blocked for the stall limit is a warning. With an interval of 0 it must not wait for a \
        frame callback, and that fails. Any other EGL call that is blocked is a warning.",
    source: "EGL 1.5, eglSwapInterval; wayland.xml, wl_surface.frame",
    advice: "Set eglSwapInterval to 0 and draw when your own frame callback comes, or do not swap \
        while the window is suspended. A hidden window gets no frame callbacks.",
    needs: Needs::Egl,
    ..Rule::of::<SwapReturns>()
};

#[derive(Default)]
struct SwapReturns;

impl Check for SwapReturns {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        if end.start.call.function.is_swap() {
            cx.pass();
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Stalled { process, call, waited_ns } = note
            && call.function.egl().is_some()
            && let Some(limit_ns) = cx.model.stall_limit_ns(call).filter(|limit| waited_ns >= limit)
        {
            stalled(cx, *process, call, limit_ns);
        }
    }
}

fn stalled(cx: &mut Context, process: u32, call: &Call, limit_ns: u64) {
    let wait = cx.model.wait_of(process, call);
    let swapped = call.function.egl().and_then(|function| function.swapped());
    let interval = swapped.and_then(|it| Some(cx.model.egl_window(process, it)?.interval));
    let mut message = wait.describe(limit_ns);
    message.extend(interval.map(|it| format!("; the swap interval is {}", it.value)));
    let (severity, blame) = match (wait.cause, interval) {
        // A callback that is older than the interval was asked for under the one before.
        (Cause::FrameCallback(callback), Some(interval))
            if interval.value <= 0 && callback.birth > interval.seq =>
        {
            (Severity::Fail, Blame::Driver)
        }
        (Cause::FrameCallback(_), Some(_)) if wait.is_explained() => (Severity::Warn, Blame::App),
        (Cause::OtherReader, _) => (Severity::Warn, Blame::App),
        _ => (Severity::Warn, Blame::Unknown),
    };
    cx.report(severity, blame, message).cite(wait.evidence()).cite(interval.map(|it| it.seq));
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::{egl, vulkan};

    use super::super::testing::SWAP;
    use super::*;
    use crate::rules::testing::Story;

    const THROTTLED: &str = "3.frame(31) 3.attach(20, 0, 0) 3.damage(0, 0, 64, 64) 3.commit()";
    const UNTHROTTLE: egl::Function = egl::Function::SwapInterval { window: 1, interval: 0 };

    fn hide_and_stall(story: &mut Story) -> &mut Story {
        story.note(Note::Visibility { surface: 3, visible: false });
        story.stall(vulkan::Function::Egl(SWAP), 5000)
    }

    #[test]
    fn a_swap_that_waits_for_a_hidden_window_is_the_applications_risk() {
        let mut story = Story::with_egl_surface();
        story.egl(SWAP, THROTTLED).passes(RULE.id);
        let explanation = "eglSwapBuffers has waited 5 s for frame callback 31; \
            the window is hidden; the swap interval is 1";
        assert_eq!(hide_and_stall(&mut story).warns(RULE.id, explanation).blame, Blame::App);
        story.skips("call-returns");
    }

    #[test]
    fn at_interval_0_the_driver_must_not_wait_unless_it_had_begun_to() {
        let mut story = Story::with_egl_surface();
        let finding = hide_and_stall(story.egl(UNTHROTTLE, "").egl(SWAP, THROTTLED))
            .fails(RULE.id, "the swap interval is 0");
        assert_eq!(finding.blame, Blame::Driver);
        let mut story = Story::with_egl_surface();
        hide_and_stall(story.egl(SWAP, THROTTLED).egl(UNTHROTTLE, "")).warns(RULE.id, "hidden");
    }
}
