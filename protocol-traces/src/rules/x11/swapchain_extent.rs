use std::collections::BTreeMap;

use wsitrace_channel::vulkan::{Capabilities, CreateSwapchain, Extent, Function, Output};

use super::{Deferred, PLATFORMS};
use crate::model::{Gone, VulkanSurface};
use crate::note::Note;
use crate::record::{CallRecord, ReturnRecord};
use crate::rules::app::{by_caller, is_within};
use crate::rules::{Blame, Check, Context, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "x11-swapchain-extent",
    summary: "imageExtent is the window's size, and not zero",
    detail: "It must be the extent that was last reported, or a size that the window has had since: a \
        resize between the query and the swapchain is nobody's fault. With present scaling, any \
        extent in the present mode's scaled range will do. A zero that the driver itself reported \
        is the driver's fault.",
    source: PLATFORMS,
    advice: "Query the capabilities before each swapchain and take currentExtent. While that is \
        (0, 0), wait.",
    ..Rule::of::<SwapchainExtent>()
};

#[derive(Default)]
struct SwapchainExtent {
    /// By process and surface. Unlike the model's, they include what a script injected.
    reports: BTreeMap<(u32, u32), Report>,
    /// By the `seq` of a call that has not returned.
    open: BTreeMap<u64, Doubt>,
    doubts: Deferred<Doubt>,
}

#[derive(Clone)]
struct Report {
    asked_ns: u64,
    seq: u64,
    value: Capabilities,
    injected: bool,
}

/// A swapchain whose extent is not the reported one.
struct Doubt {
    window: u32,
    span: [u64; 2],
    seq: u64,
    extent: Extent,
    report: Option<Report>,
}

impl SwapchainExtent {
    /// Whether the last report allows the extent. Present scaling allows any, if it gave no range.
    fn is_allowed(&self, process: u32, surface: &VulkanSurface, info: &CreateSwapchain) -> bool {
        let reported = self.reports.get(&(process, info.surface)).map(|report| &report.value);
        let inside = |range| is_within(info.extent, range);
        let fits_unscaled = reported.is_some_and(|it| {
            it.current_extent == info.extent || inside([it.min_image_extent, it.max_image_extent])
        });
        let scaled = surface.scaled_range(info.present_mode).map(|range| range.value);
        fits_unscaled || (info.scaling != 0 && scaled.is_none_or(inside))
    }
}

impl Check for SwapchainExtent {
    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let Function::CreateSwapchain(info) = &start.call.function else { return };
        let Some(surface) = cx.model.x11_surface(start.process, &start.call) else { return };
        let report = self.reports.get(&(start.process, info.surface)).cloned();
        let (cited, extent) = (report.as_ref().map(|report| report.seq), info.extent);
        if extent.contains(&0) {
            let fault = format!("imageExtent is {} (VUID 01689)", size(extent));
            let (blame, text) = match report {
                Some(it) if !it.injected && it.value.current_extent == extent => (
                    Blame::Driver.into(),
                    fault + ", as the driver reported, though no X11 window has that size",
                ),
                _ => by_caller(Some(surface), fault),
            };
            cx.fail(blame, text).cite(cited);
        } else if self.is_allowed(start.process, surface, info) {
            cx.pass();
        } else if info.scaling != 0 {
            let text =
                format!("imageExtent is {}, outside the scaled range (VUID 07782)", size(extent));
            cx.fail(Blame::App, text).cite(cited);
        } else if cx.model.x11.watches(surface) {
            // Without a query, the application may know any size that the window has had.
            let span = [report.as_ref().map_or(0, |report| report.asked_ns), start.call.at_ns];
            let (window, seq) = (surface.info.window_id, start.seq);
            self.open.insert(seq, Doubt { window, span, seq, extent, report });
        }
    }

    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        if let (&Function::SurfaceCapabilities { surface }, Output::Capabilities(value)) =
            (&start.call.function, &end.output)
            && cx.model.x11_surface(start.process, &start.call).is_some()
        {
            let report = Report {
                asked_ns: start.call.at_ns,
                seq: cx.record.seq,
                value: value.clone(),
                injected: end.injected,
            };
            self.reports.insert((start.process, surface), report);
        } else if let Some(doubt) = self.open.remove(&start.seq) {
            // The call may have flushed the application's own resize.
            self.doubts.push(end.at_ns, Doubt { span: [doubt.span[0], end.at_ns], ..doubt });
        }
    }

    fn noted(&mut self, cx: &mut Context, _: &Note) {
        while let Some(doubt) = self.doubts.pop(cx) {
            judge(cx, doubt);
        }
    }

    fn forget(&mut self, gone: Gone) {
        match gone {
            Gone::VulkanSurface { process, surface } => {
                self.reports.remove(&(process, surface));
            }
            Gone::Process(process) => self.reports.retain(|key, _| key.0 != process),
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        // The driver may have crashed on the extent.
        for doubt in std::mem::take(&mut self.open).into_values() {
            let ended_ns = cx.model.x11.known_until_ns.max(doubt.span[1]);
            self.doubts.push(ended_ns, Doubt { span: [doubt.span[0], ended_ns], ..doubt });
        }
        while let Some(doubt) = self.doubts.pop(cx) {
            judge(cx, doubt);
        }
    }
}

