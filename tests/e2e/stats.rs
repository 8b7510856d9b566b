//! `wsitrace stats`, against figures that are worked out another way.

use std::fs;

use serde_json::{Value, json};

use crate::support::Sandbox;

fn stats(sandbox: &Sandbox, trace: &str) -> Value {
    serde_json::from_str(&sandbox.wsitrace(&["stats", trace, "--json"]).exits(0).stdout).unwrap()
}

#[test]
fn a_recording_gives_the_figures_of_its_own_records() {
    let sandbox = Sandbox::new();
    let client =
        [env!("CARGO_BIN_EXE_wsitrace"), "client", "--frames", "300", "--present-mode", "mailbox"];
    sandbox.wsitrace(&[&["run", "-o", "t", "--"], &client[..]].concat()).exits(0);
    let shown = sandbox.wsitrace(&["show", "t", "--json"]).exits(0).stdout;
    let records: Vec<Value> =
        shown.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let named = |name: &'static str| records.iter().filter(move |record| record["name"] == name);
    let number = |value: &Value| value.as_u64().unwrap();

    let commit = |note: &Value| &records[number(&note["args"]["commit"]) as usize - 1];
    let to_screen =
        named("shown").map(|note| number(&note["t_ns"]) - number(&commit(note)["t_ns"]));
    let epoch = number(&records[0]["args"]["epoch_ns"]);
    let presents = named("vkQueuePresentKHR").filter(|record| record["kind"] == "call");
    let to_commit = presents.zip(named("commit").skip(1));
    let to_commit =
        to_commit.map(|(call, commit)| number(&commit["t_ns"]) + epoch - number(&call["at_ns"]));

    let stats = stats(&sandbox, "t");
    let surface = &stats["surfaces"][0];
    assert_eq!((&stats["records"], &surface["frames"]), (&json!(records.len()), &json!(300)));
    assert_eq!(surface["shown"], named("shown").count());
    assert_eq!(surface["discarded"], named("discarded").count());
    assert!(named("shown").count() > 0 && named("discarded").count() > 0);
    assert_eq!(surface["commit_to_screen"]["max_ns"], json!(to_screen.max()));
    assert_eq!(surface["present_to_commit"]["mean_ns"], to_commit.sum::<u64>() / 300);
    assert_eq!(stats["calls"]["vkQueuePresentKHR"]["count"], 300);
}

#[test]
fn a_log_gives_what_its_presentation_feedback_says() {
    let mut log = "[0.000]  -> xdg_wm_base@2.get_xdg_surface(new id xdg_surface@4, wl_surface@3)\n\
        [0.000]  -> xdg_surface@4.get_toplevel(new id xdg_toplevel@5)\n\
        [0.000]  -> xdg_toplevel@5.set_title(\"a\x07\u{202e}b\")\n"
        .to_owned();
    for frame in 0..11 {
        let (at, seen) = (frame * 20, frame * 20 + 5);
        let fate = if frame == 4 { "discarded()" } else { "presented(0, 0, 0, 0, 0, 0, 0)" };
        log += &format!(
            "[{at}.000]  -> wl_surface@3.attach(wl_buffer@8, 0, 0)\n\
             [{at}.000]  -> wp_presentation@7.feedback(wl_surface@3, new id wp_presentation_feedback@6)\n\
             [{at}.000]  -> wl_surface@3.commit()\n\
             [{seen}.000] wl_display@1.delete_id(6)\n\
             [{seen}.000] wp_presentation_feedback@6.{fate}\n\
             [{seen}.000]  -> wl_surface@3.commit()\n"
        );
    }
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), log).unwrap();
    let expected = r#"69 records in 205 ms

c1 wl_surface#3 "a\u{7}\u{202e}b"
  11 frames (50.0 a second): 10 shown (45.0 a second), 1 discarded
  ms                  count   median      95%      99%  longest
  frame time             10    20.00    20.00    20.00    20.00
  commit to screen       10     5.00     5.00     5.00     5.00
"#;
    assert_eq!(sandbox.wsitrace(&["stats", "log"]).exits(0).stdout, expected);
    let surface = stats(&sandbox, "log")["surfaces"][0].take();
    assert_eq!(
        (&surface["title"], &surface["present_to_commit"]),
        (&json!("a\x07\u{202e}b"), &Value::Null)
    );
}
