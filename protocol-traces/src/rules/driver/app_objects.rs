use wsitrace_channel::vulkan::Function;

use super::wayland_surface;
use crate::model::Surface;
use crate::protocol::Op;
use crate::record::{CallRecord, Message, ReturnRecord};
use crate::rules::{Blame, Check, Context, Party, Rule};

pub static RULE: Rule = Rule {
    id: "app-objects",
    summary: "The driver never destroys the application's wl_surface",
    detail: "It fails when the driver or a layer sends the request. Where the sender is not known, it \
        fails inside a Vulkan call if no other thread can have sent it. If one can, a destruction \
        inside that window's own vkDestroySurfaceKHR or vkDestroySwapchainKHR is a warning.",
    source: "Vulkan specification, vkDestroySurfaceKHR",
    advice: "Destroy only the proxy wrapper, with wl_proxy_wrapper_destroy.",
    watches: &[Op::WlSurfaceDestroy],
    ..Rule::of::<AppObjects>()
};

#[derive(Default)]
struct AppObjects;

fn tears_down(function: &Function) -> bool {
    matches!(function, Function::DestroySurface { .. } | Function::DestroySwapchain { .. })
}

/// Another thread is free to destroy another window meanwhile.
fn is_teardown_of(cx: &Context, open: &CallRecord, surface: &Surface) -> bool {
    let function = &open.call.function;
    let own = || cx.model.process(open.process)?.surface_of(function)?.window;
    tears_down(function) && own().is_none_or(|window| window.surface == surface.object)
}

/// The driver or layer that is destroying `surface`, unless it is a layer's own.
pub fn destroyer(cx: &Context, surface: &Surface) -> Option<Party> {
    let maker = cx.connection()?.sent_by(surface.object);
    cx.implementation().filter(|_| !maker.is_some_and(|it| it.party.is_implementation()))
}

impl Check for AppObjects {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let Some(connection) = cx.connection() else { return };
        // A log has no calls, but a driver's queue shows the sender.
        let is_judged = |it: &&Surface| it.vulkan_process.is_some() || cx.model.setup.is_none();
        let Some(surface) = cx.surface_of(message).filter(is_judged) else {
            return;
        };
        if let Some(party) = destroyer(cx, surface) {
            let open = cx.enclosing_call();
            let by = open.map_or_else(|| party.to_string(), |it| it.call.function.name().into());
            cx.fail(party, format!("{by} destroyed {}", surface.object))
                .cite(open.map(|it| it.seq));
        } else if cx.sender().is_none()
            && let Some(open) = connection.calls.iter().find(|it| is_teardown_of(cx, it, surface))
        {
            let (object, call) = (surface.object, open.call.function.name());
            let text =
                format!("{object} was destroyed in {call}, by the driver or by another thread");
            cx.warn(Blame::Unknown, text).cite([open.seq]);
        }
    }

    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        if end.marked
            && tears_down(&end.start.call.function)
            && wayland_surface(cx, end).is_some_and(|it| cx.model.surface(it.window).is_some())
        {
            cx.pass();
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::Observation;
    use wsitrace_channel::vulkan::{CreateSurface, Output, VkResult};

    use super::*;
    use crate::note::Note;
    use crate::rules::testing::Story;

    #[test]
    fn the_sender_decides_between_a_failure_and_a_warning() {
        Story::with_surface().destroy_surface("").send("3.destroy()").passes(RULE.id);
        Story::with_surface().destroy_surface("3.destroy()").warns(RULE.id, "another thread");
        let mut sole = Story::with_surface();
        sole.note(Note::Observed(Observation::SoleSender)).destroy_surface("3.destroy()");
        sole.fails(RULE.id, "vkDestroySurfaceKHR destroyed wl_surface#3");
    }

    #[test]
    fn another_window_may_go_meanwhile() {
        let mut story = Story::with_surface();
        story.bind("wl_compositor", 49).send("49.create_surface(50)");
        let info = CreateSurface { window_id: 50, ..Story::surface_info() };
        story.enter(Function::CreateSurface(info));
        story.leave(VkResult::SUCCESS, Output::Surface(2));
        story.destroy_surface("50.destroy()").passes(RULE.id);
    }

    #[test]
    fn a_known_sender_leaves_no_doubt() {
        let mut by_thread = Story::with_surface();
        by_thread.by(Blame::App, "game", 2).destroy_surface("3.destroy()").skips(RULE.id);
        let mut above = Story::with_swapchain(wsitrace_channel::vulkan::PresentMode::FIFO);
        above.by(Blame::Layer, "libhud.so", 1).send("3.destroy()");
        assert_eq!(above.fails(RULE.id, "a layer (libhud.so) destroyed").blame, Blame::Layer);
        above.skips("surface-outlives-swapchain");
    }
}
