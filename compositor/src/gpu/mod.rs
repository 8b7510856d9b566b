//! Buffers that live on a GPU: linux-dmabuf, and the fences and timelines that guard them.
//!
//! All of it needs only a render node. Nothing here links to a system library: EGL is loaded when
//! a client first asks for formats, and without it linear buffers are mapped instead. Under
//! `--drm-shim` there is no node, and a simulated device takes its place.

mod device;
mod dmabuf;
mod lease;
mod node;
mod reader;
mod timeline;
pub(crate) mod wl_drm;

use std::cell::OnceCell;
use std::path::Path;
use std::rc::Rc;

use smithay::backend::allocator::format::FormatSet;
use smithay::backend::drm::DrmNode;

pub(super) use dmabuf::Dmabufs;
pub(super) use lease::{Lease, Release};
pub(super) use node::{boot_display_first, device_nodes};
#[cfg(feature = "drm")]
pub(super) use reader::{gles_on, load_egl};
pub(super) use timeline::{Point, Timeline};

use crate::DesktopConfig;
use crate::report::Reporter;
use device::Device;
use node::RenderNode;

/// What a backend knows of the GPU that it shows on.
#[derive(Default)]
pub(super) struct Hints {
    /// The device to use unless the user names another.
    pub device: Option<DrmNode>,
    /// What its display can scan out.
    pub scanout: FormatSet,
}

/// The device on which clients share buffers with us.
pub(super) struct Gpu {
    device: Device,
    scanout: FormatSet,
    offer: OnceCell<Option<dmabuf::Offer>>,
}

impl Gpu {
    /// Takes the device that `config` names, or else the best render node if there is any.
    pub fn start(
        config: &DesktopConfig,
        hints: Hints,
        report: &Reporter,
    ) -> Result<Option<Rc<Self>>, String> {
        let real = |node| Device::real(node, report.clone());
        let device = match (&config.simulated_device, &config.render_node) {
            (Some(device), _) => Some(Device::Simulated(device.clone())),
            (None, Some(path)) => Some(real(RenderNode::open(path)?)),
            (None, None) => RenderNode::open_default(hints.device).map(real),
        };
        Ok(device.map(|device| {
            dmabuf::create_global(&report.display);
            let shown_on = hints.device.and_then(node::render_node_of);
            let shows = shown_on.is_some_and(|node| node.dev_id() == device.number());
            let scanout = if shows { hints.scanout } else { FormatSet::default() };
            Rc::new(Self { device, scanout, offer: OnceCell::new() })
        }))
    }

    pub fn has_timelines(&self) -> bool {
        self.device.has_timelines()
    }
}

/// What a render node is good for.
pub struct Abilities {
    /// The kernel driver.
    pub driver: String,
    /// Why only linear buffers can be taken, if that is so.
    pub only_linear: Option<String>,
    pub explicit_sync: bool,
}

/// Tries every render node, the default one first.
pub fn survey() -> Vec<(std::path::PathBuf, Result<Abilities, String>)> {
    let abilities = |path: &Path| {
        let node = RenderNode::open(path)?;
        Ok(Abilities {
            driver: node.driver(),
            only_linear: reader::gles_for(node.id).err(),
            explicit_sync: node.has_timelines(),
        })
    };
    let paths = boot_display_first(device_nodes("renderD"));
    paths.into_iter().map(|path| (path.clone(), abilities(&path))).collect()
}
