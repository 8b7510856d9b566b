//! The README and the manual say what the product does.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Finished, Sandbox, finish};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");

fn repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(repo(path)).unwrap()
}

/// The lines of each of the README's code blocks in this language.
fn blocks(language: &str) -> Vec<Vec<String>> {
    let readme = read("README.md");
    let fenced = readme.split("```").skip(1).step_by(2).map(str::lines);
    let chosen = fenced.filter_map(|mut lines| (lines.next()? == language).then_some(lines));
    chosen.map(|lines| lines.map(String::from).collect()).collect()
}

/// Runs a line as a reader would, in a checkout and with `wsitrace` installed.
fn type_in(sandbox: &Sandbox, line: &str) -> Finished {
    let _ = symlink(repo("assets"), sandbox.path("assets"));
    let folder = Path::new(WSITRACE).parent().unwrap().display();
    let mut shell = sandbox.program("sh");
    shell.env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()));
    finish(shell.args(["-c", line]))
}

#[test]
fn the_readmes_commands_work() {
    let sandbox = Sandbox::new();
    let lines = blocks("sh").concat();
    let (ours, others): (Vec<_>, Vec<_>) = lines.iter().partition(|it| it.starts_with("wsitrace"));
    // The first has a test below, the second is what runs this, and tests/install has the third.
    let others = Vec::from_iter(others.iter().map(|it| it.split(" #").next().unwrap().trim()));
    assert_eq!(others, ["./dev demo", "./dev test", "cargo install --locked --path ."]);
    assert!(ours.len() >= 5);
    for line in ours {
        type_in(&sandbox, line).exits(0);
    }
}

#[test]
fn the_demo_prints_one_frame_and_the_verdicts() {
    let sandbox = Sandbox::new();
    let mut demo = Command::new(repo("dev"));
    demo.arg("demo").env("WSITRACE", WSITRACE).env("CARGO_TARGET_DIR", sandbox.path(""));
    let printed = finish(&mut demo).exits(0).stdout;
    for once in ["call vkQueuePresentKHR", ".attach(", "present-commits (60)", "0 failed"] {
        assert_eq!(printed.matches(once).count(), 1, "{once}:\n{printed}");
    }
}

#[test]
fn the_readmes_findings_are_what_is_printed() {
    let without_numbers = |text: &str| {
        let words = text.replace(|it: char| it.is_ascii_digit() || "+.".contains(it), "");
        Vec::from_iter(words.split_whitespace()).join(" ")
    };
    let examples = blocks("console");
    assert_eq!(examples.len(), 2, "one shows a pasted error, and one a run");
    for shown in examples {
        let finished = type_in(&Sandbox::new(), shown[0].strip_prefix("$ ").unwrap()).exits(1);
        let report = finished.stdout + &finished.stderr;
        for line in &shown[1..] {
            assert!(without_numbers(&report).contains(&without_numbers(line)), "{line}\n{report}");
        }
    }
}

#[test]
fn the_page_of_rules_is_the_codes() {
    let list = Sandbox::new().wsitrace(&["rules", "--markdown"]).exits(0).stdout;
    let page = read("docs/rules.md");
    assert!(page == list, "run: cargo run -- rules --markdown > docs/rules.md");
}

#[test]
fn every_page_is_in_the_readme_and_every_link_leads_somewhere() {
    let pages = fs::read_dir(repo("docs")).unwrap().map(|page| page.unwrap().file_name());
    let pages = Vec::from_iter(pages.map(|name| format!("docs/{}", name.display())));
    let readme = read("README.md");
    for page in pages.iter().filter(|page| page.ends_with(".md")).chain([&"README.md".into()]) {
        assert!(page == "README.md" || readme.contains(&format!("({page})")), "{page}");
        let text = read(page);
        let prose = text.split("```").step_by(2);
        for after in prose.flat_map(|prose| prose.split("](").skip(1)) {
            let target = after.split([')', '#']).next().unwrap();
            let is_local = !target.is_empty() && !target.contains("://");
            assert!(!is_local || repo(page).with_file_name(target).exists(), "{page}: {target}");
        }
    }
}
