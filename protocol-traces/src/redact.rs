//! Blanks what a user typed, because traces get attached to public bug reports.

use crate::protocol::{ArgKind, Interface, MessageSpec, Op};
use crate::record::{Arg, Message};
use crate::wire::{self, Decoder};

/// The arguments of a message that hold key codes or typed text.
fn secret_args(op: Op) -> Option<&'static [&'static str]> {
    Some(match op {
        Op::WlKeyboardKey
        | Op::ZwpVirtualKeyboardV1Key
        | Op::ZwpInputMethodKeyboardGrabV2Key
        | Op::ZwpInputMethodContextV1Key => &["key"],
        Op::WlKeyboardEnter => &["keys"],
        Op::ZwpTextInputV1Keysym | Op::ZwpInputMethodContextV1Keysym => &["sym"],
        Op::ZwpTextInputV1PreeditString | Op::ZwpInputMethodContextV1PreeditString => {
            &["text", "commit"]
        }
        Op::ZwpTextInputV1CommitString
        | Op::ZwpTextInputV1SetSurroundingText
        | Op::ZwpTextInputV3CommitString
        | Op::ZwpTextInputV3PreeditString
        | Op::ZwpTextInputV3SetSurroundingText
        | Op::ZwpInputMethodContextV1CommitString
        | Op::ZwpInputMethodContextV1SurroundingText
        | Op::ZwpInputMethodV2CommitString
        | Op::ZwpInputMethodV2SetPreeditString
        | Op::ZwpInputMethodV2SurroundingText => &["text"],
        _ => return None,
    })
}

/// Whether an interface is outside the tables and named for typing, as Qt's `zwp_text_input_v2` is.
pub(crate) fn is_foreign_typing(interface: &Interface) -> bool {
    let words = ["text_input", "input_method", "fake_input", "keyboard"];
    interface.version == 0 && words.iter().any(|word| interface.name.contains(word))
}

/// A copy of a whole message with its secrets overwritten, if it is of a kind that may have any.
/// Numbers and arrays become zeros, and text becomes asterisks.
#[inline]
pub fn blanked(decoder: &Decoder, spec: Option<&MessageSpec>, message: &[u8]) -> Option<Vec<u8>> {
    match spec {
        Some(spec) => blanked_args(spec, message),
        None => decoder.has_foreign_typing().then(|| {
            let mut copy = message.to_vec();
            copy.iter_mut().skip(wire::HEADER_SIZE).for_each(|byte| *byte = 0);
            copy
        }),
    }
}

fn blanked_args(spec: &MessageSpec, message: &[u8]) -> Option<Vec<u8>> {
    let secrets = secret_args(spec.op)?;
    let mut copy = message.to_vec();
    let mut at = wire::HEADER_SIZE;
    for arg in spec.args.iter().filter(|arg| arg.kind != ArgKind::Fd) {
        let length = wire::word(message, at / 4) as usize;
        let (start, secret, size, filler) = match arg.kind {
            ArgKind::String => (at + 4, length.saturating_sub(1), length, b'*'),
            ArgKind::Array => (at + 4, length, length, 0),
            _ => (at, 4, 4, 0),
        };
        if secrets.contains(&arg.name) {
            copy.iter_mut().skip(start).take(secret).for_each(|byte| *byte = filler);
        }
        at = start + size.min(message.len()).next_multiple_of(4);
    }
    Some(copy)
}

/// The same for a message that is already decoded.
pub(crate) fn blank(message: &mut Message) {
    let secrets = secret_args(message.op()).unwrap_or_default();
    let all = is_foreign_typing(message.object.interface);
    for (index, arg) in message.args.iter_mut().enumerate() {
        let named = message.spec.args.get(index).is_some_and(|it| secrets.contains(&it.name));
        match arg {
            _ if !all && !named => {}
            Arg::String(text) => *text = "*".repeat(text.len()).into(),
            Arg::Array(bytes) => bytes.fill(0),
            Arg::Uint(value) => *value = 0,
            _ => {}
        }
    }
}
