//! Nested inside our own compositor, whose trace shows what the host is sent.

use std::os::unix::net::UnixStream;

use wsitrace::{Action, Compositor, Match, Record};

use super::desktop::eventually;
use super::{CUBE, CUBE_BACKGROUND, can_run};
use crate::support::Sandbox;
use crate::support::wayland::Client;

fn nest(host: &Compositor, sandbox: &Sandbox, verb: &str, more: &[&str]) {
    let options = [verb, "--backend", "nested", "--size", "600x400", "-o", "trace"];
    host.spawn(&mut sandbox.command(&[&options, more].concat())).unwrap();
}

fn pixel_on(host: &Compositor, sandbox: &Sandbox, x: usize, y: usize) -> u32 {
    let path = sandbox.path("host.png");
    host.screenshot(&path).unwrap();
    let decoder = png::Decoder::new(std::io::Cursor::new(std::fs::read(path).unwrap()));
    let mut reader = decoder.read_info().unwrap();
    let mut rgba = vec![0; reader.output_buffer_size().unwrap()];
    let at = reader.next_frame(&mut rgba).unwrap().line_size * y + 4 * x;
    u32::from_be_bytes([0, rgba[at], rgba[at + 1], rgba[at + 2]])
}

fn buffer_of_width(host: &Compositor, width: u32) -> Record {
    host.wait_for(Match::new("wl_shm_pool.create_buffer").arg("width", width)).unwrap()
}

#[test]
fn the_host_shows_the_clients_own_buffers() {
    if !can_run() {
        return;
    }
    let (host, sandbox) = (Compositor::start().unwrap(), Sandbox::new());
    nest(&host, &sandbox, "run", &[&["--stall-limit", "80"], CUBE].concat());
    let buffer = buffer_of_width(&host, 300).arg("id").unwrap();
    // A second showing proves that the client got the buffer back.
    host.wait_for(Match::new("wl_surface.attach").arg("buffer", buffer).nth(2)).unwrap();
    assert_eq!(
        [(299, 199), (300, 199)].map(|(x, y)| pixel_on(&host, &sandbox, x, y)),
        [CUBE_BACKGROUND, 0]
    );
}

#[test]
fn a_file_that_could_be_cut_short_is_copied_and_a_hidden_host_suspends_its_windows() {
    let (host, sandbox) = (Compositor::start().unwrap(), Sandbox::new());
    let socket = sandbox.path("inner");
    nest(&host, &sandbox, "serve", &["--socket", socket.to_str().unwrap()]);
    let mut client = Client::new(eventually("the socket", || UnixStream::connect(&socket).ok()));
    client.ack();
    let paint = |client: &mut Client| {
        std::os::unix::fs::FileExt::write_all_at(&client.show([64, 64]), &[0xff; 64 * 64 * 4], 0)
            .unwrap();
        assert!(client.is_alive());
    };
    paint(&mut client);
    eventually("the window", || (pixel_on(&host, &sandbox, 5, 5) == 0xff_ffff).then_some(()));
    assert!(
        host.trace()
            .unwrap()
            .find(Match::new("wl_shm_pool.create_buffer").arg("width", 64))
            .is_empty()
    );

    let is_suspended = || {
        let shown = sandbox.wsitrace(&["show", "trace", "xdg_toplevel.configure"]).stdout;
        shown.lines().last().map(|line| line.contains("suspended"))
    };
    host.act(Action::Hide).unwrap();
    eventually("suspended", || {
        paint(&mut client);
        is_suspended().filter(|suspended| *suspended)
    });
    host.act(Action::Show).unwrap();
    eventually("no longer suspended", || is_suspended().filter(|suspended| !suspended));
}
