//! `run --stress`: a seeded script for a user who has written none.

use std::path::Path;

use anyhow::Context;
use wsitrace_tap::script::{Script, sizes_windows};
use wsitrace_traces::text::Plain;

use super::options::shell_word;
use super::remark;
use crate::session::SessionConfig;

pub struct Stress {
    seed: u64,
    script: String,
}

impl Stress {
    pub fn apply(seed: Option<u64>, config: &mut SessionConfig) -> Self {
        let seed = seed.unwrap_or_else(|| fastrand::u64(1..100_000));
        remark(format_args!("--stress={seed}"));
        let script = &mut config.server.script;
        *script = Script::stress(seed);
        if config.x11.is_some() {
            script.steps.retain(|step| !sizes_windows(&step.action));
        }
        script.end_after_close = true;
        Self { seed, script: script.to_toml() }
    }

    /// Saves the script beside the trace, or if that is no file, in the temporary folder.
    pub fn save(&self, trace: &Path) -> anyhow::Result<()> {
        let name = format!("stress-{}.toml", self.seed);
        let text = format!("# wsitrace run --stress={}\n{}", self.seed, self.script);
        let path = if trace.is_file() {
            trace.with_file_name(name)
        } else {
            std::env::temp_dir().join(name)
        };
        std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        remark(format_args!("to repeat this, use --script {}", Plain(&shell_word(&path))));
        Ok(())
    }
}
