use wsitrace_channel::vulkan::Function;

use super::{PASS_THROUGH, WAYLAND_PLATFORM, wayland_surface};
use crate::protocol::WP_COLOR_MANAGEMENT_SURFACE_V1;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "color-surface",
    summary: "The driver keeps no colour-management surface that it does not need",
    detail: "When a Vulkan call returns, the driver has no wp_color_management_surface_v1 for a \
        surface with no swapchain, or with only PASS_THROUGH ones. A surface can have just one, and \
        in those cases it is the application's to make.",
    source: WAYLAND_PLATFORM,
    advice: "Make the object with the first swapchain that needs it, and destroy it with the last.",
    since: Spec::Current,
    per_frame: true,
    ..Rule::of::<ColorSurface>()
};

#[derive(Default)]
struct ColorSurface;

impl Check for ColorSurface {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let function = &end.start.call.function;
        // While another call is under way, the driver may be in the middle of a change.
        let settled = cx.connection().filter(|it| it.offers_color && it.calls.is_empty());
        if let Some(connection) = settled.filter(|_| end.marked)
            && !matches!(function, Function::Acquire { .. })
            && let Some(surface) =
                wayland_surface(cx, end).and_then(|it| cx.model.surface(it.window))
            && cx.model.swapchains_on(surface).all(|(_, it)| it.info.color_space == PASS_THROUGH)
        {
            let kept = surface.extension(&WP_COLOR_MANAGEMENT_SURFACE_V1);
            let kept = kept.filter(|object| connection.origin(*object).is_some());
            let has = match cx.model.swapchains_on(surface).next() {
                Some(_) => "only PASS_THROUGH swapchains",
                None => "no swapchain",
            };
            let fault = kept.map(|kept| {
                format!("the driver keeps {kept} for {}, which has {has}", surface.object)
            });
            cx.judge(
                Blame::Driver,
                fault,
                kept.map(|it| it.birth).into_iter().chain([end.start.seq]),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    fn managed(color_space: i32) -> Story {
        let mut story = Story::with_surface();
        story.receive("2.global(9, \"wp_color_manager_v1\", 1)");
        story.swapchain(20, [64, 64], |info| info.color_space = color_space);
        story.present("10.bind(9, \"wp_color_manager_v1\", 1, 30) 30.get_surface(31, 3)");
        story
    }

    #[test]
    fn it_goes_with_the_last_swapchain_that_needs_it() {
        managed(0).destroy_swapchain("31.destroy()").passes(RULE.id);
        managed(0).destroy_swapchain("").fails(RULE.id, "which has no swapchain");
        managed(PASS_THROUGH).fails(RULE.id, "only PASS_THROUGH");
        managed(PASS_THROUGH).under(Spec::Of2019).skips(RULE.id);
    }
}
