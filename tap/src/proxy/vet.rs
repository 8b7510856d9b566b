//! Keeps requests that break the wire format away from our compositor.
//!
//! wayland-rs panics on a null string, waits for ever for a missing argument, and hangs up on an
//! unknown object without a word. libwayland answers each with an error, and so do we.

use wsitrace_traces::protocol::{ArgKind, MessageSpec};
use wsitrace_traces::wire::{self, Decoder};

use crate::host::{DisplayError, Refusal};

/// What libwayland and wayland-rs can read as one message.
const MAX_MESSAGE: usize = 4096;

/// Checks a whole request, for which `fds` descriptors are at hand.
#[inline]
pub fn vet(
    decoder: &Decoder,
    spec: Option<&MessageSpec>,
    bytes: &[u8],
    fds: usize,
) -> Result<(), Refusal> {
    match spec.map(|spec| flaw(spec, bytes, fds)) {
        Some(None) => Ok(()),
        flaw => Err(refusal(decoder, spec.zip(flaw.flatten()), bytes)),
    }
}

#[inline]
fn flaw(spec: &MessageSpec, bytes: &[u8], mut fds: usize) -> Option<&'static str> {
    const TOO_SHORT: &str = "it is too short for its arguments";
    let mut rest = &bytes[wire::HEADER_SIZE..];
    for arg in spec.args {
        if arg.kind == ArgKind::Fd {
            let Some(left) = fds.checked_sub(1) else { return Some("its descriptor is missing") };
            fds = left;
            continue;
        }
        let Some((value, after)) = rest.split_first_chunk() else { return Some(TOO_SHORT) };
        rest = after;
        match (arg.kind, u32::from_le_bytes(*value)) {
            (ArgKind::String | ArgKind::Object | ArgKind::NewId, 0) if !arg.nullable => {
                return Some("an argument is null that may not be");
            }
            (ArgKind::String | ArgKind::Array, length @ 1..) => {
                let Some(body) = wire::take_padded(&mut rest, length) else {
                    return Some(TOO_SHORT);
                };
                let end = || body.iter().position(|byte| *byte == 0);
                if arg.kind == ArgKind::String && end() != Some(body.len() - 1) {
                    return Some("a string does not end at its first NUL");
                }
            }
            _ => {}
        }
    }
    (bytes.len() > MAX_MESSAGE).then_some("it is longer than 4096 bytes")
}

#[cold]
fn refusal(decoder: &Decoder, flawed: Option<(&MessageSpec, &str)>, bytes: &[u8]) -> Refusal {
    let id = wire::word(bytes, 0);
    let interface = decoder.object(id).interface;
    let (code, message) = match flawed {
        Some((spec, flaw)) => {
            (DisplayError::InvalidMethod, format!("{}#{id}.{}: {flaw}", interface.name, spec.name))
        }
        None if interface.version > 0 => {
            let message = format!("{}#{id} has no request {}", interface.name, wire::opcode(bytes));
            (DisplayError::InvalidMethod, message)
        }
        None if decoder.is_full() => {
            (DisplayError::NoMemory, format!("a client may have {} objects", wire::MAX_OBJECTS))
        }
        None => (DisplayError::InvalidObject, format!("there is no object {id}")),
    };
    Refusal { code, message }
}
