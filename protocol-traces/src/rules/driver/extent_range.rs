use super::{WAYLAND_PLATFORM, capabilities};
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "extent-range",
    summary: "minImageExtent is (1, 1), and maxImageExtent is no smaller",
    detail: "The application chooses its window's size, so every size from one pixel up must be open to it.",
    source: WAYLAND_PLATFORM,
    advice: "Report (1, 1), and the largest image that the device can make.",
    ..Rule::of::<ExtentRange>()
};

#[derive(Default)]
struct ExtentRange;

impl Check for ExtentRange {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let Some(reported) = capabilities(cx, end) else { return };
        let (min, max) = (reported.min_image_extent, reported.max_image_extent);
        let fault = match min {
            [1, 1] if !max.contains(&0) => None,
            [1, 1] => Some(format!("maxImageExtent is {}, which is below 1×1", size(max))),
            _ => Some(format!("minImageExtent is {}, not 1×1", size(min))),
        };
        cx.judge(Blame::Driver, fault, [end.start.seq]);
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::Story;

    const ID: &str = "extent-range";

    #[test]
    fn both_ends_are_judged() {
        Story::with_surface().capabilities(|it| it.max_image_extent = [u32::MAX; 2]).passes(ID);
        Story::with_surface().capabilities(|it| it.min_image_extent = [0, 0]).fails(ID, "is 0×0");
        Story::with_surface().capabilities(|it| it.max_image_extent = [9, 0]).fails(ID, "is 9×0");
    }
}
