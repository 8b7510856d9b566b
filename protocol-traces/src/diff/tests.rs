use std::io::Write;

use super::{Detail, Diff, Form, Options, Side, Theme, compare};
use crate::decode_text::tests::variants;
use crate::source::Source;

const MESA_22: &str = include_str!("../../logs/mesa22-vkcube-fifo.log");
const MESA_26: &str = include_str!("../../logs/mesa26-vkcube-fifo.log");
const SERVER: &str = include_str!("../../logs/weston16-server-side.log");
/// Users keep goldens, so this one must stay as it is for as long as version 1 is read.
const VERSION_1: &str = include_str!("../../samples/version-1.golden");

fn source(bytes: impl AsRef<[u8]>) -> Source {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    Source::from_file("file".into(), file)
}

fn golden(log: &str, options: &Options) -> String {
    Form::of(&source(log), options).unwrap().to_string()
}

fn try_diff(one: impl AsRef<[u8]>, other: &str, options: &Options) -> Result<Diff, String> {
    let side = |bytes: &[u8]| Side::of(source(bytes)).map_err(|error| error.to_string());
    let sides = [side(one.as_ref())?, side(other.as_bytes())?];
    compare(sides.each_ref(), options).map_err(|error| error.to_string())
}

fn same(one: &str, other: &str, options: &Options) -> bool {
    try_diff(one, other, options).unwrap().is_equal()
}

fn with(detail: Detail) -> Options {
    Options { detail, ..Options::default() }
}

fn ignoring(pattern: &str) -> Options {
    Options { ignore: vec![pattern.into()], ..Options::default() }
}

/// A client's log of these requests, after it has made surfaces 3 and 4.
fn log(requests: &str) -> String {
    let opening = "wl_display@1.get_registry(new id wl_registry@2);\
        wl_registry@2.bind(1, \"wl_compositor\", 4, new id [unknown]@5);\
        wl_compositor@5.create_surface(new id wl_surface@3);\
        wl_compositor@5.create_surface(new id wl_surface@4);";
    let all = format!("{opening}{requests}");
    all.split_terminator(';').map(|request| format!("[1.000]  -> {request}\n")).collect()
}

fn frame(surface: u32, side: u32) -> String {
    format!("wl_surface@{surface}.damage(0, 0, {side}, {side});wl_surface@{surface}.commit();")
}

#[test]
fn a_version_1_golden_is_written_and_read_as_ever() {
    assert_eq!(golden(MESA_26, &Options::default()), VERSION_1);
    assert!(same(VERSION_1, MESA_26, &Options::default()));
    assert!(!same(VERSION_1, MESA_22, &Options::default()));
}

#[test]
fn a_second_commit_may_begin_at_any_frame() {
    let (mut earlier, mut commits) = (String::new(), 0);
    for line in MESA_26.lines() {
        let request = |text: &str| format!("[05:58:20.500000]  -> {text}\n");
        if commits == 3 && line.contains(".feedback(") {
            earlier += &request("wp_commit_timer_v1#25.set_timestamp(0, 1, 2)");
        }
        earlier += &format!("{line}\n");
        commits += usize::from(line.contains(".commit()"));
        if commits == 4 && line.contains(".commit()") {
            earlier +=
                &(request("wp_fifo_v1#23.wait_barrier()") + &request("wl_surface#3.commit()"));
        }
    }
    assert!(same(MESA_26, &earlier, &Options::default()));
    assert!(!same(MESA_26, &earlier, &with(Detail::Counts)));
}

#[test]
fn ids_times_and_the_side_that_logged_do_not_count() {
    let other = MESA_22.replace("wl_surface@5", "wl_surface@50").replace("[241", "[7");
    let other = other.replace("ack_configure(1)", "ack_configure(77)").replace("fd 5", "fd 50");
    assert!(same(MESA_22, &other, &Options::default()));
    assert!(!same(MESA_22, &other, &with(Detail::Exact)));
    assert!(same(MESA_22, MESA_22, &with(Detail::Exact)));
    // That run had another size, and its server never read what the client queued last.
    let server = SERVER.replace("1024, 640, 4096", "500, 500, 2048").replace("2621440", "1024000");
    let server = server.replace("configure(1024, 640", "configure(0, 0");
    assert!(same(MESA_26, &server, &ignoring("destroy")));
}

#[test]
fn repeats_count_only_when_asked() {
    let scaled = format!("wl_surface@3.set_buffer_scale(1);{}", frame(3, 8));
    let blinking = frame(3, 8).repeat(3) + &frame(3, 2);
    for unit in [frame(3, 8), scaled, blinking] {
        let [one, few, many] = [1, 2, 40].map(|times| log(&unit.repeat(times)));
        assert!(same(&one, &many, &Options::default()) && same(&few, &many, &Options::default()));
        let counted = golden(&many, &with(Detail::Counts));
        assert!(counted.contains("40 times") && counted.lines().count() < 24, "{counted}");
        assert!(same(&counted, &many, &Options::default()));
        assert!(!same(&counted, &log(&unit.repeat(41)), &Options::default()));
    }
}

