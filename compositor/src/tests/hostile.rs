//! No client can panic the compositor, or leave anything behind in it.

use std::os::fd::AsFd;

use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::pointer_constraints::zv1::client::zwp_pointer_constraints_v1::{
    Lifetime, ZwpPointerConstraintsV1,
};
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;

use super::client::NO_MEMORY;
use super::prelude::*;

/// Every rule whose errors can be switched off.
pub const RULES: [&str; 8] = [
    "ack-serial",
    "buffer-before-configure",
    "buffer-scale",
    "configure-size",
    "duplicate-extension",
    "protocol-error",
    "role-order",
    "viewport-source",
];

#[test]
fn a_truncated_pool_costs_only_its_owner() {
    let rig = Rig::new();
    let (culprit, bystander) = (rig.client(), rig.client());
    let window = culprit.window(50, 50, RED);
    bystander.window(50, 50, GREEN);
    let (buffer, file) = culprit.painted(50, 50, |_, _| BLUE);
    culprit.present(&window.surface, &buffer);
    file.set_len(0).unwrap();
    assert_eq!(rig.shows([(40, 40)]), [GREEN]);
    assert_eq!(culprit.error(), Some(("wl_buffer".into(), wl_shm::Error::InvalidFd.into())));
    bystander.sync();
}

#[test]
fn a_pool_cannot_be_resized_to_nothing() {
    let client = Rig::new().client();
    let (_, file) = client.painted(4, 4, |_, _| RED);
    client.bind::<wl_shm::WlShm>().create_pool(file.as_fd(), 64, &client.queue, ()).resize(0);
    assert_eq!(client.error().unwrap().0, "wl_shm_pool");
}

#[test]
fn endless_nesting_and_queueing_are_refused() {
    let rig = Rig::new();
    let client = rig.client();
    (0..40).fold(client.surface(), |parent, _| client.subsurface(&parent).0);
    assert_eq!(client.error(), Some(("wl_display".into(), NO_MEMORY)));

    let client = rig.client();
    let (child, _) = client.subsurface(&client.surface());
    let refused = (0..101).find_map(|_| {
        (0..100).for_each(|_| child.commit());
        client.error()
    });
    assert_eq!(refused, Some(("wl_display".into(), NO_MEMORY)));
}

/// Seeded nonsense, with every error tolerated that can be, so that it gets far.
#[test]
fn random_requests_break_nothing_and_leave_nothing() {
    for seed in 0..120 {
        let rig = Rig::with(|config| {
            config.tolerated = RULES.map(String::from).into();
            (config.keep_last_picture, config.check_buffers) = (true, true);
        });
        let mut vandal = Vandal::new(&rig, seed);
        for _ in 0..250 {
            vandal.strike();
            if vandal.client.error().is_some() {
                break;
            }
        }
        vandal.client.exit();
        let desktop = rig.desktop();
        let left = [
            desktop.surfaces.iter().count(),
            desktop.clients.count(),
            desktop.scene.windows.len(),
            desktop.shell.stack.len(),
            desktop.shell.grabs.len(),
        ];
        assert_eq!(left, [0; 5], "seed {seed}");
    }
}

struct Vandal {
    rig: Rig,
    client: Client,
    random: fastrand::Rng,
    pointer: wl_pointer::WlPointer,
    /// The last that the pointer has heard.
    serial: u32,
    surfaces: Vec<wl_surface::WlSurface>,
    subsurfaces: Vec<wl_subsurface::WlSubsurface>,
    xdgs: Vec<xdg_surface::XdgSurface>,
    toplevels: Vec<xdg_toplevel::XdgToplevel>,
    popups: Vec<xdg_popup::XdgPopup>,
}

fn pick<I: Proxy>(random: &mut fastrand::Rng, objects: &[I]) -> Option<I> {
    random.choice(objects.iter().filter(|object| object.is_alive()).collect::<Vec<_>>()).cloned()
}

impl Vandal {
    fn new(rig: &Rig, seed: u64) -> Self {
        let client = rig.client();
        let pointer = client.bind::<wl_seat::WlSeat>().get_pointer(&client.queue, ());
        let (surfaces, subsurfaces, xdgs, toplevels, popups) = Default::default();
        let random = fastrand::Rng::with_seed(seed);
        Self {
            rig: rig.clone(),
            client,
            random,
            pointer,
            serial: 0,
            surfaces,
            subsurfaces,
            xdgs,
            toplevels,
            popups,
        }
    }

