//! Stacks for a user who is not root, where Yama restricts `ptrace` as Ubuntu's default does.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::WSITRACE;

const NOBODY: u32 = 65534;

fn report(scope: &str, arguments: &[&str]) -> String {
    fs::write("/proc/sys/kernel/yama/ptrace_scope", scope).unwrap();
    let mut run = Command::new(WSITRACE);
    run.args(["run", "--backend", "headless", "-o", "/tmp/yama.wsitrace"]).args(arguments);
    let printed = run.uid(NOBODY).gid(NOBODY).output().unwrap().stderr;
    String::from_utf8(printed).unwrap()
}

#[test]
#[ignore = "runs in the guest"]
fn stacks_need_no_privileges_and_a_refusal_is_explained() {
    let hang = ["--timeout", "3", "--", "/run/bin/busybox", "sleep", "600"];
    let crash = ["--", WSITRACE, "client", "--specimen", "null-write"];
    for (scope, arguments, said) in [
        ("2", &hang[..], "no stacks: ptrace was refused"),
        ("1", &hang, "busybox+0x"),
        ("1", &crash, "hangs::null_write"),
    ] {
        let printed = report(scope, arguments);
        assert!(printed.contains(said), "{printed}");
    }
}
