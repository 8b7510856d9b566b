//! The tap: it sits between each client's socket and a compositor, and records what passes.
//!
//! A [`server::Server`] runs it on a thread of its own, in front of any [`host::Host`].

pub mod against;
mod calls;
pub mod host;
mod poller;
mod proxy;
mod recorder;
pub mod script;
mod senders;
pub mod server;
mod stacks;
mod symbols;