    fn strike(&mut self) -> Option<()> {
        use wl_pointer::Event::{Button, Enter};
        let Self {
            rig,
            client,
            random,
            pointer,
            serial,
            surfaces,
            subsurfaces,
            xdgs,
            toplevels,
            popups,
        } = self;
        let queue = &client.queue;
        let [a, b, c, d] = [(); 4]
            .map(|()| random.choice([i32::MIN, -7, -1, 0, 1, 2, 3, 8, 30, i32::MAX]).unwrap());
        for event in client.events(pointer) {
            if let Enter { serial: heard, .. } | Button { serial: heard, .. } = event {
                *serial = heard;
            }
        }
        match random.u32(0..40) {
            0 | 1 => {
                let window = client.window(20, 20, RED);
                surfaces.push(window.surface);
                xdgs.push(window.xdg);
                toplevels.push(window.toplevel);
            }
            2 | 3 => {
                let (surface, role) = client.subsurface(&pick(random, surfaces)?);
                surfaces.push(surface);
                subsurfaces.push(role);
            }
            4 | 5 => {
                let positioner = client.positioner(a, b);
                positioner.set_size(c, d);
                positioner.set_reactive();
                positioner.set_constraint_adjustment(
                    xdg_positioner::ConstraintAdjustment::from_bits_truncate(random.u32(..)),
                );
                let popup = client.popup(&pick(random, xdgs)?, &positioner);
                surfaces.push(popup.surface);
                xdgs.push(popup.xdg);
                popups.push(popup.popup);
            }
            6..=10 => drop(client.draw(
                &pick(random, surfaces)?,
                random.i32(1..30),
                random.i32(1..30),
                GREEN,
            )),
            11..=13 => pick(random, surfaces)?.commit(),
            14 => pick(random, surfaces)?.attach(None, 0, 0),
            15 => pick(random, surfaces)?.offset(a, b),
            16 => pick(random, surfaces)?.set_buffer_scale(a),
            17 => pick(random, surfaces)?.set_buffer_transform(random.u32(0..8).try_into().ok()?),
            18 => pick(random, surfaces)?.set_input_region(Some(&client.region(a, b, c, d))),
            19 => pick(random, surfaces)?.damage(a, b, c, d),
            20 => {
                let viewport =
                    client.bind::<WpViewporter>().get_viewport(&pick(random, surfaces)?, queue, ());
                viewport.set_source(
                    f64::from(a) / 256.0,
                    0.0,
                    f64::from(b) / 256.0,
                    f64::from(c) / 256.0,
                );
                viewport.set_destination(c, d);
            }
            21 => {
                let fifo =
                    client.bind::<WpFifoManagerV1>().get_fifo(&pick(random, surfaces)?, queue, ());
                fifo.set_barrier();
                fifo.wait_barrier();
            }
            22 => pick(random, subsurfaces)?.set_position(a, b),
            23 if a < 0 => pick(random, subsurfaces)?.set_sync(),
            23 => pick(random, subsurfaces)?.set_desync(),
            24 => pick(random, subsurfaces)?.place_below(&pick(random, surfaces)?),
            25 => pick(random, xdgs)?.set_window_geometry(a, b, c, d),
            26 => pick(random, toplevels)?.set_parent(pick(random, toplevels).as_ref()),
            27 => pick(random, toplevels)?.resize(
                &client.bind(),
                *serial,
                xdg_toplevel::ResizeEdge::TopLeft,
            ),
            28 => pick(random, popups)?.grab(&client.bind(), *serial),
            29 | 30 => match random.u32(0..5) {
                0 => pick(random, surfaces)?.destroy(),
                1 => pick(random, subsurfaces)?.destroy(),
                2 => pick(random, xdgs)?.destroy(),
                3 => pick(random, toplevels)?.destroy(),
                _ => pick(random, popups)?.destroy(),
            },
            31 => {
                surfaces.push(client.surface());
                pointer.set_cursor(*serial, surfaces.last(), a, b);
            }
            32 if a == 0 => {
                let constraints = client.bind::<ZwpPointerConstraintsV1>();
                constraints.confine_pointer(
                    &pick(random, surfaces)?,
                    pointer,
                    None,
                    Lifetime::Oneshot,
                    queue,
                    (),
                );
            }
            32 if a == 1 => popups.push(pick(random, xdgs)?.get_popup(
                pick(random, xdgs).as_ref(),
                &client.positioner(0, 0),
                queue,
                (),
            )),
            32 if a == 2 => {
                let subcompositor = client.bind::<wl_subcompositor::WlSubcompositor>();
                subsurfaces.push(subcompositor.get_subsurface(
                    &pick(random, surfaces)?,
                    &pick(random, surfaces)?,
                    queue,
                    (),
                ));
            }
            32 => {
                let manager = client.bind::<wl_data_device_manager::WlDataDeviceManager>();
                let (device, source) = (
                    manager.get_data_device(&client.bind(), queue, ()),
                    manager.create_data_source(queue, ()),
                );
                device.start_drag(Some(&source), &pick(random, surfaces)?, None, *serial);
            }
            33 | 34 => rig.point_at(random.f64() * 60.0, random.f64() * 60.0),
            35 => rig.button(Some(random.bool())),
            36 => rig.act(random.choice([
                Action::Hide,
                Action::Show,
                Action::Maximize,
                Action::Restore,
                Action::HoldBuffers,
                Action::ReleaseBuffers,
                Action::UnplugOutput,
                Action::PlugOutput,
                Action::Scale { scale: 7.9 },
                Action::Scale { scale: 0.25 },
            ])?),
            _ => rig.refresh(),
        }
        Some(())
    }
}
