use std::collections::BTreeMap;

use wsitrace_channel::vulkan::{CreateSurface, Function, Output, Platform, Pointer, VkResult};

use super::Deferred;
use crate::model::{Gone, VulkanSurface};
use crate::note::Note;
use crate::record::{CallRecord, ReturnRecord};
use crate::rules::app::header_faults;
use crate::rules::{Blame, Check, Context, Rule};

pub static RULE: Rule = Rule {
    id: "x11-create-info",
    summary: "The Xlib or XCB surface's create info is filled in validly",
    detail: "The structure has the right sType, a null pNext, zero flags, an open display or connection, and \
        a window that exists. The request that makes a window may still be unflushed, so a \
        missing window of the application's own fails only once the driver cannot find it either. A presentation-support query names a queue family \
        that exists.",
    source: "Vulkan specification, VkXlibSurfaceCreateInfoKHR (VUIDs 01313 and 01314) and \
        VkXcbSurfaceCreateInfoKHR (VUIDs 01310 and 01311)",
    advice: "Zero the structure, set its sType, and pass a live connection and window.",
    ..Rule::of::<X11CreateInfo>()
};

/// The bits in which the ids of one connection differ, at most.
const OWN_BITS: u32 = 0x1f_ffff;

#[derive(Default)]
struct X11CreateInfo {
    /// When each surface was made, by process and number, if its window's id is its connection's own.
    /// The request that makes such a window may be unflushed, and an earlier one may have had the id.
    unproven: BTreeMap<(u32, u32), u64>,
    searches: Deferred<Search>,
}

/// A window that has to exist at some moment of `span`.
struct Search {
    info: CreateSurface,
    seq: u64,
    span: [u64; 2],
}

impl Check for X11CreateInfo {
    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let fault = match start.call.function {
            Function::CreateSurface(ref info) if info.platform != Platform::Wayland => fault(info),
            Function::PresentationSupport { platform, queue_family, queue_families }
                if platform != Platform::Wayland =>
            {
                (queue_family >= queue_families).then(|| {
                    format!(
                        "queueFamilyIndex is {queue_family}, and the device has {queue_families}"
                    )
                })
            }
            _ => return,
        };
        cx.judge(Blame::App, fault, []);
    }

    fn returned(&mut self, cx: &mut Context, ReturnRecord { start, end, .. }: &ReturnRecord) {
        let (process, function) = (start.process, &start.call.function);
        let surface = |number| {
            let surface = cx.model.vulkan_surface(process, number);
            surface.filter(|it| cx.model.x11.watches(it) && it.info.window == Pointer::Valid)
        };
        let refused =
            end.result == VkResult::ERROR_SURFACE_LOST || end.output == Output::Supported(false);
        if let Output::Surface(number) = end.output
            && let Some(surface) = surface(number)
        {
            let own = surface.info.x11.is_some_and(|it| it.id ^ surface.info.window_id <= OWN_BITS);
            if own {
                self.unproven.insert((process, number), start.call.at_ns);
            } else {
                self.search(surface, [start.call.at_ns, end.at_ns]);
            }
        } else if let Some(number) = function.surface().filter(|_| refused && !end.injected)
            && let Some(made_ns) = self.unproven.remove(&(process, number))
            && let Some(surface) = surface(number)
        {
            self.search(surface, [made_ns, end.at_ns]);
        }
    }

    fn noted(&mut self, cx: &mut Context, _: &Note) {
        self.finish(cx);
    }

    fn forget(&mut self, gone: Gone) {
        match gone {
            Gone::VulkanSurface { process, surface } => {
                self.unproven.remove(&(process, surface));
            }
            Gone::Process(process) => self.unproven.retain(|key, _| key.0 != process),
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        while let Some(search) = self.searches.pop(cx) {
            let (window, [_, vuid]) = (search.info.window_id, vuids(&search.info));
            let (what, cited) = match cx.model.x11.states(window, search.span).as_deref() {
                Some([]) => ("does not exist", 0),
                Some([only]) if only.size.is_none() => ("had been destroyed", only.seq),
                _ => continue,
            };
            let text = format!("window {window:#x} {what} (VUID {vuid})");
            cx.fail(Blame::App, text).instead_at(search.seq).cite([cited]);
        }
    }
}

impl X11CreateInfo {
    fn search(&mut self, surface: &VulkanSurface, span: [u64; 2]) {
        self.searches
            .push(span[1], Search { info: surface.info.clone(), seq: surface.created, span });
    }
}

fn vuids(info: &CreateSurface) -> [&'static str; 2] {
    if info.platform == Platform::Xlib { ["01313", "01314"] } else { ["01310", "01311"] }
}

fn fault(info: &CreateSurface) -> Option<String> {
    let (s_type, field, class) = match info.platform {
        Platform::Xlib => (1_000_004_000, "dpy", "Display"),
        _ => (1_000_005_000, "connection", "xcb_connection_t"),
    };
    let [display, window] = vuids(info);
    let mut faults = header_faults(info, s_type);
    faults.extend(match info.display {
        Pointer::Valid => None,
        Pointer::Null => Some(format!("{field} is null (VUID {display})")),
        Pointer::Invalid => Some(format!("{field} is not an open {class} (VUID {display})")),
    });
    faults
        .extend((info.window != Pointer::Valid).then(|| format!("window is None (VUID {window})")));
    (!faults.is_empty()).then(|| faults.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::note::X11Fact;
    use crate::rules::testing::Story;
    use crate::rules::x11::testing::WINDOW;

    fn with(edit: fn(&mut CreateSurface)) -> Story {
        let mut story = Story::with_x11_window();
        story.x11_surface(edit).settled();
        story
    }

    fn lose_surface(story: &mut Story) -> &mut Story {
        story.enter(Function::SurfaceCapabilities { surface: 1 });
        story.leave(VkResult::ERROR_SURFACE_LOST, Output::None).wait_ms(10).settled()
    }

    #[test]
    fn each_field_is_named() {
        with(|_| {}).passes(RULE.id);
        with(|it| it.platform = Platform::Xcb)
            .fails(RULE.id, "sType is 1000004000, not 1000005000");
        with(|it| it.has_next = true).fails(RULE.id, "pNext");
        with(|it| it.flags = 1).fails(RULE.id, "flags");
        with(|it| it.display = Pointer::Invalid).fails(RULE.id, "not an open Display (VUID 01313)");
        with(|it| it.window = Pointer::Null).fails(RULE.id, "window is None (VUID 01314)");
        let query = Function::PresentationSupport {
            platform: Platform::Xcb,
            queue_family: 1,
            queue_families: 1,
        };
        with(|_| {}).enter(query).fails(RULE.id, "queueFamilyIndex is 1");
    }

    #[test]
    fn the_window_must_exist() {
        with(|it| it.window_id = 0x7000_0001).fails(RULE.id, "window 0x70000001 does not exist");
        let mut late = Story::with_x11_window();
        late.sees(X11Fact::Destroyed { window: WINDOW }).x11_surface(|_| {}).settled();
        late.passes(RULE.id);
        lose_surface(&mut late).fails(RULE.id, "had been destroyed");
    }

    #[test]
    fn a_window_that_is_still_unflushed_or_destroyed_later_is_legal() {
        let unflushed = || with(|it| it.window_id = WINDOW + 1);
        unflushed().passes(RULE.id);
        lose_surface(&mut unflushed()).fails(RULE.id, "does not exist");
        lose_surface(with(|_| {}).sees(X11Fact::Destroyed { window: WINDOW })).passes(RULE.id);
    }
}
