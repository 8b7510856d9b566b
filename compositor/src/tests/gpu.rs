//! Dmabufs and explicit sync, on a simulated device. tests/vm has them on a real one.

use std::os::fd::AsFd;

use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::{Error, Flags, ZwpLinuxBufferParamsV1},
    zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
};
use wayland_protocols::wp::linux_drm_syncobj::v1::client::wp_linux_drm_syncobj_manager_v1::WpLinuxDrmSyncobjManagerV1;
use wsitrace_channel::dmabuf::{Layout, SimulatedDevice};
use wsitrace_channel::monotonic_ns;
use wsitrace_syncobj::{Syncobj, sealed_file};
use wsitrace_tap::host::Host;
use wsitrace_traces::note::Ending;

use super::prelude::*;
use protocol::wl_drm::{self, WlDrm};

mod protocol {
    #![allow(clippy::single_component_path_imports)]
    use wayland_client;
    use wayland_client::protocol::*;

    use crate::gpu::wl_drm::protocol::__interfaces::*;
    wayland_scanner::generate_client_code!("../assets/wayland-drm.xml");
}

const XRGB: u32 = u32::from_le_bytes(*b"XR24");
const LINEAR: u64 = 0;
const COMPRESSED: u64 = 0x0100_0000_0000_0004;
const IMPLICIT: u64 = 0x00ff_ffff_ffff_ffff;

fn simulated() -> Rig {
    let layouts = [(LINEAR, 1), (COMPRESSED, 2), (IMPLICIT, 1)].map(|(modifier, planes)| Layout {
        fourcc: XRGB,
        modifier,
        planes,
    });
    let device =
        SimulatedDevice { name: "trial".into(), major: 226, minor: 130, layouts: layouts.into() };
    Rig::with(|config| config.simulated_device = Some(device))
}

fn one_plane(client: &Client, stride: u32, modifier: u64) -> ZwpLinuxBufferParamsV1 {
    let params = client.bind::<ZwpLinuxDmabufV1>().create_params(&client.queue, ());
    let file = sealed_file(c"dmabuf", 1 << 20).unwrap();
    params.add(file.as_fd(), 0, 0, stride, (modifier >> 32) as u32, modifier as u32);
    params
}

fn dmabuf(client: &Client, width: i32, stride: u32, modifier: u64) -> wl_buffer::WlBuffer {
    let params = one_plane(client, stride, modifier);
    params.create_immed(width, 4, XRGB, Flags::empty(), &client.queue, ())
}

/// Commits two buffers, each with points 1 and 2 on a timeline of its own.
fn commit_two(client: &Client) -> [(Syncobj, u32); 2] {
    let (manager, surface) = (client.bind::<WpLinuxDrmSyncobjManagerV1>(), client.surface());
    let sync = manager.get_surface(&surface, &client.queue, ());
    [(); 2].map(|()| {
        let (ours, buffer) = (Syncobj::default(), dmabuf(client, 4, 16, LINEAR));
        let timeline = manager.import_timeline(ours.export().unwrap().as_fd(), &client.queue, ());
        sync.set_acquire_point(&timeline, 0, 1);
        sync.set_release_point(&timeline, 0, 2);
        client.present(&surface, &buffer);
        (ours, buffer.id().protocol_id())
    })
}

#[test]
fn a_commit_waits_for_its_acquire_point_and_the_next_one_signals_its_release_point() {
    let rig = simulated();
    let (client, start) = (rig.client(), rig.begin_story());
    let [(first, buffer), (second, _)] = commit_two(&client);
    assert!(rig.story(start).is_empty());
    first.signal(1);
    assert_eq!(rig.run_until(|| rig.story(start).pop()), "applied 1");
    assert_eq!(first.last_point(), 1);
    second.signal(1);
    rig.run_until(|| first.has_reached(2).then_some(()));
    assert_eq!(rig.notes().pop(), Some(Note::Released { buffer, commit: start + 1 }));
    assert_eq!(second.last_point(), 1);
}

#[test]
fn a_script_holds_or_delays_release_points() {
    for action in [Action::HoldBuffers, Action::DelayRelease { ms: 30 }] {
        let rig = simulated();
        let (client, start) = (rig.client(), rig.begin_story());
        rig.act(action.clone());
        let (timelines, before_ns) = (commit_two(&client), monotonic_ns());
        timelines.iter().for_each(|(timeline, _)| timeline.signal(1));
        if action == Action::HoldBuffers {
            rig.run_until(|| rig.story(start).into_iter().find(|line| line == "applied 2"));
            assert!(!timelines[0].0.has_reached(2));
            rig.act(Action::ReleaseBuffers);
        }
        rig.run_until(|| timelines[0].0.has_reached(2).then_some(()));
        assert!(action == Action::HoldBuffers || monotonic_ns() - before_ns >= 30_000_000);
    }
}

#[test]
fn a_clients_bad_dmabuf_is_a_protocol_error() {
    let rig = simulated();
    for (stride, modifier) in [(15, LINEAR), (16, COMPRESSED)] {
        let client = rig.client();
        dmabuf(&client, 4, stride, modifier);
        assert_eq!(client.error().unwrap().1, Error::InvalidWlBuffer as u32);
    }
    assert_eq!(rig.desktop().ending(), None);
}

#[test]
fn our_own_failure_to_import_accuses_nobody() {
    let (rig, wide) = (simulated(), 20_000);
    let client = rig.client();
    let params = one_plane(&client, 80_000, LINEAR);
    params.create(wide, 4, XRGB, Flags::empty());
    assert_eq!(client.heard(&params), ["Failed"]);
    assert!(matches!(&rig.notes()[..], [Note::ImportFailed { why }] if why.contains("20000x4")));

    dmabuf(&client, wide, 80_000, LINEAR);
    assert_eq!(client.error(), None);
    let ending = rig.desktop().ending();
    assert!(matches!(ending, Some(Ending::Failed(why)) if why.contains("cannot import")));
}

#[test]
fn wl_drm_names_the_node_and_takes_only_dmabufs() {
    let rig = simulated();
    let (client, start) = (rig.client(), rig.begin_story());
    let drm = client.bind::<WlDrm>();
    drm.authenticate(7);
    let events = Vec::from_iter(client.events(&drm).iter().map(|it| format!("{it:?}")));
    let format = format!("Format {{ format: {XRGB} }}");
    let device = r#"Device { name: "/dev/dri/renderD130" }"#;
    assert_eq!(events, [device, &format, "Capabilities { value: 1 }", "Authenticated"]);

    let file = sealed_file(c"dmabuf", 64).unwrap();
    let buffer =
        drm.create_prime_buffer(file.as_fd(), 4, 4, XRGB, 0, 16, 0, 0, 0, 0, &client.queue, ());
    client.present(&client.surface(), &buffer);
    assert_eq!(rig.story(start), ["applied 1"]);
    drm.create_buffer(1, 4, 4, 16, XRGB, &client.queue, ());
    assert_eq!(client.error(), Some(("wl_drm".into(), wl_drm::Error::InvalidName as u32)));
}
