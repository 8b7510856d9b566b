//! `wsitrace serve`

use std::path::PathBuf;

use wsitrace_compositor::BackendKind;
use wsitrace_tap::server::Notice;
use wsitrace_traces::note::Ending;

use super::options::{WsiArgs, shell_word};
use super::record::{Event, Live, RaisedLimit, RecordArgs};
use super::{Outcome, print, remark};
use crate::session::{HOST_VARIABLES, resolve_socket};

const EXAMPLES: &str = "\
Examples:
  wsitrace serve --socket wayland-test > test.env &
  (. ./test.env && gdb ./my-app)";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The socket's name in XDG_RUNTIME_DIR [default: a private path]
    #[arg(long, value_name = "NAME")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    wsi: WsiArgs,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let mut config = args.record.config(BackendKind::for_this_environment())?;
    config.wsi = args.wsi.wsi()?;
    config.socket = args.socket.as_deref().map(resolve_socket).transpose()?;
    let _limit = RaisedLimit::raise();
    let mut live = Live::start(&args.record, config, &mut args.record.guard())?;
    live.session.publish()?;
    print(|out| {
        for (name, value) in live.session.environment() {
            writeln!(out, "export {}={}", name.display(), shell_word(value))?;
        }
        Ok(writeln!(out, "unset {}", HOST_VARIABLES.join(" "))?)
    })?;
    remark("recording; Ctrl+C ends it");
    while let Some(Event::Server(Notice::AskedToClose)) = live.wait(None) {}
    live.session.remote().note_running_calls();
    let judged = live.finish(Ending::Interrupted, |_| Ok(()))?;
    Ok(Outcome::failed_if(judged.report.has_failed()))
}
