//! The options that say how a trace is judged.

use clap::ValueEnum;
use wsitrace_traces::report::Policy;
use wsitrace_traces::rules::{self, Spec};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum SpecName {
    Current,
    #[value(name = "2019")]
    Of2019,
    #[value(name = "2016")]
    Of2016,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Judging")]
pub struct JudgeArgs {
    /// Which revision of the Vulkan text
    #[arg(long, default_value = "current")]
    spec: SpecName,
    /// Don't fail on this rule, and let the client carry on where the compositor can
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    allow: Vec<String>,
    /// Fail unless this rule was exercised
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    require: Vec<String>,
}

impl JudgeArgs {
    pub fn policy(&self) -> anyhow::Result<Policy> {
        let spec = match self.spec {
            SpecName::Current => Spec::Current,
            SpecName::Of2019 => Spec::Of2019,
            SpecName::Of2016 => Spec::Of2016,
        };
        let named =
            |ids: &[String]| ids.iter().map(|id| rules::named(id)).collect::<Result<_, _>>();
        Ok(Policy { spec, allow: named(&self.allow)?, require: named(&self.require)? })
    }
}
