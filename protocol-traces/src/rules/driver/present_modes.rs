use wsitrace_channel::vulkan::{Output, PresentMode, VkResult};

use super::wayland_surface;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "present-modes",
    summary: "MAILBOX and FIFO are offered",
    detail: "Only complete lists are judged. Under --spec 2016, MAILBOX is optional.",
    source: "Vulkan specification, Window System Integration, \"Wayland Platform\" and VkPresentModeKHR",
    advice: "Offer both. Every Wayland compositor is a mailbox, and applications rely on that.",
    ..Rule::of::<PresentModes>()
};

#[derive(Default)]
struct PresentModes;

impl Check for PresentModes {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        if let Output::PresentModes(modes) = &end.end.output
            && end.end.result == VkResult::SUCCESS
            && wayland_surface(cx, end).is_some()
        {
            let mailbox = (cx.spec > Spec::Of2016).then_some(PresentMode::MAILBOX);
            let missing =
                mailbox.into_iter().chain([PresentMode::FIFO]).find(|it| !modes.contains(it));
            let fault = missing.map(|mode| format!("the surface's present modes lack {mode}"));
            cx.judge(Blame::Driver, fault, [end.start.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::Function;

    use super::*;
    use crate::rules::testing::Story;

    fn offering(mode: PresentMode, result: VkResult) -> Story {
        let mut story = Story::with_surface();
        story.enter(Function::SurfacePresentModes { surface: 1 });
        story.leave(result, Output::PresentModes(vec![mode]));
        story
    }

    #[test]
    fn only_a_complete_list_must_hold_both() {
        offering(PresentMode::FIFO, VkResult::SUCCESS).fails(RULE.id, "lack MAILBOX");
        offering(PresentMode::MAILBOX, VkResult::SUCCESS).fails(RULE.id, "lack FIFO");
        offering(PresentMode::FIFO, VkResult::SUCCESS).under(Spec::Of2016).passes(RULE.id);
        offering(PresentMode::FIFO, VkResult::INCOMPLETE).skips(RULE.id);
    }
}
