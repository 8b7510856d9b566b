use wsitrace_channel::vulkan::UNDEFINED_EXTENT;

use super::{WAYLAND_PLATFORM, capabilities};
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Spec};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "current-extent",
    summary: "currentExtent is (0xFFFFFFFF, 0xFFFFFFFF)",
    detail: "A Wayland surface has no size of its own: the swapchain decides it. Under --spec \
        2016 the value is (0, 0). It does not apply under Mir's sizing model.",
    source: WAYLAND_PLATFORM,
    advice: "Report the special value. Applications that get a size will use it for their window.",
    ..Rule::of::<CurrentExtent>()
};

#[derive(Default)]
struct CurrentExtent;

impl Check for CurrentExtent {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let Some(reported) = capabilities(cx, end).map(|it| it.current_extent) else { return };
        let (due, written) = match cx.spec {
            Spec::Of2016 => ([0, 0], "(0, 0)"),
            _ => (UNDEFINED_EXTENT, "(0xFFFFFFFF, 0xFFFFFFFF)"),
        };
        let fault = (reported != due)
            .then(|| format!("currentExtent is {}, not {written}", size(reported)));
        cx.judge(Blame::Driver, fault, [end.start.seq]);
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::Spec;
    use crate::rules::testing::Story;

    const ID: &str = "current-extent";

    #[test]
    fn each_text_has_its_special_value() {
        let zero = || {
            let mut story = Story::with_surface();
            story.capabilities(|it| it.current_extent = [0, 0]);
            story
        };
        Story::with_surface().capabilities(|_| {}).passes(ID);
        Story::with_surface().capabilities(|_| {}).under(Spec::Of2016).fails(ID, "not (0, 0)");
        zero().fails(ID, "currentExtent is 0×0");
        zero().under(Spec::Of2016).passes(ID);
    }
}
