use wsitrace_channel::vulkan::{Capabilities, Extent, Output};

use super::{Deferred, PLATFORMS};
use crate::note::Note;
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "x11-extent",
    summary: "minImageExtent, maxImageExtent and currentExtent all equal the window's size",
    detail: "Both sides are above 0, or both are 0. The true size comes from wsitrace's own \
        connection to the X server, and any size that the window may have had during the query \
        passes. (0, 0) is a warning: Vulkan allows it for a minimized window, though no X11 window \
        has that size.",
    source: PLATFORMS,
    advice: "Ask the X server for the window's geometry at each query, and report it three times.",
    ..Rule::of::<X11Extent>()
};

#[derive(Default)]
struct X11Extent(Deferred<Query>);

struct Query {
    window: u32,
    span: [u64; 2],
    seq: u64,
    extents: [Extent; 3],
}

impl Check for X11Extent {
    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        let Output::Capabilities(reported) = &end.output else { return };
        let surface = cx.model.x11_surface(start.process, &start.call);
        let Some(surface) = surface.filter(|_| !end.injected && !start.call.x11_closed) else {
            return;
        };
        let &Capabilities { current_extent, min_image_extent, max_image_extent, .. } = reported;
        let extents = [current_extent, min_image_extent, max_image_extent];
        if cx.model.x11.watches(surface) {
            let (window, span) = (surface.info.window_id, [start.call.at_ns, end.at_ns]);
            self.0.push(end.at_ns, Query { window, span, seq: cx.record.seq, extents });
        } else if let Some(fault) = contradiction(extents) {
            cx.fail(Blame::Driver, fault);
        }
    }

    fn noted(&mut self, cx: &mut Context, _: &Note) {
        self.finish(cx);
    }

    fn finish(&mut self, cx: &mut Context) {
        while let Some(query) = self.0.pop(cx) {
            judge(cx, query);
        }
    }
}

fn contradiction([current, min, max]: [Extent; 3]) -> Option<String> {
    if current != min || current != max {
        let [current, min, max] = [current, min, max].map(size);
        return Some(format!(
            "currentExtent is {current}, minImageExtent {min} and maxImageExtent {max}"
        ));
    }
    (current.contains(&0) && current != [0, 0])
        .then(|| format!("the extents are {}, with only one side 0", size(current)))
}

fn judge(cx: &mut Context, Query { window, span, seq, extents }: Query) {
    let states = cx.model.x11.states(window, span).unwrap_or_default();
    let sizes = Vec::from_iter(states.iter().filter_map(|state| state.size));
    // A window that is missing or gone has no size to get wrong.
    let Some(truth) = sizes.first() else { return };
    let wrong = || {
        format!(
            "all three extents are {}, but window {window:#x} is {}",
            size(extents[0]),
            size(*truth)
        )
    };
    let finding = match contradiction(extents) {
        Some(fault) => cx.fail(Blame::Driver, fault),
        None if sizes.contains(&extents[0]) => return cx.pass(),
        None if extents[0] == [0, 0] => cx.warn(Blame::Driver, wrong()),
        // It may have gone before the query.
        None if sizes.len() < states.len() => return,
        None => cx.fail(Blame::Driver, wrong()),
    };
    finding.instead_at(seq).cite([states[0].seq]);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::note::X11Fact;
    use crate::rules::testing::Story;
    use crate::rules::x11::testing::WINDOW;

    #[test]
    fn the_three_must_agree_with_each_other_and_with_the_window() {
        let story = Story::with_x11_surface;
        story().reports([64, 64]).settled().passes(RULE.id);
        story()
            .reports([65, 64])
            .settled()
            .fails(RULE.id, "are 65×64, but window 0x200001 is 64×64");
        story().reports([0, 64]).settled().fails(RULE.id, "only one side 0");
        story().reports([0, 0]).settled().warns(RULE.id, "are 0×0");
        let mut range = story();
        range.capabilities(|it| it.current_extent = [64, 64]).wait_ms(10).settled();
        range.fails(RULE.id, "minImageExtent 1×1 and maxImageExtent 4096×4096");
    }

    #[test]
    fn a_resize_that_we_saw_late_allows_both_sizes() {
        let racing = |reported| {
            let mut story = Story::with_x11_surface();
            story.reports(reported).sees_late(X11Fact::Size { window: WINDOW, size: [80, 80] }, 15);
            story.settled();
            story
        };
        racing([64, 64]).passes(RULE.id);
        racing([80, 80]).passes(RULE.id);
        racing([80, 64]).fails(RULE.id, "are 80×64");
    }

    #[test]
    fn a_size_from_before_or_after_the_query_fails() {
        let story = Story::with_x11_surface;
        story().resized([80, 80]).reports([64, 64]).settled().fails(RULE.id, "is 80×80");
        story().reports([80, 80]).resized([80, 80]).settled().fails(RULE.id, "is 64×64");
    }

    #[test]
    fn a_window_that_goes_with_its_program_soon_after_the_query_still_had_a_size() {
        let dying = |reported| {
            let mut story = Story::with_x11_surface();
            story.reports(reported).sees_late(X11Fact::Destroyed { window: WINDOW }, 15).settled();
            story
        };
        assert_eq!(dying([0, 0]).warns(RULE.id, "are 0×0").blame, Blame::Driver);
        dying([64, 64]).passes(RULE.id);
        dying([50, 50]).skips(RULE.id);
    }

    #[test]
    fn without_the_truth_nothing_passes() {
        let story = Story::with_x11_surface;
        story().reports([64, 64]).skips(RULE.id);
        story()
            .sees(X11Fact::Destroyed { window: WINDOW })
            .reports([1, 1])
            .settled()
            .skips(RULE.id);
        let mut elsewhere = Story::with_x11_window();
        elsewhere.x11_surface(|it| it.x11.as_mut().unwrap().display = Some(0));
        elsewhere.reports([9, 9]).settled().skips(RULE.id);
        elsewhere.reports([9, 0]).fails(RULE.id, "only one side");
    }
}
