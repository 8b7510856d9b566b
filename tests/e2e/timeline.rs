//! The exported page, in a real browser.

use std::fs;

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::support::browser::Browser;

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");

fn page_of(sandbox: &Sandbox, trace: &str) -> Browser {
    sandbox.wsitrace(&["export", trace, "--format", "html", "-o", "page.html"]).exits(0);
    Browser::open(sandbox, &sandbox.path("page.html"))
}

/// The middle, on the screen, of the first patch of a colour of the legend in the lanes.
fn patch(browser: &mut Browser, colour: &str) -> [f64; 2] {
    let find = r##"((name) => {
        const canvas = document.querySelector("#canvas");
        const hex = getComputedStyle(canvas).getPropertyValue(name).match(/\w\w/g);
        const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const is = (pixel) => hex.every((part, at) => data[pixel * 4 + at] === parseInt(part, 16));
        let pixel = 0;
        while (pixel * 4 < data.length && !is(pixel)) pixel++;
        const { x, y } = canvas.getBoundingClientRect();
        return is(pixel) ? [x + (pixel % width) + 0.5, y + pixel / width + 6] : null;
    })"##;
    let found = browser.eval(&format!("{find}('--{colour}')"));
    serde_json::from_value(found).unwrap_or_else(|_| panic!("nothing is drawn as {colour}"))
}

#[test]
fn a_finding_a_frame_and_a_search_lead_to_their_records() {
    let sandbox = Sandbox::new();
    sandbox
        .wsitrace(&["run", "-o", "t", "--", WSITRACE, "client", "--specimen", "late-ack"])
        .exits(0);
    let report: Value =
        serde_json::from_str(&sandbox.wsitrace(&["check", "t", "--json"]).stdout).unwrap();
    let seq = report["findings"][0]["seq"].to_string();
    let mut browser = page_of(&sandbox, "t");

    let at_finding = |browser: &mut Browser| {
        let row = browser.text(".row.selected");
        row.starts_with(&format!("{seq}\n")) && row.contains("ack_configure")
    };
    assert!(at_finding(&mut browser));
    assert!(browser.text(".finding.selected").starts_with("late-window-change"));

    let shown = patch(&mut browser, "queued");
    browser.click_at(shown);
    let selected = browser.text(".row.selected");
    assert!(selected.contains(".commit() from lib"), "{selected}");
    let path = browser.text(".path");
    let stops: Vec<_> = path.lines().filter_map(|line| line.split('\t').next()).collect();
    assert_eq!(stops[..5], ["acquired", "presented", "committed", "applied", "shown"], "{path}");
    let state = browser.text(".state");
    assert!(state.contains("xdg_toplevel#") && state.contains("a FIFO present"), "{state}");
    browser.click(".stop");
    assert!(browser.text(".row.selected").contains("vkAcquireNextImageKHR(result"));

    browser.press("/");
    browser.call("Input.insertText", json!({ "text": "SET_TITLE wsitrace" }));
    browser.press("Enter");
    assert_eq!(browser.text("#matches"), "1 of 1 found");
    assert!(browser.text(".row.selected").contains("set_title"));

    browser.click(".finding button");
    assert!(at_finding(&mut browser));
    let spans = ["#fit", "#zoom-in", "#zoom-out"].map(|button| {
        browser.click(button);
        browser.text("#span")
    });
    assert!(spans[0] != spans[1] && spans[0] == spans[2], "{spans:?}");
    assert_eq!(browser.complaints, [] as [Value; 0]);
}

