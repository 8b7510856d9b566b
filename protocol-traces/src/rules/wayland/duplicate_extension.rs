use wsitrace_channel::vulkan::Function;

use crate::model::{Connection, Knowledge, Surface};
use crate::protocol::Op;
use crate::record::{CallRecord, Message};
use crate::rules::driver::PASS_THROUGH;
use crate::rules::{Blame, Check, Context, Needs, Party, Rule};

pub static RULE: Rule = Rule {
    id: "duplicate-extension",
    summary: "A surface has one viewport, one fifo object, and so on",
    detail: "This covers the viewport, fifo, commit timer, tearing control, syncobj surface, \
        fractional scale and colour-management surface. The finding names who made each. It blames \
        whoever made the second, unless the application took an object that the driver needs. \
        Tearing control and explicit sync are the driver's, and so is colour management unless \
        every swapchain is PASS_THROUGH. No text says whose fifo and commit timing are, so there \
        the blame is unknown.",
    source: "The protocol XML of each object's manager",
    advice: "Keep the first object and reuse it. While a surface has a swapchain, leave fifo, commit \
        timing, tearing control and explicit sync to the driver.",
    needs: Needs::Messages,
    watches: Surface::EXTENDED_BY,
    ..Rule::of::<DuplicateExtension>()
};

#[derive(Default)]
struct DuplicateExtension;

impl Check for DuplicateExtension {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let (Some(connection), Some(second)) = (cx.connection(), message.created()) else { return };
        let Some(surface) = message.object_arg(1).and_then(|it| connection.surface(it)) else {
            return;
        };
        let Some(first) = surface.extension(second.interface) else {
            if surface.knowledge >= Knowledge::State {
                cx.pass();
            }
            return;
        };
        let makers = [cx.maker(first), cx.sender().unwrap_or_else(|| cx.maker(message.object))];
        let origin = connection.origin(first).and_then(|origin| origin.call.as_deref());
        let text = format!(
            "{} already had {first}{} when {second} was made{}",
            surface.object,
            made_by(&makers[0], origin).map_or(String::new(), |it| format!(", made{it},")),
            made_by(&makers[1], cx.enclosing_call()).unwrap_or_default(),
        );
        let [earlier, later] = makers;
        let is_taken = earlier.blame == Blame::App && later.blame == Blame::Driver;
        let (blame, other) = match message.op() {
            _ if !is_taken => (later, Some(earlier)),
            Op::WpTearingControlManagerV1GetTearingControl
            | Op::WpLinuxDrmSyncobjManagerV1GetSurface => (earlier, Some(later)),
            Op::WpColorManagerV1GetSurface if manages_color(cx, connection, surface) => {
                (earlier, Some(later))
            }
            Op::WpFifoManagerV1GetFifo | Op::WpCommitTimingManagerV1GetTimer => {
                (Blame::Unknown.into(), None)
            }
            _ => (later, Some(earlier)),
        };
        let other = other.filter(|it| it.blame != Blame::Unknown && *it != blame);
        cx.fail(blame, text).with(other).cite([first.birth]);
    }
}

/// Whether the application has asked for a swapchain whose colour space the driver must declare.
fn manages_color(cx: &Context, connection: &Connection, surface: &Surface) -> bool {
    let being_made = connection.calls.iter().filter_map(|open| match &open.call.function {
        Function::CreateSwapchain(info) => Some(info),
        _ => None,
    });
    let made = cx.model.swapchains_on(surface).map(|(_, swapchain)| &swapchain.info);
    made.chain(being_made).any(|info| info.color_space != PASS_THROUGH)
}

fn made_by(maker: &Party, call: Option<&CallRecord>) -> Option<String> {
    match call.filter(|_| maker.blame.is_implementation()) {
        Some(open) => {
            let library = maker.library.as_ref().map_or(String::new(), |it| format!(" ({it})"));
            let (party, call) = (Party::from(maker.blame), open.call.function.name());
            Some(format!(" by {party} in {call}{library}"))
        }
        None => (maker.blame != Blame::Unknown).then(|| format!(" by {maker}")),
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    const DRIVERS: &str = "10.bind(1, \"wp_fifo_manager_v1\", 1, 50) 50.get_fifo(51, 3)";

    fn story() -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.bind("wp_fifo_manager_v1", 40);
        story
    }

    #[test]
    fn both_makers_are_named() {
        let named = "made by the driver in vkQueuePresentKHR, when wp_fifo_v1#41 was made by the application";
        assert_eq!(
            story().present(DRIVERS).send("40.get_fifo(41, 3)").fails(RULE.id, named).blame,
            Blame::App
        );
        let finding = story()
            .send("40.get_fifo(41, 3)")
            .present(DRIVERS)
            .fails(RULE.id, "by the application, when");
        assert_eq!(finding.blame, Blame::Unknown);
    }

    #[test]
    fn a_destroyed_one_can_be_made_again() {
        story().send("40.get_fifo(41, 3) 41.destroy()").present(DRIVERS).passes(RULE.id);
    }

    #[test]
    fn the_driver_is_not_blamed_for_making_what_is_its_own() {
        for (manager, request, color_space, blame) in [
            ("wp_tearing_control_manager_v1", "get_tearing_control", 0, Blame::App),
            ("wp_linux_drm_syncobj_manager_v1", "get_surface", 0, Blame::App),
            ("wp_color_manager_v1", "get_surface", 0, Blame::App),
            ("wp_color_manager_v1", "get_surface", PASS_THROUGH, Blame::Driver),
            ("wp_viewporter", "get_viewport", 0, Blame::Driver),
        ] {
            let mut story = Story::with_surface();
            story.bind(manager, 40).send(&format!("40.{request}(41, 3)"));
            story.swapchain(20, [64, 64], |info| info.color_space = color_space);
            story.present(&format!("10.bind(1, \"{manager}\", 1, 50) 50.{request}(51, 3)"));
            assert_eq!(story.fails(RULE.id, "already had").blame, blame, "{manager}");
        }
    }

    #[test]
    fn a_surface_whose_past_is_unknown_is_no_pass() {
        let mut story = story();
        story.note(crate::note::Note::Gap { dropped: 0 });
        story.send("3.commit() 40.get_fifo(41, 3)").skips(RULE.id);
    }

    #[test]
    fn both_libraries_are_named() {
        let mut story = Story::with_window();
        story.by(Blame::App, "libui.so", 1).bind("wp_linux_drm_syncobj_manager_v1", 30);
        story.send("30.get_surface(31, 3)");
        story.by(Blame::Driver, "libEGL_x.so", 1).send("30.get_surface(32, 3)");
        let found = story.fails(RULE.id, "made by the application (libui.so), when");
        assert_eq!(found.party().to_string(), "the application (libui.so)");
        assert_eq!(found.other.unwrap().to_string(), "the driver (libEGL_x.so)");
    }

    #[test]
    fn a_second_registry_may_be_a_driver_s() {
        let twice_from = |registry| {
            let mut story = Story::with_window();
            story.send(&format!("1.get_registry(29) {registry}.bind(1, \"wp_viewporter\", 1, 30)"));
            story
                .send("30.get_viewport(31, 3) 30.get_viewport(32, 3)")
                .fails(RULE.id, "already had")
                .blame
        };
        assert_eq!([2, 29].map(twice_from), [Blame::App, Blame::Unknown]);
    }
}
