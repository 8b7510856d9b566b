//! Blanks what a user typed, because traces get attached to public bug reports.

use crate::protocol::{ArgKind, MessageSpec, Op};
use crate::record::{Arg, Message};
use crate::wire;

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

/// A copy of a whole message with its secrets overwritten, if it is of a kind that has any.
/// Numbers and arrays become zeros, and text becomes asterisks.
pub fn blanked(spec: &MessageSpec, message: &[u8]) -> Option<Vec<u8>> {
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
pub fn blank(message: &mut Message) {
    let Some(secrets) = secret_args(message.op()) else { return };
    for (spec, arg) in message.spec.args.iter().zip(&mut message.args) {
        match arg {
            _ if !secrets.contains(&spec.name) => {}
            Arg::String(text) => *text = "*".repeat(text.len()).into(),
            Arg::Array(bytes) => bytes.fill(0),
            Arg::Uint(value) => *value = 0,
            _ => {}
        }
    }
}
