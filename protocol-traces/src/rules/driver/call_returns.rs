use wsitrace_channel::vulkan::{Call, Function, VkResult};

use crate::model::Cause;
use crate::note::Note;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Severity, Spec};
use crate::text::duration;

pub static RULE: Rule = Rule {
    id: "call-returns",
    summary: "Present and acquire return in finite time, and timeouts are honoured",
    detail: "It fails when a call is blocked for the stall limit beyond any timeout of its own, \
        even for a hidden window, and when a timeout ends early. Time with the clock \
        paused or the process stopped does not count. It is only a warning where the cause may lie \
        elsewhere: the application's semaphores, its holding too many images or keeping libwayland from reading, or a compositor that \
        keeps every buffer. Under --spec 2019 and 2016, a blocked call fails only if it has a finite timeout.",
    source: "Vulkan specification, vkQueuePresentKHR and vkAcquireNextImageKHR",
    advice: "Pace FIFO with wp_fifo_v1, or bound the wait for a frame callback. Until the driver \
        does, an application can stop presenting while its window is suspended.",
    per_frame: true,
    ..Rule::of::<CallReturns>()
};

#[derive(Default)]
struct CallReturns;

impl Check for CallReturns {
    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        let function = &start.call.function;
        let timeout_ns = match *function {
            Function::Acquire { timeout_ns, .. } | Function::WaitForPresent { timeout_ns, .. } => {
                timeout_ns
            }
            Function::Present { .. } => 0,
            _ => return,
        };
        let took_ns = end.at_ns.saturating_sub(start.call.at_ns);
        // Drivers round their timeouts down to milliseconds.
        let early = matches!(end.result, VkResult::TIMEOUT | VkResult::NOT_READY)
            && took_ns.saturating_add(2_000_000) < timeout_ns - timeout_ns / 10
            && function.swapchains().all(|number| {
                let swapchain = cx.model.swapchain(start.process, number);
                swapchain.is_some_and(|it| cx.model.surplus_images(start.process, it).is_none())
            });
        let fault = early.then(|| {
            let timeout = function.finite_timeout_ns().map_or("infinite".into(), duration);
            format!(
                "{} gave {} before its timeout, which was {timeout}",
                function.name(),
                end.result
            )
        });
        cx.judge(Blame::Driver, fault, [start.seq]);
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Stalled { process, call, waited_ns } = note
            && call.function.egl().is_none()
            && let Some(limit_ns) = cx.model.stall_limit_ns(call)
            && *waited_ns >= limit_ns
        {
            stalled(cx, *process, call, limit_ns);
        }
    }
}

