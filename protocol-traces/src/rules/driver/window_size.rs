use super::WAYLAND_PLATFORM;
use crate::model::Surface;
use crate::rules::{Blame, Check, Context, Rule, Spec};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "window-size",
    summary: "The attached buffer has the swapchain's imageExtent",
    detail: "So the window takes that size, after scale, transform and viewport, with the first \
        present. Swapchains with present scaling or Mir's sizing model are exempt.",
    source: WAYLAND_PLATFORM,
    advice: "Give the wl_buffer the image's width and height. Padding belongs in the stride.",
    ..Rule::of::<WindowSize>()
};

#[derive(Default)]
struct WindowSize;

impl Check for WindowSize {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(process) = surface.vulkan_process else { return };
        let Some(attach) = surface.committed.attach else { return };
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
}
