//! What a trace is: wire decoding, the file format, the surface model and the rules.

pub mod note;
