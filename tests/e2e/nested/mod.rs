//! `--backend nested`, inside real desktops.

mod desktop;
mod game;
mod lending;

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::Value;
use x11rb::protocol::xproto::{
    AtomEnum, ClientMessageEvent, ConfigureWindowAux, ConnectionExt as _, EventMask, PropMode,
};
use x11rb::wrapper::ConnectionExt as _;

use crate::support::{Sandbox, finish, installed};
use desktop::{Desktop, Process, eventually};

const CUBE: &[&str] = &["--", "vkcube-wayland", "--width", "300", "--height", "200"];
const CUBE_BACKGROUND: u32 = 0x33_3333;
const KEY_ESCAPE: u8 = 1;
const KEY_ENTER: u8 = 28;

fn can_run() -> bool {
    installed(&["Xvfb", "weston", "vkcube-wayland", "foot", "setxkbmap"])
}

/// `wsitrace run`, with whatever backend it picks by itself.
struct Run<'a> {
    desktop: &'a Desktop,
    process: Process,
}

impl<'a> Run<'a> {
    fn start(desktop: &'a Desktop, args: &[&str]) -> Self {
        Self::spawn(desktop, "run", args)
    }

    fn spawn(desktop: &'a Desktop, verb: &str, args: &[&str]) -> Self {
        let mut command = desktop.client(env!("CARGO_BIN_EXE_wsitrace"));
        command.args([verb, "-o", "trace", "--size", "600x400", "--stall-limit", "80"]).args(args);
        command.stdout(Stdio::null());
        command.stderr(File::create(desktop.sandbox.path("report")).unwrap());
        Self { desktop, process: Process(command.spawn().unwrap()) }
    }

    fn records(&self) -> Vec<Value> {
        let shown = self.desktop.sandbox.wsitrace(&["show", "--json", "trace"]);
        shown.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The arguments of the first record of that name for which `wanted` holds.
    #[track_caller]
    fn awaits(&self, name: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let (interface, member) = name.split_once('.').unwrap_or(("", name));
        let is_named = |record: &Value| {
            record["name"] == member && (interface.is_empty() || record["interface"] == interface)
        };
        eventually(name, || {
            let named = self.records().into_iter().filter(is_named);
            named.map(|record| record["args"].clone()).find(&wanted)
        })
    }

    /// Gives the report.
    #[track_caller]
    fn exits(&mut self, status: i32) -> String {
        let ended = eventually("the end", || self.process.0.try_wait().unwrap());
        let report = std::fs::read_to_string(self.desktop.sandbox.path("report")).unwrap();
        assert_eq!(ended.code(), Some(status), "{report}");
        report
    }

    /// Waits until the host's own screenshot has the whole cube, and gives its corner.
    #[track_caller]
    fn shows_cube(&self, scale: usize) -> (usize, usize) {
        eventually("the cube on the host's screen", || {
            let screen = self.desktop.screenshot();
            let [x, y, width, height] = screen.bounds_of(CUBE_BACKGROUND)?;
            let has_cube = screen.at(x + width / 2, y + height / 2) != CUBE_BACKGROUND;
            (has_cube && (width, height) == (300 * scale, 200 * scale)).then_some((x, y))
        })
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let shown = ["show", "trace", "wl_seat", "wl_pointer", "wl_keyboard", "xdg_*", "ended"];
            eprintln!("{}", self.desktop.sandbox.wsitrace(&shown).stdout);
            eprintln!("{:?}", std::fs::read_to_string(self.desktop.sandbox.path("report")));
        }
    }
}

