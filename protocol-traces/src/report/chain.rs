//! What stood between the application and the driver, for the report.

use wsitrace_channel::chain::{Chain, MESA_PRESENT_MODE};
use wsitrace_channel::vulkan::{Function, Output};

use crate::model::Model;
use crate::record::ReturnRecord;
use crate::text::size;

/// It is on wherever Mesa is installed, and has no hand in swapchains.
const DEVICE_SELECT: &str = "libVkLayer_MESA_device_select.so";

/// Says so if the driver was not asked for the swapchain that the application asked for.
pub fn change_to_swapchain(end: &ReturnRecord, chain: &Chain, model: &Model) -> Option<String> {
    let (Function::CreateSwapchain(given), Output::Swapchain { asked, .. }) =
        (&end.start.call.function, &end.end.output)
    else {
        return None;
    };
    let layer = || {
        let suspects = chain.below.iter().map(String::as_str).filter(|it| *it != DEVICE_SELECT);
        match Vec::from_iter(suspects)[..] {
            [only] => format!("The layer {only}"),
            ref several => format!("One of the layers ({})", several.join(", ")),
        }
    };
    let mode = given.present_mode;
    let (cause, from, to) = match (model.process(end.start.process)?.forced_mode(), asked) {
        (Some(forced), _) if forced != mode => {
            (MESA_PRESENT_MODE.into(), mode.to_string(), forced.to_string())
        }
        (None, Some(asked)) if asked.present_mode != mode => {
            (layer(), mode.to_string(), asked.present_mode.to_string())
        }
        (_, Some(asked)) if asked.extent != given.extent => {
            (layer(), size(given.extent), size(asked.extent))
        }
        _ => return None,
    };
    Some(format!(
        "{cause} changed a swapchain from {from} to {to}, so the driver is judged on that."
    ))
}
