//! `--drm-shim`. The tests with real drivers need a sid root, and run with `--ignored`.

use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::F_DUPFD;
use serde_json::{Value, json};

use crate::support::{Finished, Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const IN_SID: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/in-sid");
const PACKAGES: [&str; 2] = ["mesa-drm-shim", "xwayland"];

/// What Mesa's WSI gets wrong, on every driver. docs/drivers.md explains each.
const MESA_FAILS: [(&str, &[&str]); 4] = [
    ("wayland/immediate/lost-connection", &["call-returns"]),
    ("wayland/mailbox/lost-connection", &["call-returns"]),
    ("wayland/old-compositor/fifo/hidden", &["call-returns"]),
    ("wayland/surface/second-surface", &["window-in-use", "duplicate-extension"]),
];

/// Runs wsitrace in the sid root, as a user with no rights.
fn in_sid(sandbox: &Sandbox, args: &str) -> Finished {
    fs::set_permissions(sandbox.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    if !sandbox.path("wsitrace").exists() {
        fs::copy(WSITRACE, sandbox.path("wsitrace")).unwrap();
    }
    let mut command = sandbox.program(IN_SID);
    command.args(PACKAGES).args(["--", "setpriv", "--reuid=65534", "--regid=65534"]);
    command.args(["--clear-groups", "--reset-env", "env", "XDG_CACHE_HOME=.", "./wsitrace"]);
    finish(command.args(args.split(' ')))
}

fn parse(finished: &Finished) -> Value {
    serde_json::from_str(&finished.stdout).expect(&finished.stderr)
}

fn whole_suite(driver: &str, device: &str) {
    let options = "--json --stall-limit 20 --timeout 180 wayland/ xcb/ xlib/";
    let results = parse(&in_sid(&Sandbox::new(), &format!("suite --drm-shim {driver} {options}")));
    assert!(results["drm_shim"].as_str().unwrap().contains("no pixel is drawn"));
    let scenarios = results["scenarios"].as_array().unwrap();
    assert!(scenarios.len() >= 86);
    for scenario in scenarios {
        let name = scenario["name"].as_str().unwrap();
        let (verdict, failed) = match MESA_FAILS.iter().find(|(known, _)| *known == name) {
            Some((_, rules)) => ("fail", *rules),
            None if scenario["reason"] == "the driver has no present scaling" => continue,
            None => ("pass", &[][..]),
        };
        let found = ["verdict", "failed", "warned", "unfinished"].map(|key| &scenario[key]);
        assert_eq!(json!(found), json!([verdict, failed, [], false]), "{scenario}");
        assert!(scenario["device"].as_str().unwrap().contains(device), "{scenario}");
    }
    let rules = results["rules"].as_array().unwrap();
    let verdict = |rule| &rules.iter().find(|it| it["rule"] == rule).unwrap()["verdict"];
    assert_eq!([verdict("sync-points"), verdict("buffer-held")], ["pass", "not-exercised"]);
}

#[test]
#[ignore = "needs a sid root"]
fn radv_runs_the_suite() {
    whole_suite("radv", "RADV");
}

#[test]
#[ignore = "needs a sid root"]
fn nvk_runs_the_suite() {
    whole_suite("nvk", "NVK");
}

#[test]
#[ignore = "needs a sid root"]
fn turnip_runs_the_suite() {
    whole_suite("turnip", "Turnip");
}

#[test]
#[ignore = "needs a sid root"]
fn honeykrisp_runs_the_suite() {
    whole_suite("honeykrisp", "Apple");
}

#[test]
#[ignore = "needs a sid root"]
fn radv_draws_into_tiled_buffers_and_waits_for_delayed_release_points() {
    let sandbox = Sandbox::new();
    let script = "[[step]]\nafter_ms = 0\naction = \"delay_release\"\nms = 100\n";
    fs::write(sandbox.path("slow.toml"), script).unwrap();
    let run = "run --drm-shim radv --script slow.toml --check-buffers --stall-limit 60 -o trace";
    let cube = "vkcube --wsi wayland --c 12 --present_mode 1";
    let said = in_sid(&sandbox, &format!("{run} -- {cube}")).exits(0).stderr;
    assert!(said.contains("was simulated") && said.contains("sync-points (12)"), "{said}");
    let report = parse(&in_sid(&sandbox, "check --json trace"));
    let mut rules = report["rules"].as_array().unwrap().iter();
    let held = rules.find(|rule| rule["rule"] == "buffer-held").unwrap();
    assert!(held["reason"].as_str().unwrap().contains("no pixel is drawn"), "{held}");

    let shown = in_sid(&sandbox, "show --json trace").stdout;
    let records =
        Vec::from_iter(shown.lines().map(|it| serde_json::from_str::<Value>(it).unwrap()));
    assert_eq!(records[0]["args"]["drm_shim"], "radv");
    let amd =
        |it: &Value| it["name"] == "add" && it["args"]["modifier_hi"].as_u64() >= Some(2 << 24);
    assert!(records.iter().any(amd));
    let (mut in_use, mut reuses) = (std::collections::HashMap::new(), 0);
    for record in &records {
        let (buffer, t_ns) = (&record["args"]["buffer"], record["t_ns"].as_u64().unwrap());
        let id = buffer.as_u64().or(buffer["id"].as_u64());
        if record["name"] == "released" {
            let attached_ns: u64 = in_use.insert(id, None).flatten().unwrap();
            assert!(t_ns - attached_ns >= 100_000_000, "{record}");
        } else if record["name"] == "attach" {
            let before = in_use.insert(id, Some(t_ns));
            assert_eq!(before.flatten(), None, "{record}");
            reuses += usize::from(before.is_some());
        }
    }
    assert!(reuses >= 6, "{reuses}");
}

#[test]
#[ignore = "needs a sid root"]
fn radv_lets_sync_points_catch_its_fault() {
    let args = "suite --drm-shim radv --self-check --json sync-points buffer-held";
    let faults = &parse(&in_sid(&Sandbox::new(), args).exits(0))["faults"];
    let verdicts = [0, 1].map(|index| [&faults[index]["fault"], &faults[index]["verdict"]]);
    assert_eq!(verdicts, [["write-held-buffer", "skip"], ["no-acquire-point", "pass"]]);
}

/// Xwayland does this to compile a keymap, while Mesa's threads write their cache.
fn fork_beside_a_busy_thread() {
    let (pipe, _writer) = std::io::pipe().unwrap();
    let fd = pipe.as_raw_fd();
    std::thread::spawn(move || {
        loop {
            drop(pipe.try_clone());
        }
    });
    let tidy = move || {
        // SAFETY: these only make system calls, on the child's own descriptors.
        unsafe {
            let copies = [libc::dup(fd), libc::fcntl(fd, F_DUPFD, 0), fcntl64(fd, F_DUPFD, 0)];
            let closed = copies.map(|copy| libc::close(copy));
            (closed == [0; 3]).then_some(()).ok_or_else(std::io::Error::last_os_error)
        }
    };
    let mut child = Command::new("true");
    // SAFETY: see above.
    unsafe { child.pre_exec(tidy) };
    for _ in 0..300 {
        let status = child.status().unwrap();
        assert!(status.success(), "{status}");
    }
    println!("every child ran");
}

unsafe extern "C" {
    fn fcntl64(fd: libc::c_int, command: libc::c_int, ...) -> libc::c_int;
}

#[test]
#[ignore = "needs a sid root"]
fn radv_lets_a_program_with_threads_fork() {
    if std::env::var_os("WSITRACE_TEST_FORKS").is_some() {
        return fork_beside_a_busy_thread();
    }
    let sandbox = Sandbox::new();
    fs::copy(std::env::current_exe().unwrap(), sandbox.path("test")).unwrap();
    let name = std::thread::current().name().unwrap().to_owned();
    let program = "env WSITRACE_TEST_FORKS=1 timeout 60 ./test --ignored --nocapture --exact";
    let ran = in_sid(&sandbox, &format!("run --drm-shim radv -o trace -- {program} {name}"));
    assert!(ran.stdout.contains("every child ran"), "{}{}", ran.stdout, ran.stderr);
}

#[test]
fn what_is_missing_or_cannot_work_is_refused() {
    let sandbox = Sandbox::new();
    let run = |args: &[&str]| {
        let mut command =
            sandbox.command(&[&["run", "--drm-shim"], args, &["--", "true"]].concat());
        finish(
            command
                .env("VK_DRIVER_FILES", sandbox.path(""))
                .env("LD_LIBRARY_PATH", sandbox.path("")),
        )
    };
    run(&["radv", "--backend", "nested"]).refuses("needs --backend headless");
    assert!(run(&["nvidia"]).exits(2).stderr.contains("radv, nvk, turnip, honeykrisp"));
    // Which of the two depends on whether this machine has the shim.
    let said = run(&["radv"]).exits(2).stderr;
    assert!(said.contains("install mesa-drm-shim") || said.contains("unset it"), "{said}");

    fs::write(sandbox.path("radeon_icd.json"), "{}").unwrap();
    fs::copy("/bin/sh", sandbox.path("libamdgpu_noop_drm_shim.so")).unwrap();
    run(&["RADV"]).refuses("radeon_icd.json does not start on");
}
