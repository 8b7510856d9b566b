//! The private protocol that places calls among a connection's requests: `assets/wsitrace-marks.xml`.
//!
//! No compositor announces it. The layer binds [`GLOBAL_NAME`] on a registry of its own, and the
//! tap drops that registry's events and keeps the object's requests for itself.

/// The reserved name to pass to `wl_registry.bind`.
pub const GLOBAL_NAME: u32 = 0x7773_6974;
pub const INTERFACE: &str = "wsitrace_marks_v1";

/// `hello(token: uint, connection: uint)`: the first request.
pub const HELLO: u16 = 0;
/// `enter(call: uint)`
pub const ENTER: u16 = 1;
/// `leave(call: uint)`
pub const LEAVE: u16 = 2;