fn judge(cx: &mut Context, Doubt { window, span, seq, extent, report }: Doubt) {
    let states = cx.model.x11.states(window, span).unwrap_or_default();
    let Some((truth, noted)) = states.iter().rev().find_map(|it| Some((it.size?, it.seq))) else {
        return;
    };
    if states.iter().any(|state| state.size == Some(extent)) {
        return cx.pass();
    }
    let reported = report.as_ref().map_or("the capabilities were never queried".into(), |it| {
        format!("the last query gave {}", size(it.value.current_extent))
    });
    let text = format!(
        "imageExtent is {}, but window {window:#x} is {}; {reported}",
        size(extent),
        size(truth)
    );
    cx.fail(Blame::App, text).instead_at(seq).cite([noted]).cite(report.map(|it| it.seq));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    /// The window is 64×64 and then 70×70, is queried, and is 80×80 and 90×90 after that.
    fn with(extent: Extent, scaling: u32) -> Story {
        let mut story = Story::with_x11_surface();
        story.resized([70, 70]).reports([70, 70]).resized([80, 80]).resized([90, 90]);
        story.x11_swapchain(extent, scaling).settled();
        story
    }

    #[test]
    fn a_resize_after_the_query_is_legal() {
        [70, 80, 90].into_iter().for_each(|side| with([side, side], 0).passes(RULE.id));
    }

    #[test]
    fn an_older_or_invented_size_fails_unless_it_is_scaled() {
        with([64, 64], 0)
            .fails(RULE.id, "is 64×64, but window 0x200001 is 90×90; the last query gave 70×70");
        with([640, 480], 0).fails(RULE.id, "is 640×480");
        with([640, 480], 4).passes(RULE.id);
    }

    #[test]
    fn zero_is_the_fault_of_whoever_came_up_with_it() {
        let blame = |reported| {
            let mut story = Story::with_x11_surface();
            story.reports(reported).x11_swapchain([0, 0], 0).fails(RULE.id, "01689").blame
        };
        assert_eq!([[0, 0], [64, 64]].map(blame), [Blame::Driver, Blame::App]);
    }

    #[test]
    fn the_application_may_believe_the_driver_or_the_window() {
        let story = Story::with_x11_surface;
        story().reports([50, 50]).x11_swapchain([50, 50], 0).settled().passes(RULE.id);
        story().reports([50, 50]).x11_swapchain([64, 64], 0).settled().passes(RULE.id);
        story().x11_swapchain([64, 64], 0).settled().passes(RULE.id);
        story().x11_swapchain([50, 50], 0).settled().fails(RULE.id, "never queried");
    }
}
