use wsitrace_channel::vulkan::Function;

use super::PLATFORMS;
use crate::record::CallRecord;
use crate::rules::{Blame, Check, Context, Rule};

pub static RULE: Rule = Rule {
    id: "x11-connection",
    summary: "The X11 connection stays open while Vulkan uses a swapchain on it",
    detail: "Any call on the swapchain after XCloseDisplay or xcb_disconnect fails, its \
        destruction too, and a query about the surface is a warning. Destroying the surface \
        afterwards, or exiting without destroying anything, is fine.",
    source: PLATFORMS,
    advice: "Destroy the swapchain and the VkSurfaceKHR before closing the connection.",
    per_frame: true,
    ..Rule::of::<X11Connection>()
};

#[derive(Default)]
struct X11Connection;

impl Check for X11Connection {
    fn called(&mut self, cx: &mut Context, CallRecord { process, call, .. }: &CallRecord) {
        let Some(surface) = cx.model.x11_surface(*process, call) else { return };
        let function = &call.function;
        let uses_swapchain = matches!(function, Function::CreateSwapchain(_))
            || function.swapchains().next().is_some();
        let text = || format!("{} was called after its X11 connection was closed", function.name());
        if uses_swapchain && surface.info.x11.is_some() {
            cx.judge(Blame::App, call.x11_closed.then(text), [surface.created]);
        } else if call.x11_closed && !matches!(function, Function::DestroySurface { .. }) {
            cx.warn(Blame::App, text()).cite([surface.created]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn only_the_surface_may_be_destroyed_afterwards() {
        let closed = || {
            let mut story = Story::with_x11_swapchain();
            story.disconnected = true;
            story
        };
        closed().destroy_surface("").passes(RULE.id);
        closed().reports([64, 64]).warns(RULE.id, "CapabilitiesKHR was called after");
        closed().destroy_swapchain("").fails(RULE.id, "vkDestroySwapchainKHR was called after");
    }
}
