use rustc_hash::FxHashSet;
use wsitrace_channel::vulkan::Function;

use super::by_caller;
use crate::model::{Gone, VulkanSurface};
use crate::note::{Closer, Note};
use crate::protocol::Op;
use crate::record::{CallRecord, Message};
use crate::rules::driver::destroyer;
use crate::rules::{Blame, Check, Context, Rule};

pub static RULE: Rule = Rule {
    id: "surface-outlives-swapchain",
    summary: "The wl_surface and wl_display stay valid while a swapchain on them lives",
    detail: "Destroying the surface first always fails. Disconnecting the display fails if a call \
        on that swapchain follows; exiting without destroying anything is fine. Where Zink or ANGLE \
        keeps the swapchain for an OpenGL program, it is a warning, and that driver is named.",
    source: "Vulkan specification, Window System Integration, \"Wayland Platform\"",
    advice: "Tear down in this order: swapchain, VkSurfaceKHR, role object, xdg_surface, wl_surface, display.",
    watches: &[Op::WlSurfaceDestroy],
    per_frame: true,
    ..Rule::of::<SurfaceOutlivesSwapchain>()
};

#[derive(Default)]
struct SurfaceOutlivesSwapchain {
    /// The connections that the compositor ended, each with a process that has a surface there.
    /// A program may then close the dead socket and keep its `wl_display`, as mpv does.
    hung_up_on: FxHashSet<(u32, u32)>,
}

impl Check for SurfaceOutlivesSwapchain {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        // What the driver destroys is the business of `app-objects`.
        if let Some(surface) = cx.surface_of(message)
            && destroyer(cx, surface).is_none()
            && let Some((number, swapchain)) = cx.model.swapchains_on(surface).last()
        {
            let text = format!(
                "{} was destroyed while swapchain {number} still lived on it",
                surface.object
            );
            let on = cx.model.vulkan_surface(swapchain.created.process, swapchain.info.surface);
            report(cx, on, text, swapchain.created.seq);
        }
    }

    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let function = &start.call.function;
        let Some(process) = cx.model.process(start.process) else { return };
        let (window, made) = match function {
            Function::CreateSwapchain(_) => match process.surface_of(function) {
                Some(surface) => (surface.window, surface.created),
                None => return,
            },
            _ => match function.swapchains().find_map(|number| process.swapchains.get(&number)) {
                Some(swapchain) => (swapchain.window, swapchain.created.seq),
                None => return,
            },
        };
        let Some(known) = window else { return };
        let exists = cx.model.surface(window).is_some();
        if self.hung_up_on.contains(&(known.client, start.process)) {
            return;
        }
        if start.call.connection.is_none() {
            let text = format!("{} was called after wl_display_disconnect", function.name());
            report(cx, process.surface_of(function), text, made);
        } else if matches!(function, Function::CreateSwapchain(_)) && start.marked && !exists {
            let text =
                format!("a swapchain was made for {}, which had been destroyed", known.surface);
            report(cx, process.surface_of(function), text, made);
        } else if matches!(function, Function::DestroySwapchain { .. }) && exists {
            cx.pass();
        }
    }

    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if matches!(note, Note::Disconnected { by } if *by != Closer::Client) {
            let client = cx.record.client;
            self.hung_up_on.extend(cx.model.processes_on(client).map(|process| (client, process)));
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Process(gone) = gone {
            self.hung_up_on.retain(|(_, process)| *process != gone);
        }
    }
}

/// An OpenGL program cannot choose when its driver lets go of a swapchain, so it does not fail.
fn report(cx: &mut Context, surface: Option<&VulkanSurface>, fault: String, made: u64) {
    match by_caller(surface, fault) {
        (party, text) if party.blame == Blame::App => {
            cx.fail(cx.sender_or(Blame::App), text).cite([made])
        }
        (driver, text) => cx.warn(driver, text).cite([made]),
    };
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{CreateSurface, Output, PresentMode, VkResult};

    use super::*;
    use crate::rules::testing::Story;

    fn story() -> Story {
        Story::with_swapchain(PresentMode::FIFO)
    }

    #[test]
    fn the_swapchain_goes_first() {
        story().destroy_swapchain("").send("3.destroy()").passes(RULE.id);
        story().send("3.destroy()").fails(RULE.id, "while swapchain 1 still lived");
        let mut late = Story::with_surface();
        late.send("3.destroy()")
            .swapchain(20, [64, 64], |_| {})
            .fails(RULE.id, "had been destroyed");
    }

    #[test]
    fn an_opengl_program_is_not_blamed_for_zinks_swapchain() {
        let under = |engine: &str| {
            let mut story = Story::with_window();
            let info = CreateSurface { engine: engine.into(), ..Story::surface_info() };
            story.enter(Function::CreateSurface(info));
            story.send("1.get_registry(10) 10.bind(1, \"wl_shm\", 1, 11) 11.create_pool(12, 4096)");
            story.leave(VkResult::SUCCESS, Output::Surface(1));
            story.swapchain(20, [64, 64], |_| {}).send("3.destroy()");
            story
        };
        assert_eq!(under("mesa zink").warns(RULE.id, "is Zink's").blame, Blame::Driver);
        assert_eq!(under("Godot Engine").fails(RULE.id, "still lived").blame, Blame::App);
    }

    #[test]
    fn a_disconnect_fails_only_if_a_call_follows() {
        let mut story = story();
        story.disconnected = true;
        story.skips(RULE.id);
        story.destroy_swapchain("").fails(RULE.id, "vkDestroySwapchainKHR was called after");
    }

    #[test]
    fn closing_a_socket_that_the_compositor_hung_up_is_no_disconnect() {
        let ended = |by| {
            let mut story = story();
            story.note(Note::Disconnected { by });
            story.disconnected = true;
            story.destroy_swapchain("");
            story
        };
        ended(Closer::Compositor).skips(RULE.id);
        ended(Closer::Client).fails(RULE.id, "was called after");
    }
}
