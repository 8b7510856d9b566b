//! The command line's manners, and bad input.

use std::fs;
use std::process::Stdio;

use crate::support::{Finished, Sandbox, finish};

const SAMPLE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/protocol-traces/samples/version-1.wsitrace");

#[test]
fn a_missing_trace_is_named() {
    let sandbox = Sandbox::new();
    let missing = sandbox.path("gone.wsitrace");
    sandbox.wsitrace(&["show", missing.to_str().unwrap()]).refuses("gone.wsitrace: No such file");
}

#[test]
fn each_commands_help_has_examples() {
    let sandbox = Sandbox::new();
    let help = sandbox.wsitrace(&["--help"]).exits(0).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let listed = listed.take_while(|line| !line.is_empty()).filter(|it| !it.starts_with("   "));
    let commands = Vec::from_iter(listed.filter_map(|line| line.split_whitespace().next()));
    assert!(commands.len() > 10 && help.contains("Examples:"), "{help}");
    for command in commands.into_iter().filter(|command| *command != "help") {
        let help = sandbox.wsitrace(&[command, "--help"]).exits(0).stdout;
        let examples = help.split_once("Example").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&format!("wsitrace {command}")), "{help}");
    }
    let version = sandbox.wsitrace(&["--version"]).exits(0).stdout;
    assert_eq!(version, concat!("wsitrace ", env!("CARGO_PKG_VERSION"), "\n"));
    sandbox.wsitrace(&["chek"]).exits(2);
}

#[test]
fn colour_is_only_for_a_terminal_and_never_with_no_color() {
    let sandbox = Sandbox::new();
    for command in ["check", "show"] {
        let is_coloured = |on_terminal: bool, no_color: &str| {
            let line = format!("\"$WSITRACE\" {command} \"$SAMPLE\"");
            let line = if on_terminal { line } else { format!("{line} | cat") };
            // script(1) gives its command a terminal.
            let mut script = std::process::Command::new("script");
            script.args(["-qc", &line]).arg(sandbox.path("typescript")).stdin(Stdio::null());
            script.env_clear().env("PATH", "/usr/bin:/bin").env("TERM", "xterm");
            script.env("WSITRACE", env!("CARGO_BIN_EXE_wsitrace")).env("SAMPLE", SAMPLE);
            let printed = finish(script.env("NO_COLOR", no_color)).stdout;
            assert!(printed.contains("present"), "{printed}");
            printed.contains('\x1b')
        };
        let cases = [(true, ""), (true, "1"), (false, "")];
        assert_eq!(cases.map(|(terminal, no)| is_coloured(terminal, no)), [true, false, false]);
    }
}

#[test]
fn a_closed_pipe_is_quiet_and_changes_no_verdict() {
    let sandbox = Sandbox::new();
    for args in [
        &["show", SAMPLE][..],
        &["show", "--json", SAMPLE],
        &["check", SAMPLE],
        &["stats", SAMPLE],
        &["diff", SAMPLE, SAMPLE],
        &["rules"],
        &["suite", "--list"],
        &["completions", "bash"],
    ] {
        let (open, closed) = (sandbox.wsitrace(args), std::io::pipe().unwrap().1);
        let Finished { status, stderr, .. } = finish(sandbox.command(args).stdout(closed));
        assert_eq!((status, stderr), (open.status, open.stderr), "{args:?}");
    }
}

#[test]
fn output_that_cannot_be_written_is_an_error() {
    let full = fs::File::create("/dev/full").unwrap();
    finish(Sandbox::new().command(&["check", SAMPLE]).stdout(full)).refuses("No space left");
}
