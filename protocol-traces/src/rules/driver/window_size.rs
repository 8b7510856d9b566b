use wsitrace_channel::Observation;

use super::{WAYLAND_PLATFORM, binds_to_present, pixels};
use crate::model::Surface;
use crate::note::Note;
use crate::rules::{Blame, Check, Context, Rule, Spec};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "window-size",
    summary: "The attached buffer has the swapchain's imageExtent",
    detail: "The window therefore takes that size, after scale, transform and viewport, with the first \
        present. Swapchains with present scaling or Mir's sizing model are exempt. The suite also \
        looks at the output, which must show that very image, whole and at that size.",
    source: WAYLAND_PLATFORM,
    advice: "Give the wl_buffer the image's width and height. Padding belongs in the stride. \
        If pixels differ, look at the stride, the format and the damage.",
    ..Rule::of::<WindowSize>()
};

#[derive(Default)]
struct WindowSize {
    /// The last frame had to be committed in its present, so a look at the output cannot be early.
    prompt: bool,
}

impl Check for WindowSize {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if let Note::Observed(Observation::Pixels(seen)) = note
            && self.prompt
            && !seen.driver_scales
        {
            pixels::judge(cx, seen);
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(process) = surface.vulkan_process else { return };
        let Some(attach) = surface.committed.attach else { return };
        self.prompt = attach.present.is_some_and(|it| binds_to_present(cx.spec, it.mode));
        let buffer = attach.content.and_then(|content| cx.connection()?.buffer(content.buffer));
        let Some((buffer, origin)) = buffer.and_then(|it| Some((it, it.swapchain.as_ref()?)))
        else {
            return;
        };
        let presented = attach.present.and_then(|it| cx.model.swapchain(process, it.swapchain));
        let presented = presented.map(|swapchain| (&swapchain.info, swapchain.created.seq));
        // Under the older texts, a thread may attach while another swapchain is being presented.
        let made_for = origin.info().zip(origin.created.as_ref().map(|call| call.seq));
        let swapchain = match cx.spec {
            Spec::Current => presented.or(made_for),
            _ => made_for,
        };
        if let Some((info, created)) = swapchain
            && let Some(actual) = buffer.size
            && info.scaling == 0
            && cx.model.vulkan_surface(process, info.surface).is_some_and(|it| !it.info.mir_sizing)
        {
            let fault = (actual != info.extent.map(i64::from)).then(|| {
                format!(
                    "the swapchain is {}, but its buffer is {}",
                    size(info.extent),
                    size(actual)
                )
            });
            cx.judge(Blame::Driver, fault, [created, buffer.object.birth, attach.seq]);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::observation::Pixels;
    use wsitrace_channel::vulkan::PresentMode;

    use super::pixels::testing::look;
    use crate::rules::Spec;
    use crate::rules::testing::Story;

    const ID: &str = "window-size";

    #[test]
    fn only_a_scaled_swapchain_may_attach_another_size() {
        let story = |buffer, scaling| {
            let mut story = Story::with_surface();
            story.swapchain(20, buffer, |info| info.scaling = scaling).present(Story::FRAME);
            story
        };
        story([64, 64], 0).passes(ID);
        story([80, 64], 0).fails(ID, "is 64×64, but its buffer is 80×64");
        story([80, 64], 4).skips(ID);
    }

    #[test]
    fn the_output_must_show_the_presented_image() {
        let story = |frame, change: fn(&mut Pixels)| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story.present(frame).note(look(change));
            story
        };
        let seen = |change| story(Story::FRAME, change);
        seen(|_| {}).passes(ID);
        seen(|it| it.seen = [0, 0]).fails(ID, "nothing is shown");
        seen(|it| it.seen = [32, 32]).fails(ID, "a 64×64 window, but 32×32 is shown");
        seen(|it| it.wrong = 9).fails(ID, "9 of 4096 pixels");
        let stale = |it: &mut Pixels| (it.seen_frame, it.wrong) = (Some(6), 80);
        seen(stale).fails(ID, "frame 7 was presented, but 6 is shown");
        seen(stale).under(Spec::Of2019).passes(ID);
        story("3.attach(20, 0, 0) 3.commit()", stale).passes(ID);
    }
}
