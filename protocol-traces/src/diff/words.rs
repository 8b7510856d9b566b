//! Records in the words of the normal form.
//!
//! Goldens store these words, so a change here needs a new golden version.

use std::fmt::Write;

use wsitrace_channel::egl;
use wsitrace_channel::vulkan::{
    Capabilities, Extent, Function, Output, Pointer, Return, UNDEFINED_EXTENT, VkResult,
};

use crate::json;
use crate::protocol::Op;
use crate::record::{Arg, Body, Message, Object, Raw, Record};
use crate::text::{Numeric, Plain};

/// Whether an argument differs from run to run: a time, a serial, a descriptor or a global's name.
fn varies(op: Op, name: &str) -> bool {
    match name {
        "serial" | "time" | "tv_sec_hi" | "tv_sec_lo" | "tv_nsec" | "point_hi" | "point_lo"
        | "token" | "handle" | "fd" => true,
        "name" | "id" => op == Op::WlRegistryBind,
        "offset" => op == Op::WlShmPoolCreateBuffer,
        // A log does not show them, and the focus among them comes and goes.
        "states" => true,
        // It holds ids.
        "message" => op == Op::WlDisplayError,
        _ => false,
    }
}

/// Writes a message, with `name` writing each object.
pub fn message(out: &mut String, message: &Message, mut name: impl FnMut(&mut String, Object)) {
    name(out, message.object);
    out.extend([".", message.spec.name, "("]);
    let mut separator = "";
    for (index, arg) in message.args.iter().enumerate() {
        let label = message.spec.args.get(index).map(|spec| spec.name);
        let number = matches!(arg, Arg::Int(_) | Arg::Uint(_) | Arg::Fixed(_));
        // A number in a protocol that we do not know may be a serial.
        if label.map_or(number, |label| varies(message.op(), label)) || *arg == Arg::Fd {
            continue;
        }
        out.push_str(std::mem::replace(&mut separator, ", "));
        match (arg, label) {
            (Arg::NewId(_), _) => out.push_str("new "),
            (_, Some(label)) => out.extend([label, ": "]),
            _ => {}
        }
        match arg {
            Arg::Object(object) | Arg::NewId(object) => name(out, *object),
            Arg::String(text) => quoted(out, text),
            Arg::Array(_) | Arg::HiddenArray(_) => out.push_str("array"),
            Arg::Int(0) => out.push('0'),
            Arg::Int(i32::MAX) => out.push_str("max"),
            other => _ = write!(out, "{other}"),
        }
    }
    out.push(')');
}

/// Unlike `{:?}`, this does not change with Rust's Unicode tables.
fn quoted(out: &mut String, text: &str) {
    let text = text.replace('\\', "\\\\").replace('"', "\\\"").replace('\u{a0}', "\\u{a0}");
    let _ = write!(out, "\"{}\"", Plain(&text));
}

/// What follows the addressee of a request that could not be decoded.
pub fn raw(raw: &Raw) -> String {
    let opcode = raw.header.map(|(_, opcode)| format!("opcode: {opcode}"));
    format!("{}({})", raw.flaw.name(), opcode.unwrap_or_default())
}

/// What tells a new buffer from others: its size and format, but not which of its kind it is.
pub fn buffer(message: &Message) -> Option<String> {
    let (width, format) = match message.op() {
        Op::WlShmPoolCreateBuffer => (2, 5),
        Op::ZwpLinuxBufferParamsV1CreateImmed => (1, 3),
        Op::ZwpLinuxBufferParamsV1Create => (0, 2),
        _ => return None,
    };
    let code = match message.uint(format) {
        0 => *b"AR24",
        1 => *b"XR24",
        code => code.to_le_bytes(),
    };
    let format = match code.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b' ') {
        true => String::from_utf8_lossy(&code).trim_end().to_owned(),
        false => message.uint(format).to_string(),
    };
    Some(format!("{}x{} {format}", message.int(width), message.int(width + 1)))
}

