//! What a process says from its handler for a fatal signal.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crash {
    /// The kernel's id of the thread that has the signal.
    pub thread: u32,
    pub signal: i32,
    /// Of a faulty access.
    pub address: Option<u64>,
    /// Where the thread's `ucontext_t` is in the process's memory.
    pub context: u64,
}
