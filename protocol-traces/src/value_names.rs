//! The names of enumerated values, for text. JSON and goldens keep the numbers.

use std::fmt::Debug;

use ash::vk;
use serde_json::{Map, Value};
use wsitrace_channel::vulkan::PresentMode;

use crate::note::Note;
use crate::protocol::{EnumSpec, Op};
use crate::record::{Arg, Body, Message};
use crate::text::signal_name;
use crate::wire;

/// The name of a message's argument, if its value has one.
pub fn of_argument(message: &Message, index: usize) -> Option<String> {
    let (spec, interface) = (message.spec.args.get(index)?, message.object.interface);
    let value = match message.args.get(index)? {
        // The XML cannot say what an array holds.
        Arg::Array(bytes) if bytes.len() % 4 == 0 => {
            let name = match message.op() {
                Op::XdgToplevelConfigure => "state",
                Op::XdgToplevelWmCapabilities => "wm_capabilities",
                _ => return None,
            };
            let names = interface.enumeration(name)?;
            let words = (0..bytes.len() / 4).map(|index| wire::word(bytes, index));
            let named = words.map(|word| entry(names, word).unwrap_or_else(|| word.to_string()));
            return Some(format!("[{}]", Vec::from_iter(named).join(", ")));
        }
        Arg::Int(_) | Arg::Uint(_) => message.uint(index),
        _ => return None,
    };
    match (spec.enumeration(), spec.name) {
        (Some(names), _) => entry(names, value),
        (None, "code") if message.op() == Op::WlDisplayError => {
            let on = message.object_arg(0).map(|object| object.interface);
            let name = crate::errors::identify(on, value, message.string(2))?.entry.name;
            Some(format!("{value} ({name})"))
        }
        (None, "format") if interface.name.starts_with("zwp_linux_") => drm_format(value),
        _ => None,
    }
}

fn entry(names: &EnumSpec, value: u32) -> Option<String> {
    if let Some(name) = names.name_of(value) {
        // `wl_output.transform` 1 is called "90".
        let is_number = name.bytes().all(|byte| byte.is_ascii_digit());
        return Some(if is_number { format!("{value} ({name})") } else { name.into() });
    }
    let bits = (0..32).map(|bit| 1 << bit).filter(|bit| value & bit != 0);
    let named = bits.map(|bit| names.name_of(bit)).collect::<Option<Vec<_>>>()?;
    (names.bitfield && value != 0).then(|| named.join("|"))
}

/// `wl_shm` has the same codes, but for two.
pub fn drm_format(code: u32) -> Option<String> {
    let in_shm = match &code.to_le_bytes() {
        b"AR24" => 0,
        b"XR24" => 1,
        _ if code <= 1 => return None,
        _ => code,
    };
    entry(crate::protocol::WL_SHM.enumeration("format")?, in_shm)
}

/// Replaces the numbers among the arguments of a call, a return or a note.
pub fn name_fields(body: &Body, fields: &mut Map<String, Value>) {
    // In full it would fill a screen.
    if let Body::Note(Note::FormatTable { formats }) = body {
        let pairs = formats.iter().map(|(_, modifiers)| modifiers.len()).sum::<usize>();
        fields.extend([("formats".into(), formats.len().into()), ("pairs".into(), pairs.into())]);
    }
    let is_exit = matches!(body, Body::Note(Note::Exited { .. }));
    if !is_exit && !matches!(body, Body::Call(_)) {
        return;
    }
    for (field, value) in fields {
        for item in value.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            name_fields(body, item);
        }
        let number = value.as_i64().and_then(|number| i32::try_from(number).ok());
        if let Some(name) = number.and_then(|number| field_name(field, number)) {
            *value = name.into();
        }
    }
}

fn field_name(field: &str, number: i32) -> Option<String> {
    let debug = |value: &dyn Debug| format!("{value:?}");
    let name = match field {
        "format" => debug(&vk::Format::from_raw(number)),
        "color_space" => debug(&vk::ColorSpaceKHR::from_raw(number)),
        "s_type" => debug(&vk::StructureType::from_raw(number)),
        "pre_transform" => debug(&vk::SurfaceTransformFlagsKHR::from_raw(number as u32)),
        "scaling" => debug(&vk::PresentScalingFlagsEXT::from_raw(number as u32)),
        "present_mode" => PresentMode(number).to_string(),
        "signal" => signal_name(number),
        _ => return None,
    };
    name.starts_with(|first: char| first.is_ascii_uppercase()).then_some(name)
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use crate::json;
    use crate::rules::testing::Story;
    use crate::text::Numeric;

    fn last(story: &Story) -> String {
        story.records.last().unwrap().to_string()
    }

    #[test]
    fn states_formats_flags_and_error_codes_have_names() {
        let mut story = Story::with_window();
        assert!(
            last(story.receive("7.configure(0, 0, [1 4 99])"))
                .ends_with("[maximized, activated, 99])")
        );
        assert!(
            last(story.send("9.create_buffer(20, 0, 8, 8, 32, 1)")).ends_with("format: xrgb8888)")
        );
        assert!(last(story.send("9.create_buffer(21, 0, 8, 8, 32, 7)")).ends_with("format: 7)"));
        assert!(last(story.send("3.set_buffer_transform(1)")).ends_with("transform: 1 (90))"));
        assert!(last(story.receive("1.error(6, 4, \"no\")")).contains("code: 4 (invalid_serial)"));
        story.bind("wl_seat", 30).bind("zwp_linux_dmabuf_v1", 31);
        assert!(last(story.receive("30.capabilities(3)")).ends_with("pointer|keyboard)"));
        assert!(last(story.receive("31.format(875713112)")).ends_with("format: xrgb8888)"));
    }

    #[test]
    fn json_and_exact_goldens_keep_the_numbers() {
        let story = Story::with_swapchain(PresentMode::FIFO);
        let named = |name| story.records.iter().find(|it| it.name() == name).unwrap();
        let (call, buffer) = (named("vkCreateSwapchainKHR"), named("create_buffer"));
        assert!(call.to_string().contains("format: B8G8R8A8_UNORM, color_space: SRGB_NONLINEAR"));
        assert_eq!(json::record(call)["args"]["format"], 44);
        assert!(Numeric(buffer).to_string().ends_with("format: 0)"));
    }
}
