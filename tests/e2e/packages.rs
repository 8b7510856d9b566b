//! The .deb and the tarball, made from the binary under test.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::support::{Sandbox, finish};

fn output(command: &mut Command) -> String {
    finish(command).exits(0).stdout
}

fn script(name: &str) -> Command {
    Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join(name))
}

fn works_when_unpacked(prefix: &Path, zsh: &str) {
    output(script("tests/as-stranger").arg(prefix.join("bin/wsitrace")));
    let page = output(Command::new("zcat").arg(prefix.join("share/man/man1/wsitrace-run.1.gz")));
    assert!(page.contains(r"\-\-x11") && page.contains("Xwayland"), "{page}");
    assert!(prefix.join("share/man/man1/wsitrace.1.gz").is_file());
    assert!(prefix.join("share/wsitrace/scripts/hide.toml").is_file());
    assert!(prefix.join(format!("share/zsh/{zsh}/_wsitrace")).is_file());
    assert!(prefix.join("share/fish/vendor_completions.d/wsitrace.fish").is_file());
    let complete = r#". "$0"; COMP_WORDS=(wsitrace run --ag) COMP_CWORD=2
        _wsitrace wsitrace --ag run; echo "${COMPREPLY[@]}""#;
    let completions = prefix.join("share/bash-completion/completions/wsitrace");
    assert_eq!(output(Command::new("bash").args(["-c", complete]).arg(completions)), "--against\n");
}

#[test]
fn both_packages_work_for_an_ordinary_user() {
    let sandbox = Sandbox::new();
    fs::set_permissions(sandbox.path(""), Permissions::from_mode(0o755)).unwrap();
    let made = output(
        script("packaging/build")
            .arg(env!("CARGO_BIN_EXE_wsitrace"))
            .arg(sandbox.path("the packages")),
    );
    let [tarball, deb] = Vec::from_iter(made.lines())[..] else { panic!("{made}") };

    let unpacked = sandbox.path("from the tarball");
    fs::create_dir(&unpacked).unwrap();
    output(Command::new("tar").args(["--strip-components=1", "-xf", tarball, "-C"]).arg(&unpacked));
    works_when_unpacked(&unpacked, "site-functions");

    output(Command::new("dpkg-deb").args(["--extract", deb]).arg(sandbox.path("from the deb")));
    works_when_unpacked(&sandbox.path("from the deb/usr"), "vendor-completions");
    let depends = output(Command::new("dpkg-deb").args(["--field", deb, "Depends"]));
    assert!(depends.contains("libxkbcommon0") && depends.contains("libvulkan1"), "{depends}");
}