#[test]
fn any_request_to_a_window_that_is_dropped_doubled_or_swapped_shows() {
    let lines: Vec<_> = MESA_22.lines().collect();
    let to_window =
        |line: &str| line.contains("-> wl_surface@") || line.contains("-> xdg_surface@");
    let requests: Vec<_> = (0..lines.len()).filter(|&index| to_window(lines[index])).collect();
    assert_eq!(requests.len(), 53);
    let clean = golden(MESA_22, &Options::default());
    for pair in requests.windows(2) {
        let mut edits = [lines.clone(), lines.clone(), lines.clone()];
        edits[0].remove(pair[0]);
        edits[1].insert(pair[0], lines[pair[0]]);
        edits[2].swap(pair[0], pair[1]);
        for (kind, edit) in edits.iter().enumerate() {
            let form = golden(&edit.join("\n"), &Options::default());
            assert!(form != clean, "edit {kind} of line {}", pair[0] + 1);
        }
    }
}

#[test]
fn what_answers_an_event_may_come_between_any_two_frames() {
    let (draw, ask) = (frame(3, 8), "wl_surface@3.frame(new id wl_callback@9);");
    let scale = |to| format!("wl_surface@3.set_buffer_scale({to});");
    let (again, other) = (scale(2), scale(3));
    let of = |steps: &[&str]| log(&format!("{again}{draw}{}", steps.concat()));
    let is_like_first = |steps| same(&of(&[ask, &draw]), &of(steps), &Options::default());
    let cut_short = "wl_surface@3.damage(0, 0, 8, 8);";
    let alike: [&[&str]; 3] =
        [&[&draw, ask, &draw, ask], &[&draw, &again, ask, &draw], &[ask, &draw, cut_short]];
    assert_eq!(alike.map(is_like_first), [true; 3]);
    let unlike: [&[&str]; 3] =
        [&[&draw], &[&other, ask, &draw], &[ask, &draw, cut_short, "wl_surface@3.destroy();"]];
    assert_eq!(unlike.map(is_like_first), [false; 3]);
}

#[test]
fn the_cursor_theme_does_not_count_but_an_older_golden_that_has_it_matches() {
    let with_cursor = |side: u32| {
        log(&format!(
            "{}wl_shm@6.create_pool(new id wl_shm_pool@7, fd 5, {side});wl_shm_pool@7.resize(9{side});\
             wl_shm_pool@7.create_buffer(new id wl_buffer@8, 0, {side}, {side}, 96, 0);\
             wl_surface@4.attach(wl_buffer@8, 0, 0);{}wl_pointer@9.set_cursor(1, wl_surface@4, {side}, 1);",
            frame(3, 8),
            frame(4, side)
        ))
    };
    let options = Options::default();
    assert_eq!(golden(&with_cursor(24), &options), golden(&log(&frame(3, 8)), &options));
    let older =
        Form::of_source(&source(with_cursor(24)), &options, Theme::Kept).unwrap().to_string();
    assert!(older.contains("wl_buffer[24x24") && same(&older, &with_cursor(24), &options));
    let on_a_window = |side| with_cursor(side).replace("@4.attach", "@3.attach");
    assert!(golden(&on_a_window(24), &options).contains("wl_shm_pool.resize"));
}

#[test]
fn an_exact_golden_leaves_out_its_notes_beside_a_log() {
    let exact = golden(MESA_22, &with(Detail::Exact));
    let of_a_trace = exact.replace("--ignore vk*\n--ignore compositor\n", "");
    assert_ne!(exact, of_a_trace);
    let noted = of_a_trace + "  c0 compositor ended(reason: finished)\n";
    assert!(same(&noted, MESA_22, &Options::default()));
}

#[test]
fn one_leaked_buffer_shows() {
    let leaky = MESA_22.replace("-> wl_buffer@17.destroy()", "");
    assert!(!same(MESA_22, &leaky, &Options::default()));
}

#[test]
fn windows_may_interleave_but_a_subsurface_keeps_its_place() {
    let (one, other) = (frame(3, 8), frame(4, 9));
    let [forth, back] = [format!("{one}{other}"), format!("{other}{one}")];
    assert!(same(&log(&forth), &log(&back), &Options::default()));
    let join =
        "wl_subcompositor@6.get_subsurface(new id wl_subsurface@7, wl_surface@4, wl_surface@3);";
    let [forth, back] = [forth, back].map(|frames| log(&format!("{join}{frames}")));
    assert!(!same(&forth, &back, &Options::default()));
    assert!(golden(&forth, &Options::default()).contains("wl_surface[child 1].commit()"));
}