fn stalled(cx: &mut Context, process: u32, call: &Call, limit_ns: u64) {
    let wait = cx.model.wait_of(process, call);
    let mut message = wait.describe(limit_ns);
    let promised = matches!(call.function, Function::Present { .. } | Function::Acquire { .. });
    let bound = if cx.spec == Spec::Current { Severity::Fail } else { Severity::Warn };
    let (severity, blame) = match (call.function.finite_timeout_ns(), wait.cause) {
        // That is `x11-server-grab`.
        (_, Cause::ServerGrab(lockout)) if lockout.own => return,
        (_, Cause::ServerGrab(_)) => (Severity::Warn, Blame::Unknown),
        (_, Cause::OtherReader) => (Severity::Warn, Blame::App),
        (Some(timeout_ns), _) => {
            message += &format!("; its timeout was {}", duration(timeout_ns));
            (Severity::Fail, Blame::Driver)
        }
        (_, Cause::TooManyImages { .. }) => (Severity::Warn, Blame::App),
        (_, Cause::FrameCallback(_) | Cause::Disconnected | Cause::Unknown) if promised => {
            (bound, Blame::Driver)
        }
        _ => (Severity::Warn, Blame::Unknown),
    };
    // No desktop would have shown it, so the wait is the application's doing as well.
    let never_shown = wait.is_explained() && wait.surface.is_some_and(|it| it.visible.value);
    let other =
        (never_shown && blame != Blame::App).then(|| cx.model.name(Blame::App.into(), cx.record));
    cx.report(severity, blame, message).cite(wait.evidence()).with(other);
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{CreateSurface, Output, PresentMode};

    use super::*;
    use crate::note::Closer;
    use crate::rules::testing::Story;

    fn story() -> Story {
        Story::with_swapchain(PresentMode::FIFO)
    }

    fn acquire(timeout_ns: u64) -> Function {
        Function::Acquire { swapchain: 1, timeout_ns }
    }

    #[test]
    fn a_wait_for_a_hidden_windows_callback_is_explained() {
        let mut story = story();
        story.note(Note::Visibility { surface: 3, visible: false });
        story.present(&format!("3.frame(31) {}", Story::FRAME)).stall(Story::presenting(1), 5000);
        let explanation = "vkQueuePresentKHR has waited 5 s for frame callback 31; \
            the window is hidden; wp_fifo_v1 was not used";
        story.fails(RULE.id, explanation);
        story.under(Spec::Of2019).warns(RULE.id, explanation);
    }

    #[test]
    fn a_surface_that_cannot_be_shown_is_named() {
        let stalled_after = |setup: &str| {
            let mut story = Story::with_surface();
            story.bind("wl_subcompositor", 40).bind("wl_seat", 41).send("41.get_pointer(42)");
            story.send("4.create_surface(50)").send(setup);
            story.enter(Function::CreateSurface(CreateSurface {
                window_id: 50,
                ..Story::surface_info()
            }));
            story
                .leave(VkResult::SUCCESS, Output::Surface(2))
                .swapchain(20, [64, 64], |it| it.surface = 2);
            story.present("50.frame(31) 50.commit()").stall(Story::presenting(0), 5000);
            story.fails(RULE.id, "frame callback 31").message
        };
        for (setup, cause) in [
            ("", "has no role"),
            ("5.get_xdg_surface(51, 50)", "has no role"),
            ("5.get_xdg_surface(51, 50) 51.get_toplevel(52)", "was never mapped"),
            ("40.get_subsurface(51, 50, 3)", "a subsurface of a window that is not mapped"),
            ("42.set_cursor(1, 50, 0, 0)", "frame callback 31; wp_fifo_v1"),
        ] {
            assert!(stalled_after(setup).contains(cause), "{}", stalled_after(setup));
        }
    }

    #[test]
    fn what_may_be_the_applications_doing_is_only_a_warning() {
        story().stall(Story::presenting(1), 5000).warns(RULE.id, "semaphores");
        story().acquire("").stall(acquire(u64::MAX), 5000).warns(RULE.id, "has 1 image");
        story().stall(Story::presenting(0), 5000).fails(RULE.id, "nothing that is in the trace");
    }

    #[test]
    fn a_compositor_that_keeps_every_buffer_excuses_all_but_a_timeout() {
        let held = |timeout_ns| {
            let mut story = story();
            story.present(Story::FRAME).present("3.attach(21, 0, 0) 3.commit()");
            story.stall(acquire(timeout_ns), 5050);
            story
        };
        held(u64::MAX).warns(RULE.id, "to release one of 2 buffers");
        held(50_000_000).under(Spec::Of2016).fails(RULE.id, "its timeout was 50 ms");
    }

    #[test]
    fn with_explicit_sync_only_the_release_point_frees_a_buffer() {
        let synced = || {
            let mut story = story();
            story.bind("wp_linux_drm_syncobj_manager_v1", 40);
            story.send("40.get_surface(41, 3) 40.import_timeline(42)");
            for (buffer, point) in [(20, 1), (21, 3)] {
                story.present(&format!(
                    "41.set_acquire_point(42, 0, {point}) 41.set_release_point(42, 0, {})
                     3.attach({buffer}, 0, 0) 3.commit()",
                    point + 1
                ));
            }
            story
        };
        synced().stall(acquire(u64::MAX), 5000).warns(RULE.id, "to release one of 2 buffers");
        let mut signalled = synced();
        let commit = signalled.last_commit();
        signalled.note(Note::Released { buffer: 21, commit }).stall(acquire(u64::MAX), 5000);
        signalled.fails(RULE.id, "nothing that is in the trace");

        let mut foreign = synced();
        foreign.against().receive("20.release()").stall(acquire(u64::MAX), 5000);
        foreign.warns(RULE.id, "most likely for a release point");
    }

    #[test]
    fn an_acquire_must_notice_that_the_compositor_has_gone() {
        let mut story = story();
        story.present(Story::FRAME).note(Note::Disconnected { by: Closer::Compositor });
        story.stall(acquire(u64::MAX), 5000).fails(RULE.id, "the connection has closed");
    }

    #[test]
    fn a_call_that_was_merely_running_at_the_end_is_no_finding() {
        story().present(Story::FRAME).stall(Story::presenting(0), 300).passes(RULE.id);
    }

    #[test]
    fn a_timeout_may_not_end_early() {
        let timed_out = |ms| {
            let mut story = story();
            story.enter(acquire(50_000_000)).wait_ms(ms).leave(VkResult::TIMEOUT, Output::None);
            story
        };
        timed_out(49).passes(RULE.id);
        timed_out(1).fails(RULE.id, "before its timeout, which was 50 ms");
    }

    #[test]
    fn an_acquire_is_promised_nothing_while_earlier_ones_are_unflushed() {
        story().stall(acquire(u64::MAX), 5000).fails(RULE.id, "nothing that is in the trace");
        let mut unflushed = story();
        unflushed.acquire("");
        unflushed.records.truncate(story().records.len());
        unflushed.stall(acquire(u64::MAX), 5000).warns(RULE.id, "may have too many");
    }
}
