//! Other people's programs and our scenarios on the reference WSI, beside the user's own layers.

use super::{MARKS, REFERENCE, Run, VALIDATION, Validation};

const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");
const CUBE: [&str; 3] = ["vkcube-wayland", "--c", "5"];
const CLIENT: [&str; 4] = [WSITRACE, "client", "--frames", "2"];

#[test]
fn vkcube_looks_the_same_as_on_the_drivers_wsi() {
    let driver = Run::new(&["--screenshot", "last.png"]).program(&CUBE);
    let picture = |ran: &super::Ran| std::fs::read(ran.sandbox.path("last.png")).unwrap();
    for validation in [Validation::Above, Validation::Below] {
        let reference = Run::reference().validated(validation).program(&CUBE);
        let teal = reference.pixels(|[red, green, blue]| red < 40 && green > 80 && blue > 90);
        assert!(teal > 1000, "{teal} pixels of the logo");
        assert!(picture(&reference) == picture(&driver), "the screenshots differ");
    }
}

#[test]
fn mpv_shows_the_colour_that_it_plays() {
    let mpv = ["mpv", "--no-config", "--vo=gpu", "--gpu-api=vulkan", "--gpu-context=waylandvk"];
    // mpv takes a software device only by name.
    let info = Run::new(&[]).program(&CLIENT).records("call", "vkCreateDevice").remove(0);
    let device = format!("--vulkan-device={}", info["args"]["device"].as_str().unwrap());
    let orange = "av://lavfi:color=c=0xff8000:size=320x240,format=rgb24";
    let more = ["--gpu-sw", &device, "--frames=5", "--framedrop=no", "--osc=no", orange];
    let ran = Run::reference().program(&[&mpv[..], &more].concat());
    assert_eq!(ran.layers(), [MARKS, REFERENCE]);
    let close = |[red, green, blue]: [u8; 3]| red > 250 && green.abs_diff(128) < 5 && blue < 5;
    assert_eq!(ran.pixels(close), 320 * 240);
}

#[test]
fn every_way_to_present_is_valid_above_and_below() {
    let anywhere = [
        "wayland/mailbox/two-surfaces",
        "wayland/fifo/old-swapchain",
        "wayland/extension/incremental-present",
        "wayland/extension/present-wait",
        "wayland/extension/switch-mode",
        "wayland/surface/color",
    ];
    // The validation layer does not know our structure for Mir's sizing model, and in 1.3.239 it
    // takes a released image for an acquired one.
    let only_below = ["mir/resize", "mir/stretch", "wayland/extension/release-images"];
    let all = [&anywhere[..], &only_below].concat();
    for (validation, scenarios) in [(Validation::Above, &anywhere[..]), (Validation::Below, &all)] {
        let each =
            ["sh", "-c", r#"for it; do "$0" client --scenario "$it" || exit; done"#, WSITRACE];
        let ran = Run::reference().validated(validation).program(&[&each, scenarios].concat());
        assert_eq!(ran.records("call", "vkCreateDevice").len(), scenarios.len());
    }
}

#[test]
fn the_users_layers_stay_on_however_they_are_asked_for() {
    let by_name = ("VK_INSTANCE_LAYERS", VALIDATION);
    let settings = [
        &[by_name][..],
        &[("VK_LOADER_LAYERS_ENABLE", "*validation")],
        &[by_name, ("VK_LAYER_PATH", "/usr/share/vulkan/explicit_layer.d")],
        &[("VK_LOADER_LAYERS_DISABLE", "~all~"), ("VK_LOADER_LAYERS_ENABLE", VALIDATION)],
    ];
    for variables in settings {
        let run =
            variables.iter().fold(Run::reference(), |run, (name, value)| run.env(name, value));
        let ran = run.program(&CLIENT);
        assert_eq!(ran.layers(), [MARKS, VALIDATION, REFERENCE], "{variables:?}");
    }
    let own_choice = Run::reference().program(&[&CUBE[..], &["--validate"]].concat());
    assert_eq!(own_choice.layers(), [MARKS, REFERENCE, VALIDATION]);
}

#[test]
fn a_launcher_that_sets_its_own_layers_keeps_ours() {
    let setting = format!("VK_INSTANCE_LAYERS={VALIDATION}");
    let ran = Run::reference().program(&[&["env", &setting][..], &CLIENT].concat());
    assert_eq!(ran.layers(), [MARKS, VALIDATION, REFERENCE]);
}

#[test]
fn a_launcher_that_hides_the_reference_wsi_does_not_get_the_drivers() {
    let hiding = ["env", "VK_LAYER_PATH=/usr/share/vulkan/explicit_layer.d"];
    let output = Run::reference().attempt(&[&hiding[..], &CLIENT].concat()).output.exits(1);
    assert!(output.stderr.contains("did not load the reference WSI"), "{}", output.stderr);
}

#[test]
fn the_manual_lists_every_fault() {
    let manual = include_str!("../../../docs/reference-wsi.md");
    for wsitrace_preload::Fault { name, rule, description, .. } in wsitrace_preload::FAULTS {
        let row = format!("| `{name}` | `{rule}` | {description} |");
        assert!(manual.contains(&row), "{row}");
    }
}
