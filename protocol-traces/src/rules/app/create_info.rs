use wsitrace_channel::vulkan::{CreateSurface, Function, Platform, Pointer};

use crate::record::CallRecord;
use crate::rules::{Blame, Check, Context, Rule};

pub static RULE: Rule = Rule {
    id: "create-info",
    summary: "VkWaylandSurfaceCreateInfoKHR is filled in validly",
    detail: "The structure has the right sType, a null pNext, zero flags, a valid display and a valid surface \
        of that display. A presentation-support query names a queue family that exists.",
    source: "Vulkan specification, VkWaylandSurfaceCreateInfoKHR (VUIDs 01304 and 01305) and \
        vkGetPhysicalDeviceWaylandPresentationSupportKHR (VUID 01306)",
    advice: "Zero the structure, set its sType, and pass the wl_display and wl_surface themselves.",
    ..Rule::of::<CreateInfo>()
};

const S_TYPE: i32 = 1_000_006_000;

#[derive(Default)]
struct CreateInfo;

impl Check for CreateInfo {
    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let fault = match start.call.function {
            Function::CreateSurface(ref info) if info.platform == Platform::Wayland => fault(info),
            Function::PresentationSupport { platform: Platform::Wayland, queue_family, queue_families } => {
                (queue_family >= queue_families).then(|| {
                    format!("queueFamilyIndex is {queue_family}, and the device has {queue_families} (VUID 01306)")
                })
            }
            _ => return,
        };
        cx.judge(Blame::App, fault, []);
    }
}

/// What is wrong with the fields that every platform's structure has.
pub fn header_faults(info: &CreateSurface, s_type: i32) -> Vec<String> {
    let faults = [
        (info.s_type != s_type).then(|| format!("sType is {}, not {s_type}", info.s_type)),
        (info.has_next && !info.mir_sizing).then(|| "pNext is not null".into()),
        (info.flags != 0).then(|| format!("flags is {:#x}, not 0", info.flags)),
    ];
    faults.into_iter().flatten().collect()
}

fn fault(info: &CreateSurface) -> Option<String> {
    let pointer = |pointer, field, vuid| match pointer {
        Pointer::Valid => None,
        Pointer::Null => Some(format!("{field} is null (VUID {vuid})")),
        Pointer::Invalid => {
            Some(format!("{field} is not a live wl_{field} of this connection (VUID {vuid})"))
        }
    };
    let pointers = [
        pointer(info.display, "display", "01304"),
        // A surface cannot be told to belong to a display that is not one.
        pointer(info.window, "surface", "01305")
            .filter(|_| info.display == Pointer::Valid || info.window == Pointer::Null),
    ];
    let mut faults = header_faults(info, S_TYPE);
    faults.extend(pointers.into_iter().flatten());
    (!faults.is_empty()).then(|| faults.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn each_field_is_named() {
        let with = |edit: fn(&mut CreateSurface)| {
            let (mut story, mut info) = (Story::with_window(), Story::surface_info());
            edit(&mut info);
            story.enter(Function::CreateSurface(info));
            story
        };
        with(|_| {}).passes(RULE.id);
        with(|info| info.s_type = 0).fails(RULE.id, "sType is 0");
        with(|info| info.has_next = true).fails(RULE.id, "pNext");
        with(|info| info.flags = 2).fails(RULE.id, "flags is 0x2");
        with(|info| info.display = Pointer::Null).fails(RULE.id, "display is null (VUID 01304)");
        with(|info| info.window = Pointer::Invalid).fails(RULE.id, "not a live wl_surface");
        with(|info| (info.platform, info.flags) = (Platform::Xcb, 1)).skips(RULE.id);
    }
}
