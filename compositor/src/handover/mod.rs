//! Passes a frame's messages between the tap and the compositor without the socket between them,
//! which costs as much as all else that the compositor does for a frame.

mod releases;
mod requests;

pub use releases::{HeldBuffer, Releases};
pub use requests::Handover;
