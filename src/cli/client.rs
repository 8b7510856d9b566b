//! `wsitrace client`

use anyhow::{Context, Result};
use wsitrace_client::{DemoOptions, Extent, PresentMode, Unable, demo, scenarios, specimens};
use wsitrace_traces::text::Plain;

use super::options::size;
use super::{Outcome, remark};
use crate::suite::SKIPPED;

const EXAMPLES: &str = "\
Examples:
  wsitrace run -- wsitrace client
  wsitrace run -- wsitrace client --frames 600 --present-mode mailbox --size 640x480";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many frames to present
    #[arg(long, value_name = "N", default_value_t = 60)]
    frames: u32,
    /// The swapchain's present mode
    #[arg(long, value_name = "MODE", default_value = "fifo", ignore_case = true)]
    present_mode: Mode,
    /// The window's size, unless the compositor suggests one
    #[arg(long, value_name = "WxH", default_value = "320x240", value_parser = size)]
    size: Extent,
    /// The Vulkan device: its index, or a part of its name
    #[arg(long)]
    device: Option<String>,
    /// Only list the Vulkan devices
    #[arg(long, hide = true)]
    list_devices: bool,
    /// Only describe the first device's dmabufs, as JSON
    #[arg(long, hide = true)]
    describe_dmabufs: bool,
    /// Be one of the suite's scenarios
    #[arg(long, hide = true)]
    scenario: Option<String>,
    /// Be one of the programs that test the rules
    #[arg(long, hide = true, conflicts_with = "scenario")]
    specimen: Option<String>,
    /// Leave out the specimen's mistake
    #[arg(long, hide = true, requires = "specimen")]
    corrected: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    Fifo,
    FifoRelaxed,
    Mailbox,
    Immediate,
}

pub fn run(args: Args) -> Result<Outcome> {
    if args.list_devices {
        let devices = wsitrace_client::vulkan::describe_devices()?;
        super::print(|out| Ok(devices.iter().try_for_each(|it| writeln!(out, "device: {it}"))?))?;
        return Ok(Outcome::Clean);
    }
    if args.describe_dmabufs {
        let device = serde_json::to_string(&wsitrace_client::vulkan::describe_dmabufs()?)?;
        super::print(|out| Ok(writeln!(out, "{device}")?))?;
        return Ok(Outcome::Clean);
    }
    if let Some(name) = &args.scenario {
        return scenario(name, args.device);
    }
    if let Some(name) = &args.specimen {
        return specimens::run(name, args.corrected).map(|()| Outcome::Clean);
    }
    let present_mode = match args.present_mode {
        Mode::Fifo => PresentMode::FIFO,
        Mode::FifoRelaxed => PresentMode::FIFO_RELAXED,
        Mode::Mailbox => PresentMode::MAILBOX,
        Mode::Immediate => PresentMode::IMMEDIATE,
    };
    let Args { frames, size, device, .. } = args;
    demo(&DemoOptions { frames, present_mode, size, device }).map(|()| Outcome::Clean)
}

/// The suite takes the kind of ending from the exit status, and its reason from our last line.
fn scenario(name: &str, device: Option<String>) -> Result<Outcome> {
    let found = scenarios::all().into_iter().find(|scenario| scenario.name == name);
    let scenario = found.with_context(|| format!("no scenario is called {name:?}"))?;
    let Err(error) = scenario.run(device) else { return Ok(Outcome::Clean) };
    if let Some(Unable::Missing(_)) = error.downcast_ref() {
        return Err(error);
    }
    remark(Plain(&format!("{error:#}")));
    if error.is::<Unable>() {
        std::process::exit(SKIPPED);
    }
    Ok(Outcome::Failed)
}
