//! Colour management.

use wayland_protocols::wp::color_management::v1::client::wp_color_manager_v1::{
    Primaries, RenderIntent, TransferFunction, WpColorManagerV1,
};

use super::prelude::*;

#[test]
fn the_output_is_described_as_srgb_while_it_is_plugged_in() {
    let rig = Rig::new();
    let client = rig.client();
    let output = client.bind::<WpColorManagerV1>().get_output(&client.bind(), &client.queue, ());
    let description = output.get_image_description(&client.queue, ());
    assert_eq!(client.heard(&description), ["Ready"]);
    let information = description.get_information(&client.queue, ());
    let expected = [
        "Primaries",
        "PrimariesNamed",
        "TfNamed",
        "Luminances",
        "TargetPrimaries",
        "TargetLuminance",
        "Done",
    ];
    assert_eq!(client.heard(&information), expected);
    rig.act(Action::UnplugOutput);
    assert_eq!(client.heard(&output.get_image_description(&client.queue, ())), ["Failed"]);
}

#[test]
fn a_surface_can_be_described_as_srgb_and_as_nothing_else() {
    const INVALID_PRIMARIES_NAMED: u32 = 4;
    let client = Rig::new().client();
    let manager = client.bind::<WpColorManagerV1>();
    let creator = manager.create_parametric_creator(&client.queue, ());
    creator.set_tf_named(TransferFunction::Srgb);
    creator.set_primaries_named(Primaries::Srgb);
    let description = creator.create(&client.queue, ());
    assert_eq!(client.heard(&description), ["Ready"]);
    manager
        .get_surface(&client.surface(), &client.queue, ())
        .set_image_description(&description, RenderIntent::Perceptual);
    client.sync();
    manager.create_parametric_creator(&client.queue, ()).set_primaries_named(Primaries::Bt2020);
    assert_eq!(
        client.error(),
        Some(("wp_image_description_creator_params_v1".into(), INVALID_PRIMARIES_NAMED))
    );
}
