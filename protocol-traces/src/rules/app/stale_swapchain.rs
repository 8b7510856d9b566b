use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Function, VkResult};

use super::by_caller;
use crate::model::{Gone, Key, Size, Surface};
use crate::record::ReturnRecord;
use crate::rules::{Blame, Check, Context, Rule, Severity};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "stale-swapchain",
    summary: "The swapchain is replaced after OUT_OF_DATE, or after a new size is acked",
    detail: "It warns of three more presents, or three more acquires that fail, on a swapchain that \
        gave OUT_OF_DATE. It also warns when a resizable window keeps its swapchain and its size \
        for 60 presents and half a second after acking another size.",
    source: "Vulkan specification, vkQueuePresentKHR; xdg-shell.xml, xdg_toplevel.configure",
    advice: "Make a new swapchain on OUT_OF_DATE, and on each new size: on Wayland a resize never \
        makes a swapchain out of date.",
    severity: Severity::Warn,
    per_frame: true,
    ..Rule::of::<StaleSwapchain>()
};

const USES_AFTER_OUT_OF_DATE: u32 = 3;
const PRESENTS_AFTER_ACK: u32 = 60;
const TIME_AFTER_ACK_NS: u64 = 500_000_000;

#[derive(Default)]
struct StaleSwapchain {
    /// By process and swapchain: the `seq` of the return that said so, and the uses since.
    out_of_date: FxHashMap<(u32, u32), (u64, u32)>,
    windows: FxHashMap<Key, Window>,
}

struct Window {
    acked: Size,
    size: Size,
    swapchain: u32,
    owed: Option<Owed>,
}

/// A new size that has been acked and not yet taken.
struct Owed {
    cited: [u64; 2],
    since_ns: u64,
    presents: u32,
}

impl Check for StaleSwapchain {
    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        match end.start.call.function {
            Function::Acquire { swapchain, .. }
                if end.end.result == VkResult::ERROR_OUT_OF_DATE =>
            {
                self.used(cx, (end.start.process, swapchain), end.end.result);
            }
            Function::DestroySwapchain { swapchain } => {
                let uses = self.out_of_date.get(&(end.start.process, swapchain));
                if uses.is_some_and(|&(_, uses)| uses < USES_AFTER_OUT_OF_DATE) {
                    cx.pass();
                }
            }
            _ => end.presented().for_each(|(image, result)| {
                self.used(cx, (end.start.process, image.swapchain), result)
            }),
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let commit = &surface.committed;
        let (Some(present), Some(xdg), Some(now)) = (commit.frame(), &surface.xdg, commit.size())
        else {
            return;
        };
        let Some((configure, ack)) = xdg.acked else { return };
        let new =
            Window { acked: configure.size, size: now, swapchain: present.swapchain, owed: None };
        let window = self.windows.entry(surface.key()).or_insert(Window { owed: None, ..new });
        let is_fixed = xdg.limits[0] == xdg.limits[1] && xdg.limits[0] != [0, 0];
        let geometry =
            || cx.connection().and_then(|it| it.window_geometry(surface)).map(|it| it.size);
        if window.acked != new.acked && !new.acked.contains(&0) && !is_fixed {
            let cited = [configure.toplevel_seq, ack];
            window.owed = Some(Owed { cited, since_ns: commit.t_ns, presents: 0 });
        }
        let followed = (window.size, window.swapchain) != (now, present.swapchain);
        *window = Window { owed: window.owed.take().filter(|_| !new.acked.contains(&0)), ..new };
        let Some(owed) = &mut window.owed else { return };
        owed.presents = owed.presents.saturating_add(1);
        if followed || geometry().is_none_or(|size| size == configure.size) {
            cx.pass();
        } else if owed.presents >= PRESENTS_AFTER_ACK
            && commit.t_ns.saturating_sub(owed.since_ns) >= TIME_AFTER_ACK_NS
        {
            let text = format!(
                "{} is still presented at {}, long after {} was acked",
                surface.object,
                size(now),
                size(configure.size)
            );
            cx.warn(Blame::App, text).cite(owed.cited);
        } else {
            return;
        }
        window.owed = None;
    }

    fn forget(&mut self, gone: Gone) {
        match gone {
            Gone::Surface(key) => drop(self.windows.remove(&key)),
            Gone::Swapchain { process, swapchain } => {
                self.out_of_date.remove(&(process, swapchain));
            }
            _ => {}
        }
    }
}

impl StaleSwapchain {
    fn used(&mut self, cx: &mut Context, swapchain: (u32, u32), result: VkResult) {
        if let Some((told, uses)) = self.out_of_date.get_mut(&swapchain) {
            *uses = uses.saturating_add(1);
            if *uses == USES_AFTER_OUT_OF_DATE {
                let text = format!(
                    "swapchain {} is still in use after VK_ERROR_OUT_OF_DATE_KHR",
                    swapchain.1
                );
                let surface = cx.model.process(swapchain.0).and_then(|process| {
                    process.surfaces.get(&process.swapchains.get(&swapchain.1)?.info.surface)
                });
                let (blame, text) = by_caller(surface, text);
                cx.warn(blame, text).cite([*told]);
            }
        } else if result == VkResult::ERROR_OUT_OF_DATE {
            self.out_of_date.insert(swapchain, (cx.record.seq, 0));
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    fn keep_presenting(story: &mut Story, frames: u32) -> &mut Story {
        (0..frames).fold(story, |story, _| story.present(Story::FRAME).wait_ms(16))
    }

    #[test]
    fn frames_in_flight_may_finish_after_out_of_date() {
        let after = |frames| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            keep_presenting(story.present_with(VkResult::ERROR_OUT_OF_DATE, ""), frames)
                .destroy_swapchain("");
            story
        };
        after(2).passes(RULE.id);
        after(3).warns(RULE.id, "still in use after VK_ERROR_OUT_OF_DATE_KHR");
    }

    #[test]
    fn an_acked_size_is_owed_unless_the_window_is_fixed() {
        let after = |limits, react: fn(&mut Story) -> &mut Story| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story
                .send(limits)
                .present(Story::FRAME)
                .configure(2, [90, 90], "")
                .send("6.ack_configure(2)");
            keep_presenting(react(&mut story), 61);
            story
        };
        after("", |story| story).warns(RULE.id, "still presented at 64×64, long after 90×90");
        after("", |story| story.swapchain(30, [64, 64], |_| {})).passes(RULE.id);
        after("7.set_min_size(64, 64) 7.set_max_size(64, 64)", |story| story).skips(RULE.id);
    }
}
