//! Which hardware drivers can run here with no GPU.

use wsitrace_preload::drm_shim::{DRIVERS, Driver};

use super::Finding;
use crate::session::DrmShim;

pub fn findings() -> Vec<Finding> {
    let finding = |driver: &'static Driver| {
        let describe = |it: DrmShim| format!("{}, on {}", it.device.name, it.files.shim.display());
        let found = DrmShim::start(driver).map(describe).map_err(|why| format!("{why:#}"));
        Finding::new(driver.name, found)
    };
    DRIVERS.iter().map(finding).collect()
}