#[test]
fn an_ack_counts_unless_it_leaves_the_size_as_it_was() {
    let opening = log("wl_registry@2.bind(2, \"xdg_wm_base\", 1, new id [unknown]@6);\
        xdg_wm_base@6.get_xdg_surface(new id xdg_surface@7, wl_surface@3);\
        xdg_surface@7.get_toplevel(new id xdg_toplevel@8);");
    let handshake = |side: u32, sent: u32, acked: u32| {
        format!(
            "[1.000] xdg_toplevel@8.configure({side}, {side}, array[4])\n\
             [1.000] xdg_surface@7.configure({sent})\n\
             [1.000]  -> xdg_surface@7.ack_configure({acked})\n"
        )
    };
    let acks = |later: String| {
        let form = golden(&format!("{opening}{}{later}", handshake(64, 1, 1)), &Options::default());
        form.matches("ack_configure").count()
    };
    let request = |text: &str| format!("[1.000]  -> wl_surface@3.{text}\n");
    let (commit, unmap) = (request("commit()"), request("attach(nil, 0, 0)"));
    assert_eq!(acks(format!("{commit}{}", handshake(64, 2, 2))), 1, "lost focus");
    assert_eq!(acks(format!("{commit}{}", handshake(80, 2, 2))), 2, "resized");
    assert_eq!(acks(format!("{commit}{}", handshake(64, 2, 1))), 2, "a wrong serial");
    assert_eq!(acks(format!("{unmap}{commit}{}", handshake(64, 2, 2))), 2, "mapped again");
}

#[test]
fn a_change_is_shown_in_its_own_window_with_its_records() {
    let [before, after] = [1, 9].map(|side| log(&(frame(3, side) + &frame(4, 5) + &frame(4, 6))));
    let diff = try_diff(&before, &after, &Options::default()).unwrap();
    let text = diff.to_string();
    let changed: Vec<_> = text.lines().skip(2).filter(|it| !it.starts_with(' ')).collect();
    let expected = [
        "@@ -3 +3 @@ client > window > frames",
        "- 5          wl_surface[window].damage(x: 0, y: 0, width: 1, height: 1)",
        "+   5        wl_surface[window].damage(x: 0, y: 0, width: 9, height: 9)",
    ];
    assert_eq!(changed, expected, "{text}");
}

#[test]
fn filters_narrow_traces_and_goldens_alike() {
    let renamed = MESA_22.replace("\"vkcube\"", "\"60 fps\"");
    let only = |pattern: &str| Options { only: vec![pattern.into()], ..Options::default() };
    for clean in [MESA_22.into(), golden(MESA_22, &Options::default())] {
        assert!(!same(&clean, &renamed, &Options::default()));
        assert!(same(&clean, &renamed, &ignoring("set_title")));
        assert!(same(&clean, &renamed, &only("wl_surface")));
        assert!(!same(&clean, &renamed, &only("xdg_*")));
        assert!(try_diff(&clean, &renamed, &only("typo")).unwrap_err().contains("nothing to"));
    }
    assert!(same(&golden(MESA_22, &ignoring("set_title")), &renamed, &Options::default()));
}

#[test]
fn a_golden_is_the_same_however_it_was_saved_or_pasted() {
    let log = MESA_22.replace("vkcube", "Würfel\u{a0}# \\ \u{7}");
    let clean = golden(&log, &Options::default());
    let each_line = |change: fn(&str) -> String| clean.lines().map(change).collect::<String>();
    let pasted = [
        format!("The cube, as of May\n\n```text\n{clean}```\nThanks!\n"),
        clean.replace(' ', "\u{a0}"),
        each_line(|line| format!("    {line}  \n\n")),
        each_line(|line| format!("{}\n# why\n", line.replace("  ", "\t"))),
    ];
    let pasted = pasted.map(|text| ("pasted", text.into_bytes()));
    for (name, bytes) in variants(&clean).into_iter().chain(pasted) {
        assert!(try_diff(&bytes, &log, &Options::default()).unwrap().is_equal(), "{name}");
        assert!(!try_diff(&bytes, MESA_22, &Options::default()).unwrap().is_equal(), "{name}");
    }
}

#[test]
fn a_golden_that_cannot_be_used_says_why() {
    let nested: String = (0..9).map(|depth| " ".repeat(depth + 4) + "frames\n").collect();
    for (text, options, why) in [
        ("wsitrace golden 1\n".into(), Options::default(), "is empty"),
        (VERSION_1.replace("golden 1", "golden 2"), Options::default(), "use a newer wsitrace"),
        (VERSION_1.replace("--ignore", "--skip"), Options::default(), "line 2: no such option"),
        (VERSION_1.replace("\n  window", "\n======="), Options::default(), "merge conflict"),
        (VERSION_1.replace(' ', ""), Options::default(), "not a wsitrace trace"),
        (VERSION_1.replace("\n  ", "\n"), Options::default(), "expected \"client\""),
        (format!("{VERSION_1}{nested}"), Options::default(), "indented too far"),
        (VERSION_1.into(), with(Detail::Counts), "cannot be compared with --counts"),
        (golden(MESA_26, &with(Detail::Counts)), ignoring("commit"), "filtered further"),
    ] {
        let error = try_diff(&text, MESA_26, &options).unwrap_err();
        assert!(error.contains(why), "{error}");
    }
}
