use wsitrace_channel::vulkan::{Extent, Function};

use crate::record::CallRecord;
use crate::rules::{Blame, Check, Context, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "image-extent",
    summary: "imageExtent is within the reported range, and not zero",
    detail: "With present scaling, the range is the scaled one. A side of 0xFFFFFFFF always fails: \
        it is currentExtent's special value, not a size.",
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
        let (range, vuid) = match info.scaling {
            0 => {
                (reported.map(|it| [it.value.min_image_extent, it.value.max_image_extent]), "07781")
            }
            _ => (reported.and_then(|it| it.value.scaled_range), "07782"),
        };
        let fault = if extent.contains(&u32::MAX) {
            Some("imageExtent holds 0xFFFFFFFF, copied from currentExtent, where it means that the application chooses".into())
        } else if extent.contains(&0) {
            Some(format!("imageExtent is {} (VUID 01689)", size(extent)))
        } else {
            let Some([min, max]) = range else { return };
            (!is_within(extent, [min, max])).then(|| {
                format!(
                    "imageExtent is {}, outside {} to {} (VUID {vuid})",
                    size(extent),
                    size(min),
                    size(max)
                )
            })
        };
        cx.judge(Blame::App, fault, reported.map(|it| it.seq));
    }
}

pub fn is_within(extent: Extent, [min, max]: [Extent; 2]) -> bool {
    (0..2).all(|axis| (min[axis]..=max[axis]).contains(&extent[axis]))
}

#[cfg(test)]
mod tests {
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
}
