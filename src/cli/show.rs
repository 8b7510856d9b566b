//! `wsitrace show`

use std::path::PathBuf;

use wsitrace_traces::filter::Filter;
use wsitrace_traces::json;
use wsitrace_traces::note::Note;
use wsitrace_traces::record::Body;
use wsitrace_traces::text::Line;

use super::{Outcome, open, print, remark};

const EXAMPLES: &str = "\
Examples:
  wsitrace show app.wsitrace wl_surface vkQueuePresentKHR
  wsitrace show app.wsitrace 'xdg_*.configure' --client 2
  wsitrace show app.wsitrace wl_surface --sender 'libSDL*'
  wsitrace show app.wsitrace --object 17 --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace or a WAYLAND_DEBUG log; - is standard input
    trace: PathBuf,
    /// An interface, a message, a function, or interface[#ID].message; * stands for any text
    filter: Vec<String>,
    /// Only this client
    #[arg(long, value_name = "N")]
    client: Vec<u32>,
    /// Only messages to objects of this interface
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// Only messages, calls or notes of this name
    #[arg(long, value_name = "NAME")]
    message: Vec<String>,
    /// Only messages that are addressed to this id or mention it
    #[arg(long, value_name = "ID")]
    object: Vec<u32>,
    /// Only records of this kind
    #[arg(long, value_parser = ["request", "event", "call", "return", "compositor"])]
    kind: Vec<String>,
    /// Only requests from this library, function, thread, or party (app, driver or layer)
    #[arg(long, value_name = "NAME")]
    sender: Vec<String>,
    /// Start at this record
    #[arg(long, value_name = "SEQ", default_value_t = 0, hide_default_value = true)]
    from: u64,
    /// End with this record
    #[arg(long, value_name = "SEQ")]
    to: Option<u64>,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let source = open(&args.trace)?;
    let filter = Filter {
        patterns: args.filter,
        clients: args.client,
        interfaces: args.interface,
        names: args.message,
        objects: args.object,
        kinds: args.kind,
        senders: args.sender,
    };
    print(|out| {
        let (mut matched, mut unfinished) = (false, !source.is_log()?);
        for record in source.records()? {
            let record = record?;
            if args.to.is_some_and(|last| record.seq > last) {
                return Ok(());
            }
            unfinished &= !matches!(record.body, Body::Note(Note::Ended { .. }));
            if record.seq >= args.from && filter.matches(&record) {
                matched = true;
                match args.json {
                    true => writeln!(out, "{}", json::record(&record))?,
                    false => writeln!(out, "{:#}", Line(&record))?,
                }
                if let Some(stacks) = record.stacks().filter(|_| !args.json) {
                    write!(out, "{}", stacks.text(true, 8))?;
                }
            }
        }
        out.flush()?;
        if !matched {
            remark("no record matches");
        }
        if unfinished {
            remark("the trace was cut: it ends before its recording did");
        }
        Ok(())
    })?;
    Ok(Outcome::Clean)
}
