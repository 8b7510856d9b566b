use super::maker;
use crate::model::{Origin, Surface};
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "duplicate-extension",
    summary: "A surface has one viewport, one fifo object, and so on",
    detail: "This covers the viewport, fifo, commit timer, tearing control, syncobj surface, \
        fractional scale and colour-management surface. The finding names who made each, and blames \
        whoever made the second.",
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
        let Some(first) = surface.extension(second.interface) else { return cx.pass() };
        let origin = connection.origin_of_new(message);
        let text = format!(
            "{} already had {first}{} when {second} was made{}",
            surface.object,
            made_by(maker(cx, first), connection.origin(first))
                .map_or(String::new(), |it| format!(", made{it},")),
            made_by(maker(cx, message.object), origin.as_ref()).unwrap_or_default(),
        );
        let blame = maker(cx, message.object);
        cx.fail(blame, text).cite([first.birth]);
    }
}

fn made_by(maker: Blame, origin: Option<&Origin>) -> Option<String> {
    match (maker, origin.and_then(|origin| origin.call.as_ref())) {
        (Blame::Driver, Some(open)) => {
            Some(format!(" by the driver in {}", open.call.function.name()))
        }
        (Blame::Driver, None) => Some(" by the driver".into()),
        (Blame::App, _) => Some(" by the application".into()),
        (Blame::Unknown, _) => None,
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
    fn both_makers_are_named_and_the_second_is_blamed() {
        let named = "made by the driver in vkQueuePresentKHR, when wp_fifo_v1#41 was made by the application";
        assert_eq!(
            story().present(DRIVERS).send("40.get_fifo(41, 3)").fails(RULE.id, named).blame,
            Blame::App
        );
        let finding = story()
            .send("40.get_fifo(41, 3)")
            .present(DRIVERS)
            .fails(RULE.id, "by the application, when");
        assert_eq!(finding.blame, Blame::Driver);
    }

    #[test]
    fn a_destroyed_one_can_be_made_again() {
        story().send("40.get_fifo(41, 3) 41.destroy()").present(DRIVERS).passes(RULE.id);
    }
}
