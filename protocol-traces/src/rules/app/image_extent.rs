use wsitrace_channel::vulkan::{Capabilities, Extent, Function};

use super::by_caller;
use crate::model::Set;
use crate::record::CallRecord;
use crate::rules::{Check, Context, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "image-extent",
    summary: "imageExtent is within the reported range, and not zero",
    detail: "With present scaling, the range is the scaled one that was reported for the \
        swapchain's present mode, in which 0xFFFFFFFF sets no limit. In imageExtent a side of \
        0xFFFFFFFF always fails: it is currentExtent's special value, not a size.",
    source: "Vulkan specification, VkSwapchainCreateInfoKHR (VUIDs 01689, 07781 and 07782)",
    advice: "On Wayland the application picks the size: take it from xdg_toplevel.configure, or \
        choose one where that says 0, and clamp it to the reported range.",
    ..Rule::of::<ImageExtent>()
};

#[derive(Default)]
struct ImageExtent;

impl Check for ImageExtent {
    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let Function::CreateSwapchain(info) = &start.call.function else { return };
        let surface = cx.model.vulkan_surface(start.process, info.surface);
        let Some(surface) = surface.filter(|surface| surface.is_wayland()) else { return };
        let (extent, reported) = (info.extent, surface.capabilities.as_ref());
        let unscaled = |it: &Set<Capabilities>| Set {
            value: [it.value.min_image_extent, it.value.max_image_extent],
            seq: it.seq,
        };
        let (range, vuid) = match info.scaling {
            0 => (reported.map(unscaled), "07781"),
            _ => (surface.scaled_range(info.present_mode), "07782"),
        };
        let fault = if extent.contains(&u32::MAX) {
            Some("imageExtent holds 0xFFFFFFFF, copied from currentExtent, where it means that the application chooses".into())
        } else if extent.contains(&0) {
            Some(format!("imageExtent is {} (VUID 01689)", size(extent)))
        } else {
            let Some([min, max]) = range.map(|range| range.value) else { return };
            (!is_within(extent, [min, max])).then(|| {
                format!(
                    "imageExtent is {}, outside {} to {} (VUID {vuid})",
                    size(extent),
                    size(min),
                    size(max)
                )
            })
        };
        let Some(fault) = fault else { return cx.pass() };
        let (blame, text) = by_caller(Some(surface), fault);
        cx.fail(blame, text).cite(range.map(|it| it.seq).or(reported.map(|it| it.seq)));
    }
}

pub fn is_within(extent: Extent, [min, max]: [Extent; 2]) -> bool {
    (0..2).all(|axis| (min[axis]..=max[axis]).contains(&extent[axis]))
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::{PresentMode, UNDEFINED_EXTENT};

    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn the_range_is_the_one_that_was_reported() {
        let with = |extent, scaling| {
            let mut story = Story::with_surface();
            story.capabilities(|it| it.scaled_range = Some([[1, 1], [8192, 8192]]));
            story.swapchain(20, [1, 1], |info| (info.extent, info.scaling) = (extent, scaling));
            story
        };
        with([4096, 1], 0).passes(RULE.id);
        with([4097, 1], 0).fails(RULE.id, "outside 1×1 to 4096×4096 (VUID 07781)");
        with([4097, 1], 4).passes(RULE.id);
        with([1, 9000], 4).fails(RULE.id, "07782");
        with([64, 0], 0).fails(RULE.id, "01689");
        with([u32::MAX; 2], 0).fails(RULE.id, "copied from currentExtent");
    }

    #[test]
    fn a_scaled_range_holds_for_its_own_mode_and_may_be_open() {
        let with = |mode| {
            let mut story = Story::with_surface();
            for (mode, range) in [
                (PresentMode::IMMEDIATE, [UNDEFINED_EXTENT; 2]),
                (PresentMode::MAILBOX, [[1, 1], [8192, 8192]]),
                (PresentMode::FIFO, [[1, 1], [4096, 4096]]),
            ] {
                story.capabilities(|it| {
                    (it.scaled_mode, it.scaled_range) = (Some(mode), Some(range))
                });
            }
            story.capabilities(|_| {}).swapchain(20, [1, 1], |info| {
                (info.extent, info.scaling, info.present_mode) = ([5000, 64], 4, mode);
            });
            story
        };
        with(PresentMode::IMMEDIATE).passes(RULE.id);
        with(PresentMode::MAILBOX).passes(RULE.id);
        with(PresentMode::FIFO).fails(RULE.id, "outside 1×1 to 4096×4096 (VUID 07782)");
        with(PresentMode::FIFO_RELAXED).skips(RULE.id);
    }
}
