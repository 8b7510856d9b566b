use wsitrace_channel::vulkan::{Function, VkResult};

use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "window-in-use",
    summary: "A second swapchain on a window gets VK_ERROR_NATIVE_WINDOW_IN_USE_KHR",
    detail: "It judges a swapchain that is asked for without oldSwapchain, on a wl_surface that \
        has a live, unretired one, through the same VkSurfaceKHR or another. Any other error is a \
        warning, since it may have a cause of its own.",
    source: "Vulkan specification, vkCreateSwapchainKHR",
    advice: "Keep track of each wl_surface's unretired swapchain. An application that meant to \
        replace it should pass it as oldSwapchain, or destroy it first.",
    since: Spec::Of2019,
    ..Rule::of::<WindowInUse>()
};

#[derive(Default)]
struct WindowInUse;

impl Check for WindowInUse {
    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        let Function::CreateSwapchain(info) = &start.call.function else { return };
        let window = cx.model.vulkan_surface(start.process, info.surface).and_then(|it| it.window);
        let Some(surface) = cx.model.surface(window) else { return };
        let mut older = cx.model.swapchains_on(surface).map(|(_, swapchain)| swapchain);
        let first = older.find(|it| it.retired.is_none() && it.created.seq < start.seq);
        let Some(first) = first.filter(|_| info.old_swapchain == 0 && !end.injected) else {
            return;
        };
        let message = format!(
            "a second swapchain on {} got {}, not {}",
            surface.object,
            end.result,
            VkResult::ERROR_NATIVE_WINDOW_IN_USE
        );
        let finding = match end.result {
            VkResult::ERROR_NATIVE_WINDOW_IN_USE => return cx.pass(),
            VkResult::SUCCESS => cx.fail(Blame::Driver, message),
            _ => cx.warn(Blame::Driver, message),
        };
        finding.cite([first.created.seq, start.seq]);
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{Output, PresentMode};

    use super::*;
    use crate::record::Body;
    use crate::rules::testing::Story;

    fn story() -> Story {
        Story::with_swapchain(PresentMode::FIFO)
    }

    /// Asks for the first swapchain once more.
    fn refused(result: VkResult) -> Story {
        let mut story = story();
        let Some(Body::Return(first)) = story.records.last().map(|it| it.body.clone()) else {
            panic!()
        };
        story.enter(first.start.call.function.clone()).leave(result, Output::None);
        story
    }

    #[test]
    fn only_the_right_error_passes() {
        refused(VkResult::ERROR_NATIVE_WINDOW_IN_USE).passes(RULE.id);
        refused(VkResult::ERROR_OUT_OF_HOST_MEMORY).warns(RULE.id, "OUT_OF_HOST_MEMORY");
        let mut story = story();
        story
            .swapchain(40, [64, 64], |info| info.old_swapchain = 0)
            .fails(RULE.id, "got VK_SUCCESS");
        story.under(Spec::Of2016).skips(RULE.id);
    }

    #[test]
    fn a_retired_or_destroyed_swapchain_leaves_the_window_free() {
        let mut story = story();
        story.swapchain(40, [64, 64], |_| {}).destroy_swapchain("");
        story.swapchain(50, [64, 64], |info| info.old_swapchain = 0).skips(RULE.id);
    }
}
