//! The faults that bug reports keep showing, made by a real client: in our compositor, and through
//! `--against`.

use wayland_client::globals::{GlobalList, registry_queue_init};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};
use wayland_protocols::wp::color_management::v1::client::wp_color_manager_v1::{
    Primaries, TransferFunction, WpColorManagerV1,
};
use wayland_protocols::xdg::shell::client::xdg_wm_base::XdgWmBase;
use wsitrace::{Blame, Builder, Compositor, Verdict};

use crate::support::beside::Beside;
use crate::support::wayland::Client;

/// Ignores every event.
struct Deaf;

impl<I: Proxy, U> Dispatch<I, U> for Deaf {
    fn event(_: &mut Self, _: &I, _: I::Event, _: &U, _: &Connection, _: &QueueHandle<Self>) {}
}

/// A mapped window, and a second queue for whatever else a test makes.
struct Program {
    window: Client,
    globals: GlobalList,
    events: EventQueue<Deaf>,
}

impl Program {
    fn bind<I: Proxy + 'static>(&mut self) -> I {
        let bound = self.globals.bind(&self.events.handle(), 1..=1, ()).unwrap();
        self.events.roundtrip(&mut Deaf).unwrap();
        bound
    }
}

/// With `true`, `act` breaks `rule` and no other, and the compositor raises `error`.
#[track_caller]
fn breaks(
    builder: impl Fn() -> Builder,
    rule: &str,
    error: &str,
    act: impl Fn(&mut Program, bool),
) {
    let [broken, corrected] = [true, false].map(|wrong| {
        let compositor = builder().start().unwrap();
        let window = Client::mapped(compositor.connect().unwrap());
        let connection = Connection::from_backend(window.surface.backend().upgrade().unwrap());
        let (globals, events) = registry_queue_init(&connection).unwrap();
        let mut program = Program { window, globals, events };
        // A registry that binds no compositor might be a driver's.
        program.bind::<WlCompositor>();
        act(&mut program, wrong);
        assert_eq!(program.window.is_alive(), !wrong);
        drop((program, connection));
        compositor.finish().unwrap()
    });
    let found =
        Vec::from_iter(broken.findings().into_iter().map(|it| (it.rule, it.verdict, it.blame)));
    assert_eq!(found, [(rule, Verdict::Fail, Blame::App)], "{}", broken.report());
    assert!(
        broken.report().contains(&format!("the compositor raised {error}")),
        "{}",
        broken.report()
    );
    corrected.assert_passes(rule);
    assert!(corrected.findings().is_empty(), "{}", corrected.report());
}

fn close_menus(program: &mut Program, parent_first: bool) {
    let (compositor, shell) = (program.bind::<WlCompositor>(), program.bind::<XdgWmBase>());
    let queue = program.events.handle();
    let positioner = shell.create_positioner(&queue, ());
    positioner.set_size(8, 8);
    positioner.set_anchor_rect(0, 0, 1, 1);
    let mut parent = program.window.xdg.clone();
    let mut popups = [(); 2].map(|()| {
        let xdg = shell.get_xdg_surface(&compositor.create_surface(&queue, ()), &queue, ());
        let popup = xdg.get_popup(Some(&parent), &positioner, &queue, ());
        parent = xdg;
        popup
    });
    if !parent_first {
        popups.reverse();
    }
    popups.iter().for_each(|popup| popup.destroy());
}

fn bind_again<I: Proxy + 'static>(program: &mut Program, too_new: bool) {
    let globals = program.globals.contents().clone_list();
    let global = globals.iter().find(|it| it.interface == I::interface().name).unwrap();
    let (version, queue) = (global.version + u32::from(too_new), program.events.handle());
    let _: I = program.globals.registry().bind(global.name, version, &queue, ());
}

#[test]
fn a_menu_that_is_closed_before_its_submenu() {
    breaks(Compositor::builder, "popup-order", "not_the_topmost_popup", close_menus);
}

#[test]
fn a_bind_above_the_offer_here_and_in_weston() {
    let (rule, error) = ("interface-version", "invalid_object");
    breaks(Compositor::builder, rule, error, bind_again::<WpColorManagerV1>);
    let weston = Beside::compositor("weston");
    breaks(|| Compositor::builder().against(&weston.name), rule, error, bind_again::<XdgWmBase>);
}

#[test]
fn a_transfer_function_that_was_not_announced() {
    breaks(Compositor::builder, "color-description", "invalid_tf", |program, wrong| {
        let queue = program.events.handle();
        let params = program.bind::<WpColorManagerV1>().create_parametric_creator(&queue, ());
        params.set_tf_named(if wrong { TransferFunction::Hlg } else { TransferFunction::Gamma22 });
        params.set_primaries_named(Primaries::Srgb);
        params.create(&queue, ());
    });
}