fn cube_shows_and_takes_input(desktop: &Desktop, scale: usize) {
    let mut run = Run::start(desktop, CUBE);
    let (left, top) = run.shows_cube(scale);
    run.awaits("started", |setup| setup["backend"] == "nested");

    // Weston follows the X pointer by its steps, and may start out of place. A corner aligns them.
    desktop.point_at(0, 0);
    desktop.point_at(left + 40 * scale, top + 30 * scale);
    run.awaits("wl_pointer.enter", |_| true);
    desktop.point_at(left + 50 * scale, top + 20 * scale);
    run.awaits("wl_pointer.motion", |at| at["surface_x"] == 50.0 && at["surface_y"] == 20.0);
    desktop.click(5);
    run.awaits("wl_pointer.axis", |axis| axis["value"].as_f64() > Some(0.0));
    // vkcube answers a click by asking to be moved, and Escape by ending.
    desktop.click(1);
    run.awaits("xdg_toplevel.move", |_| true);
    desktop.type_key(KEY_ESCAPE);
    run.exits(0);
    desktop.sandbox.wsitrace(&["check", "--require", "present-commits", "trace"]).exits(0);

    let refreshes = run.records().into_iter().filter(|record| record["name"] == "refresh");
    let sequences = Vec::from_iter(refreshes.map(|it| it["args"]["sequence"].as_u64().unwrap()));
    assert!(sequences.len() > 2 && sequences.is_sorted_by(|a, b| a < b), "{sequences:?}");
}

#[test]
fn under_weston_the_cube_shows_and_takes_input() {
    if can_run() {
        cube_shows_and_takes_input(&Desktop::weston(1), 1);
    }
}

#[test]
fn under_xvfb_the_cube_shows_and_takes_input() {
    if can_run() {
        cube_shows_and_takes_input(&Desktop::x11(&[]), 1);
    }
}

#[test]
fn westons_scale_is_passed_on() {
    if can_run() {
        let desktop = Desktop::weston(2);
        let run = Run::start(&desktop, &["--", "foot", "cat"]);
        run.awaits("wl_output.mode", |mode| mode["width"] == 1200);
        run.awaits("wl_surface.set_buffer_scale", |request| request["scale"] == 2);
        drop(run);
        cube_shows_and_takes_input(&desktop, 2);
    }
}

#[test]
fn an_x_server_with_a_high_dpi_and_no_shared_memory_will_do() {
    if can_run() {
        let desktop = Desktop::x11(&["-extension", "MIT-SHM"]);
        let (name, kind) = (AtomEnum::RESOURCE_MANAGER, AtomEnum::STRING);
        let set = desktop.x.change_property8(
            PropMode::REPLACE,
            desktop.root,
            name,
            kind,
            b"Xft.dpi: 192\n",
        );
        set.unwrap().check().unwrap();
        cube_shows_and_takes_input(&desktop, 2);
    }
}

#[test]
fn the_hosts_keyboard_layout_is_passed_on() {
    const KEY_Y: u8 = 21;
    if !can_run() {
        return;
    }
    let desktop = Desktop::x11(&[]);
    finish(desktop.client("setxkbmap").arg("de")).exits(0);
    let mut run = Run::start(&desktop, &["--", "foot", "sh", "-c", "head -n 1 > typed"]);
    run.awaits("wl_keyboard.enter", |_| true);
    desktop.point_at(100, 100);
    [KEY_Y, KEY_ENTER].into_iter().for_each(|key| desktop.type_key(key));
    run.exits(0);
    assert_eq!(std::fs::read_to_string(desktop.sandbox.path("typed")).unwrap(), "z\n");
}

fn click_close(desktop: &Desktop) {
    let window = desktop.top_window();
    let atom = |name: &[u8]| desktop.x.intern_atom(false, name).unwrap().reply().unwrap().atom;
    let close = [atom(b"WM_DELETE_WINDOW"), 0, 0, 0, 0];
    let message = ClientMessageEvent::new(32, window, atom(b"WM_PROTOCOLS"), close);
    desktop.x.send_event(false, window, EventMask::NO_EVENT, message).unwrap().check().unwrap();
}

#[test]
fn the_close_button_reaches_an_x11_program() {
    if !can_run() || !installed(&["Xwayland", "vkcube"]) {
        return;
    }
    let desktop = Desktop::x11(&[]);
    let mut run = Run::start(&desktop, &["--x11", "--", "vkcube"]);
    run.awaits("vkQueuePresentKHR", |_| true);
    click_close(&desktop);
    run.exits(0);
    run.awaits("exited", |end| end["status"] == 0);
}