/// A call as it bears on one window: `position` is the window's among a present's swapchains.
pub fn call(out: &mut String, function: &Function, position: usize, end: Option<&Return>) {
    out.extend([function.name(), "("]);
    let _ = arguments(out, function, position);
    out.push(')');
    let Some(end) = end else { return out.push_str(" never returned") };
    let _ = match &end.output {
        _ if function.egl().is_some() && !end.result.succeeded() => out.write_str(" = EGL_FALSE"),
        Output::Supported(supported) => write!(out, " = {supported}"),
        Output::Capabilities(capabilities) => write!(out, " = {}", describe(capabilities)),
        Output::PresentModes(modes) => {
            let modes: Vec<_> = modes.iter().map(ToString::to_string).collect();
            write!(out, " = {}", modes.join(", "))
        }
        Output::Swapchain { images, .. } => write!(out, " = {images} images"),
        output => {
            let own = if let Output::Results(all) = output { all.get(position) } else { None };
            match *own.unwrap_or(&end.result) {
                VkResult::SUCCESS => Ok(()),
                result => write!(out, " = {result}"),
            }
        }
    };
}

fn arguments(out: &mut String, function: &Function, position: usize) -> std::fmt::Result {
    match function {
        Function::CreateSurface(info) => {
            let pointers = [("display", info.display), ("window", info.window)];
            let faulty = pointers.into_iter().filter_map(|(name, pointer)| match pointer {
                Pointer::Valid => None,
                Pointer::Null => Some(format!("{name}: null")),
                Pointer::Invalid => Some(format!("{name}: invalid")),
            });
            out.write_str(&faulty.collect::<Vec<_>>().join(", "))
        }
        Function::PresentationSupport { queue_family, .. }
        | Function::SurfaceSupport { queue_family, .. } => {
            write!(out, "queue_family: {queue_family}")
        }
        Function::CreateSwapchain(info) => {
            write!(out, "{}, {}, ", extent(info.extent), info.present_mode)?;
            write!(out, "min_images: {}, format: {}", info.min_image_count, info.format)?;
            let unusual = [
                ("color_space", info.color_space as u32, 0),
                ("pre_transform", info.pre_transform, 1),
                ("scaling", info.scaling, 0),
            ];
            for (name, value, _) in unusual.into_iter().filter(|(_, value, usual)| value != usual) {
                write!(out, ", {name}: {value}")?;
            }
            out.write_str(if info.old_swapchain == 0 { "" } else { ", old_swapchain" })
        }
        Function::Acquire { timeout_ns, .. } | Function::WaitForPresent { timeout_ns, .. } => out
            .write_str(match *timeout_ns {
                0 => "timeout: 0",
                u64::MAX => "",
                _ => "timeout: finite",
            }),
        Function::Egl(
            egl::Function::CreateWindow { size: [width, height], .. }
            | egl::Function::ResizeWindow { size: [width, height], .. },
        ) => write!(out, "{width}x{height}"),
        Function::Egl(egl::Function::SwapInterval { interval, .. }) => write!(out, "{interval}"),
        Function::Present { images, .. } => {
            let mode = images.get(position).and_then(|image| image.present_mode);
            let mode = mode.map(|mode| mode.to_string());
            let others = (images.len() > 1).then(|| format!("1 of {} swapchains", images.len()));
            out.write_str(&mode.into_iter().chain(others).collect::<Vec<_>>().join(", "))
        }
        _ => Ok(()),
    }
}

fn extent(extent: Extent) -> String {
    match extent {
        UNDEFINED_EXTENT => "undefined".into(),
        [width, height] => format!("{width}x{height}"),
    }
}

/// The largest extent is left out: it is the device's, and says nothing about the window system.
fn describe(it: &Capabilities) -> String {
    let (current, min) = (extent(it.current_extent), extent(it.min_image_extent));
    format!("current_extent: {current}, min_extent: {min}, min_images: {}", it.min_image_count)
}

/// All of a record but its place and its time.
pub fn exact(record: &Record) -> String {
    let (client, kind) = (record.client, record.kind());
    match record.body {
        Body::Call(_) | Body::Return(_) => {
            let args = serde_json::Value::from(json::args(&record.body)).to_string();
            format!("c{client} {kind} {}({})", record.name(), Plain(&args))
        }
        _ => format!("c{client} {kind} {}", Numeric(record)),
    }
}
