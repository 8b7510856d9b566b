//! Runs wlcs against the module that cargo has built beside this test.

use std::path::PathBuf;
use std::process::Command;

use serde::Deserialize;

/// These expect errors of the rules in `ALLOWED`. The other tests make their windows and layer
/// surfaces by attaching a buffer before the first configure, so for them that has to be allowed.
const STRICT: &str = "XdgSurfaceStableTest.*buffer*_is_an_error:LayerSurfaceTest.*_is_an_error:*LayerSurfaceErrorsTest.*";
const ALLOWED: &str = "buffer-before-configure,layer-surface";

#[derive(Deserialize)]
struct Exceptions {
    exception: Vec<Exception>,
}

#[derive(Deserialize)]
struct Exception {
    reason: String,
    tests: Vec<String>,
}

fn runner() -> Option<PathBuf> {
    let found =
        Command::new("pkg-config").args(["--variable=test_runner", "wlcs"]).output().ok()?;
    Some(PathBuf::from(String::from_utf8(found.stdout).ok()?.trim())).filter(|path| path.is_file())
}

/// Fails unless every test that `filter` takes passes or is skipped, and `at_least` pass.
fn check(filter: &str, allow: &str, at_least: usize) {
    let Some(runner) = runner() else {
        assert!(std::env::var_os("CI").is_none(), "wlcs is not installed");
        return eprintln!("skipped: wlcs is not installed");
    };
    let module = std::env::current_exe().unwrap().with_file_name("libwsitrace_wlcs.so");
    let folder = tempfile::tempdir().unwrap();
    let mut wlcs = Command::new(runner);
    wlcs.arg(module).args(["--gtest_color=no", &format!("--gtest_filter={filter}")]);
    wlcs.env("WSITRACE_WLCS_ALLOW", allow).env("XDG_RUNTIME_DIR", folder.path());
    let output = wlcs.output().unwrap();

    let log = String::from_utf8_lossy(&output.stdout);
    let tests = Vec::from_iter(log.split("[ RUN      ] ").skip(1));
    let has = |mark: &'static str| move |test: &&&str| test.contains(mark);
    let passed = tests.iter().filter(has("[       OK ]")).count();
    let skipped = tests.iter().filter(has("[     SKIP ]")).count();
    let is_bad = |test: &&&str| !has("[       OK ]")(test) && !has("[     SKIP ]")(test);
    let failures = Vec::from_iter(tests.iter().filter(is_bad).copied());
    println!("{passed} passed, {skipped} skipped, {} failed", failures.len());
    assert!(
        output.status.success() && failures.is_empty(),
        "{}\n{}\n{}",
        output.status,
        failures.join("\n"),
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(passed >= at_least, "only {passed} tests passed; were the others skipped?");
}

#[test]
fn wlcs_passes_but_for_the_listed_exceptions() {
    let Exceptions { exception } = toml::from_str(include_str!("exceptions.toml")).unwrap();
    assert!(exception.iter().all(|exception| !exception.reason.is_empty()));
    let left_out = Vec::from_iter(exception.into_iter().flat_map(|exception| exception.tests));
    check(&format!("-{STRICT}:{}", left_out.join(":")), ALLOWED, 563);
}

#[test]
fn wlcs_gets_the_errors_that_it_expects_of_xdg_and_layer_surfaces() {
    check(STRICT, "", 22);
}