#[test]
fn a_title_and_a_file_name_stay_text() {
    let title = "</script><!--<script><img src=x onerror=alert(1)>&amp;";
    let log = include_str!("../../protocol-traces/logs/mesa22-vkcube-fifo.log");
    let (sandbox, name) = (Sandbox::new(), "<img src=y>.log");
    fs::write(sandbox.path(name), log.replace("vkcube", title)).unwrap();
    let mut browser = page_of(&sandbox, sandbox.path(name).to_str().unwrap());
    let remarks = browser.text("#findings");
    assert!(remarks.contains(&format!("\n{name}: skipped 1 line")), "{remarks}");
    browser.press("/");
    browser.call("Input.insertText", json!({ "text": "set_title" }));
    browser.press("Enter");
    assert!(
        browser.text("#details").contains(title) && browser.text(".row.selected").contains(title)
    );
    assert_eq!(browser.text("h1"), name);
    assert_eq!(browser.eval("document.querySelectorAll('img, script').length"), 2);
    // A log does not say when a frame was shown.
    patch(&mut browser, "held");
    assert_eq!(browser.complaints, [] as [Value; 0]);
}

/// Smoothness is shown by counting the work, since a loaded machine would fail any timing.
#[test]
fn drawing_a_hundred_thousand_records_takes_no_more_than_the_window_holds() {
    let sandbox = Sandbox::new();
    let client =
        [WSITRACE, "client", "--frames", "10000", "--size", "16x16", "--present-mode", "mailbox"];
    sandbox.wsitrace(&[&["run", "-o", "t", "--"], &client[..]].concat()).exits(0);
    let mut browser = page_of(&sandbox, "t");
    let facts = browser.text("#facts");
    let records = facts.split(" · ").find_map(|fact| fact.strip_suffix(" records")).unwrap();
    assert!(records.replace(',', "").parse::<u32>().unwrap() >= 100_000, "{facts}");
    assert!(facts.ends_with("10,000 frames"), "{facts}");

    browser.press("/");
    browser.call("Input.insertText", json!({ "text": "commit()" }));
    assert_eq!(browser.text("#matches"), "10,001 found");
    browser.press("Escape");
    let steps = browser.eval(
        r##"await (async () => {
            const [canvas, steps] = [document.querySelector("#canvas"), []];
            const context = canvas.getContext("2d");
            let boxes = 0;
            context.fillRect = (...box) => (boxes++, Object.getPrototypeOf(context).fillRect.apply(context, box));
            for (let step = 0; step < 60; step++) {
                const [before, start] = [boxes, performance.now()];
                canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: -60, clientX: 600, clientY: 200 }));
                await new Promise(requestAnimationFrame);
                steps.push([boxes - before, performance.now() - start]);
            }
            return steps;
        })()"##,
    );
    let mut steps: Vec<(u32, f64)> = serde_json::from_value(steps).unwrap();
    assert!(steps.iter().all(|(boxes, _)| (10..30_000).contains(boxes)), "{steps:?}");
    steps.sort_by(|one, other| one.1.total_cmp(&other.1));
    println!("a zoom step took {:.1} ms in the median, {:.1} ms at most", steps[30].1, steps[59].1);

    browser.eval("document.querySelector('#records').scrollTop = 1e9");
    browser.eval("await new Promise(requestAnimationFrame)");
    assert!(browser.text(".row:last-child").contains("ended("));
    assert!(browser.eval("document.querySelectorAll('*').length").as_u64() < Some(1000));
    assert_eq!(browser.complaints, [] as [Value; 0]);
}

#[test]
fn an_export_that_cannot_be_made_destroys_nothing() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), "[1.000]  -> wl_surface@3.commit()\n").unwrap();
    fs::write(sandbox.path("page"), "kept").unwrap();
    let export = |more: &[&str]| refusal(&sandbox, more);
    assert!(export(&["-o", "page", "--from", "2"]).contains("no record to export"));
    assert!(export(&["-o", "./log"]).contains("names the trace itself"));
    assert!(export(&["-o", "nowhere/page"]).contains("cannot write nowhere/page"));
    assert_eq!(fs::read_to_string(sandbox.path("page")).unwrap(), "kept");
}

/// The last line of an export that is refused. The lines before are remarks on the log.
fn refusal(sandbox: &Sandbox, options: &[&str]) -> String {
    let said = sandbox.wsitrace(&[&["export", "log"], options].concat()).exits(2).stderr;
    said.lines().last().unwrap().into()
}
