//! A private desktop for a nested compositor: Xvfb, and perhaps a Weston that fills its screen.

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{self, ConnectionExt as _, ImageFormat, Window};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::rust_connection::RustConnection;

use crate::support::Sandbox;

const WIDTH: u16 = 1400;
const HEIGHT: u16 = 1000;
const WESTON_SOCKET: &str = "host";
const WESTON_INI: &str = "\
[shell]
background-color=0xff000080
panel-position=none
locking=false
animation=none
startup-animation=none
";

/// A process that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            // Killed outright, Xvfb would leave its socket behind.
            [Signal::TERM, Signal::CONT].into_iter().for_each(|signal| self.signal(signal));
            let _ = self.0.wait();
        }
    }
}

/// Asks until there is an answer: neither a screen nor a file says when it has changed.
#[track_caller]
pub fn eventually<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(value) = answer() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Rows of 0xRRGGBB.
pub struct Screenshot {
    width: usize,
    pixels: Vec<u32>,
}

impl Screenshot {
    /// The left, top, width and height of the box around all pixels of one colour.
    pub fn bounds_of(&self, color: u32) -> Option<[usize; 4]> {
        let (mut left, mut right, mut rows) = (usize::MAX, 0, Vec::new());
        for (y, row) in self.pixels.chunks(self.width).enumerate() {
            // A stray pixel of a cursor is no part of the area.
            let solid = |run: &[u32]| run == [color; 8];
            if let Some(first) = row.windows(8).position(solid) {
                left = left.min(first);
                right = right.max(row.windows(8).rposition(solid)? + 8);
                rows.push(y);
            }
        }
        Some([left, *rows.first()?, right - left, rows.last()? + 1 - rows[0]])
    }

    pub fn at(&self, x: usize, y: usize) -> u32 {
        self.pixels[y * self.width + x]
    }
}

pub struct Desktop {
    pub x: RustConnection,
    pub root: Window,
    weston: Option<Process>,
    xvfb: Process,
    display: String,
    pub sandbox: Sandbox,
}

impl Desktop {
    pub fn x11(options: &[&str]) -> Self {
        let mut xvfb = Command::new("Xvfb");
        xvfb.args(["-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0"]);
        xvfb.arg(format!("{WIDTH}x{HEIGHT}x24")).args(options);
        let mut xvfb = Process(xvfb.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let mut number = String::new();
        BufReader::new(xvfb.0.stdout.as_mut().unwrap()).read_line(&mut number).unwrap();
        assert!(!number.is_empty(), "Xvfb did not start");
        let display = format!(":{}", number.trim());
        let (x, screen) = RustConnection::connect(Some(&display)).unwrap();
        let root = x.setup().roots[screen].root;
        Self { x, root, weston: None, xvfb, display, sandbox: Sandbox::new() }
    }

    /// Weston is given an X server because a headless one has no keyboard or pointer.
    pub fn weston(scale: u16) -> Self {
        let mut desktop = Self::x11(&[]);
        let settings = desktop.sandbox.path("weston.ini");
        std::fs::write(&settings, WESTON_INI).unwrap();
        let mut weston = desktop.client("weston");
        weston.args(["--backend=x11-backend.so", "--use-pixman", "--debug", "--idle-time=0"]);
        weston.args([
            format!("--socket={WESTON_SOCKET}"),
            format!("--config={}", settings.display()),
            format!("--width={}", WIDTH / scale),
            format!("--height={}", HEIGHT / scale),
            format!("--scale={scale}"),
        ]);
        desktop.weston = Some(Process(weston.stderr(Stdio::null()).spawn().unwrap()));
        eventually("Weston", || UnixStream::connect(desktop.sandbox.path(WESTON_SOCKET)).ok());
        desktop
    }

    /// A program that finds this desktop, and no other.
    pub fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.sandbox.path("")).env("XDG_RUNTIME_DIR", self.sandbox.path(""));
        command.stdin(Stdio::null()).env_remove("WAYLAND_SOCKET");
        match self.weston {
            Some(_) => command.env("WAYLAND_DISPLAY", WESTON_SOCKET).env_remove("DISPLAY"),
            None => command.env("DISPLAY", &self.display).env_remove("WAYLAND_DISPLAY"),
        };
        command
    }

    /// The server that its clients talk to.
    pub fn server(&self) -> &Process {
        self.weston.as_ref().unwrap_or(&self.xvfb)
    }

    /// Taken by that server.
    pub fn screenshot(&self) -> Screenshot {
        let width = WIDTH.into();
        if self.weston.is_none() {
            let image = self.x.get_image(ImageFormat::Z_PIXMAP, self.root, 0, 0, WIDTH, HEIGHT, !0);
            let bytes = image.unwrap().reply().unwrap().data;
            let pixel = |bgr: &[u8]| u32::from_le_bytes([bgr[0], bgr[1], bgr[2], 0]);
            return Screenshot { width, pixels: bytes.chunks(4).map(pixel).collect() };
        }
        let folder = tempfile::tempdir().unwrap();
        let mut shooter = self.client("weston-screenshooter");
        shooter.current_dir(&folder).env("XDG_PICTURES_DIR", folder.path());
        assert!(shooter.status().unwrap().success());
        let file = folder.path().read_dir().unwrap().next().unwrap().unwrap().path();
        let decoder = png::Decoder::new(BufReader::new(std::fs::File::open(file).unwrap()));
        let mut reader = decoder.read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut bytes).unwrap();
        // The screenshooter takes the unused byte of a client's XRGB for alpha, and divides by it.
        let pixel = |rgba: &[u8]| {
            let alpha = rgba.get(3).map_or(255, |alpha| u32::from(*alpha));
            rgba[..3]
                .iter()
                .fold(0, |all, part| all << 8 | ((u32::from(*part) * alpha + 127) / 255))
        };
        let pixels = bytes.chunks(frame.color_type.samples()).map(pixel).collect();
        Screenshot { width: frame.width as usize, pixels }
    }

    /// The topmost window on the X server.
    pub fn top_window(&self) -> Window {
        *self.x.query_tree(self.root).unwrap().reply().unwrap().children.last().unwrap()
    }

    fn fake(&self, kind: u8, detail: u8, x: i16, y: i16) {
        self.x.xtest_fake_input(kind, detail, 0, self.root, x, y, 0).unwrap().check().unwrap();
    }

    pub fn point_at(&self, x: usize, y: usize) {
        self.fake(xproto::MOTION_NOTIFY_EVENT, 0, x as i16, y as i16);
    }

    pub fn move_pointer_by(&self, dx: i16, dy: i16) {
        self.fake(xproto::MOTION_NOTIFY_EVENT, 1, dx, dy);
    }

    /// By X11's number: 1 is the left button, and 5 turns the wheel down.
    pub fn click(&self, button: u8) {
        self.fake(xproto::BUTTON_PRESS_EVENT, button, 0, 0);
        self.fake(xproto::BUTTON_RELEASE_EVENT, button, 0, 0);
    }

    /// By its evdev code.
    pub fn type_key(&self, code: u8) {
        self.fake(xproto::KEY_PRESS_EVENT, code + 8, 0, 0);
        self.fake(xproto::KEY_RELEASE_EVENT, code + 8, 0, 0);
    }
}