#[test]
fn the_output_follows_the_hosts_window_whose_close_button_reaches_the_client() {
    if !can_run() {
        return;
    }
    let desktop = Desktop::x11(&[]);
    let mut run = Run::start(
        &desktop,
        &["--", "foot", "--maximized", "--override=colors.background=123456", "cat"],
    );
    let fills = |width| {
        eventually("foot", || {
            desktop.screenshot().bounds_of(0x12_3456).filter(|[_, _, shown, _]| *shown == width)
        })
    };
    fills(600);
    let window = desktop.top_window();
    desktop
        .x
        .configure_window(window, &ConfigureWindowAux::new().width(900))
        .unwrap()
        .check()
        .unwrap();
    fills(900);

    click_close(&desktop);
    run.awaits("xdg_toplevel.close", |_| true);
    run.awaits("ended", |end| end["reason"] == "finished");
    eventually("the end", || run.process.0.try_wait().unwrap());
}

#[test]
fn a_locked_pointer_holds_the_hosts_too_and_still_reports_motion() {
    if !can_run() {
        return;
    }
    let desktop = Desktop::x11(&[]);
    let run = Run::spawn(&desktop, "serve", &["--socket", "inner"]);
    let game = game::Game::start(eventually("the socket", || {
        UnixStream::connect(desktop.sandbox.path("inner")).ok()
    }));
    eventually("the game", || desktop.screenshot().bounds_of(game::COLOR));
    let pointer = || {
        let at = desktop.x.query_pointer(desktop.root).unwrap().reply().unwrap();
        (at.root_x, at.root_y)
    };
    desktop.point_at(50, 50);
    eventually("the host's pointer to be held", || {
        desktop.point_at(60, 60);
        (pointer() == (50, 50)).then_some(())
    });
    desktop.move_pointer_by(-7, 300);
    run.awaits("zwp_relative_pointer_v1.relative_motion", |motion| {
        motion["dx_unaccel"] == -7.0 && motion["dy_unaccel"] == 300.0
    });
    assert_eq!(pointer(), (50, 50));
    game.unlock_at(20.0, 30.0);
    eventually("the pointer at the game's hint", || (pointer() == (20, 30)).then_some(()));
}

#[test]
fn a_host_that_stops_asking_for_frames_hides_the_windows_until_it_goes_on() {
    if !can_run() {
        return;
    }
    let desktop = Desktop::weston(1);
    let run = Run::start(&desktop, CUBE);
    run.shows_cube(1);
    let last_visibility = |wanted: bool| {
        let last = run.records().into_iter().rfind(|record| record["name"] == "visibility")?;
        (last["args"]["visible"] == wanted).then_some(())
    };
    desktop.server().signal(Signal::STOP);
    eventually("the window to be hidden", || last_visibility(false));
    desktop.server().signal(Signal::CONT);
    eventually("the window to be shown", || last_visibility(true));
}

#[test]
fn the_trace_is_whole_when_the_host_goes_away() {
    if !can_run() {
        return;
    }
    for desktop in [Desktop::weston(1), Desktop::x11(&[])] {
        let mut run = Run::start(&desktop, CUBE);
        run.awaits("shown", |_| true);
        desktop.server().signal(Signal::TERM);
        let report = run.exits(2);
        assert!(report.contains("lost the desktop"), "{report}");
        assert_eq!(run.records().last().unwrap()["name"], "ended");
    }
}

#[test]
fn without_a_desktop_it_says_what_to_do() {
    let sandbox = Sandbox::new();
    let run = || sandbox.command(&["run", "--backend", "nested", "--", "true"]);
    finish(&mut run()).refuses("neither WAYLAND_DISPLAY nor DISPLAY is set); run inside one");
    finish(run().env("WAYLAND_DISPLAY", "gone")).refuses("WAYLAND_DISPLAY=\"gone\": No such file");
    finish(run().env("DISPLAY", "nonsense")).refuses("--backend headless");
}
