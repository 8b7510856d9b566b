//! What the guest asks of the host over a serial port, one JSON line each way.

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Saves a screendump under this name. The answer is a [`Screen`].
    Look(String),
    /// The events of QEMU's `input-send-event`.
    Input(serde_json::Value),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Screen {
    Black {
        size: [u32; 2],
    },
    /// The text console, which the guest has painted blue.
    Console,
    /// The client's pattern, right in every pixel.
    Frame {
        number: u32,
        size: [u32; 2],
    },
    /// Something else, this large, on black.
    Other {
        size: [u32; 2],
    },
}
