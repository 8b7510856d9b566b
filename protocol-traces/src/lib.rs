//! What a trace is: wire decoding, the file format, the surface model and the rules.

pub mod action;
pub mod decode_text;
pub mod diff;
pub mod errors;
pub mod export;
pub mod file;
pub mod filter;
mod frames;
pub mod json;
pub mod log;
mod model;
pub mod note;
pub mod party;
#[cfg(test)]
mod properties;
pub mod protocol;
mod read_ahead;
pub mod record;
pub mod redact;
pub mod report;
pub mod rules;
pub mod source;
pub mod stacks;
pub mod stats;
pub mod text;
mod value_names;
pub mod wire;
