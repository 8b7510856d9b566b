//! `wsitrace doctor`, and the flags that name devices. tests/vm has the cases that need real ones.

use crate::support::{Sandbox, finish};

#[test]
fn doctor_presents_on_the_driver() {
    let said = Sandbox::new().wsitrace(&["doctor"]).exits(0).stdout;
    for line in ["; presents with ", "ok      layer", "ok      headless", "missing nested"] {
        assert!(said.contains(line), "{said}");
    }
}

#[test]
fn doctor_names_what_to_install() {
    let sandbox = Sandbox::new();
    let mut doctor = sandbox.command(&["doctor"]);
    for variable in ["VK_ICD_FILENAMES", "VK_DRIVER_FILES", "PATH", "XKB_CONFIG_ROOT"] {
        doctor.env(variable, sandbox.path("none"));
    }
    let said = finish(&mut doctor).exits(2).stdout;
    for cure in ["mesa-vulkan-drivers", "install xwayland", "install xkb-data"] {
        assert!(said.contains(cure), "{said}");
    }
}

#[test]
fn a_wrong_device_is_refused() {
    let sandbox = Sandbox::new();
    let run = |args: &[&str]| sandbox.wsitrace(&[&["run"], args, &["--", "true"]].concat());
    run(&["--render-node", "absent"]).refuses("cannot use absent as a render node");
    run(&["--render-node", "/dev/null"]).refuses("it is not a DRM device");
    run(&["--connector", "DP-1"]).refuses("need --backend drm");
    if cfg!(feature = "drm") {
        run(&["--backend", "drm", "--drm-device", "absent"]).refuses("absent does not exist");
        run(&["--backend", "drm", "--drm-device", "/dev/null"]).refuses("is not a KMS device");
    }
}
