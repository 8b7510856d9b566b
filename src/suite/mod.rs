//! The conformance suite: runs each scenario in a process and a compositor of its own, and judges
//! its trace.

pub mod baseline;
mod judge;
mod pool;
mod process;
mod result;
mod runner;
pub mod selection;
pub mod self_check;
mod summary;

pub use process::SKIPPED;
pub use result::Verdict;
pub use runner::Runner;
pub use summary::Summary;
