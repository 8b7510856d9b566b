//! `wsitrace completions`, and the man pages. Both come from the definition of the command line.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Outcome, print};

const EXAMPLES: &str = "\
Examples:
  source <(wsitrace completions bash)
  wsitrace completions fish > ~/.config/fish/completions/wsitrace.fish";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct CompletionsArgs {
    /// The shell that will read it
    #[arg(ignore_case = true)]
    shell: Shell,
}

#[derive(clap::Args)]
pub struct PagesArgs {
    folder: PathBuf,
}

pub fn completions(args: CompletionsArgs) -> Result<Outcome> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "wsitrace", &mut script);
    print(|out| Ok(out.write_all(&script)?)).map(|()| Outcome::Clean)
}

pub fn pages(PagesArgs { folder }: PagesArgs) -> Result<Outcome> {
    clap_mangen::generate_to(Cli::command(), &folder)
        .with_context(|| format!("cannot write into {}", folder.display()))?;
    Ok(Outcome::Clean)
}
