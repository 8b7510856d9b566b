//! The programs that are measured. Those that need wsitrace's environment run as a second copy of
//! this binary.

pub mod plain;
pub mod presenter;

use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use ash::vk::PresentModeKHR;

use crate::table::seconds;

pub const FLAG: &str = "--client";

fn line(name: &str, numbers: &[u32]) -> Vec<String> {
    let program = std::env::current_exe().unwrap().display().to_string();
    let start = [program, FLAG.into(), name.into()];
    start.into_iter().chain(numbers.iter().map(u32::to_string)).collect()
}

/// The command that presents frames, and prints a [`presenter::Timing`].
pub fn presenter(mode: PresentModeKHR, [width, height]: [u32; 2], frames: u32) -> Vec<String> {
    line("presenter", &[mode.as_raw() as u32, width, height, frames])
}

/// The command that sends pairs of requests, and prints how many seconds they took.
pub fn flood(pairs: u32, batch: u32) -> Vec<String> {
    line("flood", &[pairs, batch])
}

pub fn play(args: &[String]) {
    let numbers = Vec::from_iter(args[1..].iter().map(|arg| arg.parse::<u32>().unwrap()));
    match (args[0].as_str(), &numbers[..]) {
        ("presenter", &[mode, width, height, frames]) => {
            let mode = PresentModeKHR::from_raw(mode as i32);
            let timing = presenter::present(mode, [width, height], frames).unwrap();
            println!("{}", serde_json::to_string(&timing).unwrap());
        }
        ("flood", &[pairs, batch]) => {
            let variable = |name| PathBuf::from(std::env::var_os(name).unwrap());
            let socket = variable("XDG_RUNTIME_DIR").join(variable("WAYLAND_DISPLAY"));
            let mut client = plain::Client::new(UnixStream::connect(socket).unwrap());
            let surface = client.surface();
            println!("{}", seconds(|| client.flood(&surface, pairs, batch)));
        }
        _ => panic!("no such client"),
    }
}
