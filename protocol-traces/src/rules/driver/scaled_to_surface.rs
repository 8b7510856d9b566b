use wsitrace_channel::Observation;
use wsitrace_channel::vulkan::Output;

use super::{pixels, wayland_surface};
use crate::model::{Set, Surface};
use crate::note::Note;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "scaled-to-surface",
    summary: "Under Mir's sizing model or STRETCH, an image of any extent fills the surface",
    detail: "In Mir's model the window has a size of its own, which is currentExtent, and \
        minImageExtent is (1, 1). Each buffer has the window's size, and shows the whole image, \
        scaled. VK_KHR_mir_surface left Vulkan in 1.1.91, so only the reference WSI offers the \
        model. STRETCH present scaling promises the same picture.",
    source: "Vulkan 1.0 specification, \"Mir Platform\"; VkPresentScalingFlagBitsKHR",
    advice: "Blit the image into a buffer of the window's size. The viewport is the application's.",
    needs: Needs::Scenario,
    ..Rule::of::<ScaledToSurface>()
};

#[derive(Default)]
struct ScaledToSurface {
    /// The size that the scenario last told the driver.
    window: Option<Set<[u32; 2]>>,
}

impl Check for ScaledToSurface {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        match note {
            &Note::Observed(Observation::WindowSize(value)) => {
                self.window = Some(Set { value, seq: cx.record.seq });
            }
            Note::Observed(Observation::Pixels(seen)) if seen.driver_scales => {
                pixels::judge(cx, seen)
            }
            _ => {}
        }
    }

    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let Output::Capabilities(reported) = &end.end.output else { return };
        if end.end.injected || !wayland_surface(cx, end).is_some_and(|it| it.info.mir_sizing) {
            return;
        }
        let (min, current) = (reported.min_image_extent, reported.current_extent);
        let fault = match self.window {
            _ if min != [1, 1] => Some(format!("minImageExtent is {}, not 1×1", size(min))),
            Some(Set { value, .. }) if value != current => Some(format!(
                "the window is {}, but currentExtent is {}",
                size(value),
                size(current)
            )),
            _ => None,
        };
        cx.judge(Blame::Driver, fault, [end.start.seq]);
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(window) = self.window else { return };
        if let Some(actual) =
            surface.committed.attached().filter(|it| it.of_swapchain).and_then(|it| it.size)
        {
            let fault = (actual != window.value.map(i64::from)).then(|| {
                format!("the window is {}, but its buffer is {}", size(window.value), size(actual))
            });
            cx.judge(Blame::Driver, fault, [window.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{CreateSurface, Function, VkResult};

    use super::pixels::testing::look;
    use super::*;
    use crate::rules::testing::Story;

    /// A 96×72 window under Mir's model.
    fn sized() -> Story {
        let mut story = Story::with_window();
        story.note(Note::Observed(Observation::WindowSize([96, 72])));
        story.enter(Function::CreateSurface(CreateSurface {
            mir_sizing: true,
            ..Story::surface_info()
        }));
        story.send("1.get_registry(10) 10.bind(1, \"wl_shm\", 1, 11) 11.create_pool(12, 4096)");
        story.leave(VkResult::SUCCESS, Output::Surface(1));
        story
    }

    #[test]
    fn the_surface_reports_the_windows_size_and_takes_any_image() {
        sized().capabilities(|it| it.current_extent = [96, 72]).passes(RULE.id);
        sized()
            .capabilities(|it| it.current_extent = [9, 7])
            .fails(RULE.id, "currentExtent is 9×7");
        sized().capabilities(|it| it.min_image_extent = [96, 72]).fails(RULE.id, "not 1×1");
        Story::with_surface().capabilities(|_| {}).skips(RULE.id);
    }

    #[test]
    fn a_buffer_has_the_windows_size_and_the_image_fills_it() {
        sized().swapchain(20, [96, 72], |_| {}).present(Story::FRAME).passes(RULE.id);
        sized().swapchain(20, [64, 64], |_| {}).present(Story::FRAME).fails(RULE.id, "is 64×64");
        sized()
            .note(look(|it| (it.driver_scales, it.wrong) = (true, 5)))
            .fails(RULE.id, "5 of 4096");
        sized().note(look(|it| it.wrong = 5)).skips(RULE.id);
    }
}
