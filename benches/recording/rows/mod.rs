//! The benchmarks. Each prints its rows, and panics if its two sides did not do the same work.

pub mod frames;
pub mod growth;
pub mod pixels;
pub mod requests;
pub mod traces;

use std::process::Command;

use crate::clients::presenter::Timing;
use crate::peers::printed;

/// The size of a small frame.
const SMALL: [u32; 2] = [64, 64];

fn timing(presenter: &mut Command) -> Timing {
    serde_json::from_str(&printed(presenter)).unwrap()
}

/// `vkcube` with `options`, under the name that it has here.
fn vkcube(options: &str) -> Vec<String> {
    let old = Command::new("vkcube-wayland").arg("--help").output().is_ok();
    let line = format!("{} {options}", if old { "vkcube-wayland" } else { "vkcube --wsi wayland" });
    line.split(' ').map(String::from).collect()
}
