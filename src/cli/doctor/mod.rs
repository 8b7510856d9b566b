//! `wsitrace doctor`

mod drm_shim;
mod machine;
mod vulkan;

use anstyle::{AnsiColor, Style};
use wsitrace_traces::text::Plain;

use super::{Outcome, print};

pub const AFTER_HELP: &str = "\
Each Vulkan device presents a few frames to the headless backend, and inside a desktop a window
opens for a moment. The console is left alone.

Exit status: 0 if a Vulkan device can present, else 2.

Example:
  wsitrace doctor > for-the-bug-report.txt";

/// One thing that was looked for: what was found, or what to do about its lack.
struct Finding {
    name: String,
    found: Result<String, String>,
}

impl Finding {
    fn new(name: impl Into<String>, found: Result<String, String>) -> Self {
        Self { name: name.into(), found }
    }
}

pub fn run() -> anyhow::Result<Outcome> {
    let (vulkan, presents) = vulkan::findings();
    section("Vulkan", &vulkan)?;
    section("\nBackends", &machine::backends())?;
    section("\nGPU buffers", &machine::render_nodes())?;
    section("\nHardware drivers with no GPU (--drm-shim)", &drm_shim::findings())?;
    section("\nClients", &[machine::xwayland(), machine::keymaps()])?;
    anyhow::ensure!(presents, "no Vulkan device can present here; the first section says why");
    Ok(Outcome::Clean)
}

fn section(title: &str, findings: &[Finding]) -> anyhow::Result<()> {
    print(|out| {
        let bold = Style::new().bold();
        writeln!(out, "{bold}{title}{bold:#}")?;
        for Finding { name, found } in findings {
            let (word, colour, detail) = match found {
                Ok(detail) => ("ok", AnsiColor::Green, detail),
                Err(cure) => ("missing", AnsiColor::Yellow, cure),
            };
            let style = colour.on_default();
            writeln!(out, "{style}{word:8}{style:#}{}: {}", Plain(name), Plain(detail))?;
        }
        Ok(())
    })
}
