//! Finds and opens a render node.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use smithay::backend::drm::{DrmDeviceFd, DrmNode, NodeType};
use smithay::reexports::drm::{Device, DriverCapability};
use smithay::wayland::drm_syncobj::supports_syncobj_eventfd;

pub(super) struct RenderNode {
    pub id: DrmNode,
    pub fd: DrmDeviceFd,
}

impl RenderNode {
    /// `path` may also be the card that the render node belongs to.
    pub fn open(path: &Path) -> Result<Self, String> {
        let refused = |why: &dyn std::fmt::Display| {
            let nodes = device_nodes("renderD");
            let names: Vec<_> = nodes.iter().map(|node| node.to_string_lossy()).collect();
            let known = if names.is_empty() { "none".into() } else { names.join(", ") };
            format!(
                "cannot use {} as a render node: {why}; this machine has {known}",
                path.display()
            )
        };
        let kind = fs::metadata(path).map_err(|error| refused(&error))?.file_type();
        let given = DrmNode::from_path(path).ok().filter(|_| kind.is_char_device());
        let given = given.ok_or_else(|| refused(&"it is not a DRM device"))?;
        let id = render_node_of(given).ok_or_else(|| refused(&"that device cannot render"))?;
        let path = if id == given { path.into() } else { id.dev_path().unwrap_or(path.into()) };
        match File::options().read(true).write(true).open(&path) {
            Ok(file) => Ok(Self { id, fd: DrmDeviceFd::new(OwnedFd::from(file).into()) }),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(format!(
                "no permission to open {}: join the group that owns it, usually `render`",
                path.display()
            )),
            Err(error) => Err(refused(&error)),
        }
    }

    /// The first that opens, of `preferred`, the GPU that showed the boot, and the others.
    pub fn open_default(preferred: Option<DrmNode>) -> Option<Self> {
        let preferred = preferred.and_then(render_node_of).and_then(|node| node.dev_path());
        let others = boot_display_first(device_nodes("renderD"));
        preferred.into_iter().chain(others).find_map(|path| Self::open(&path).ok())
    }

    /// Whether it has timelines, and can tell of their points without blocking (Linux 6.6).
    pub fn has_timelines(&self) -> bool {
        self.fd.get_driver_capability(DriverCapability::TimelineSyncObj).is_ok_and(|has| has != 0)
            && supports_syncobj_eventfd(&self.fd)
    }

    pub fn driver(&self) -> String {
        self.fd.get_driver().map_or("?".into(), |driver| driver.name().to_string_lossy().into())
    }
}

pub(super) fn render_node_of(node: DrmNode) -> Option<DrmNode> {
    match node.ty() {
        NodeType::Render => Some(node),
        _ => node.node_with_type(NodeType::Render)?.ok(),
    }
}

/// The files in `/dev/dri` whose names start with `prefix`, in order.
pub(crate) fn device_nodes(prefix: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    let named = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut paths: Vec<_> = named.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// The firmware's choice of display is what desktops take for the main GPU.
pub(crate) fn boot_display_first(mut nodes: Vec<PathBuf>) -> Vec<PathBuf> {
    nodes.sort_by_cached_key(|node| {
        let class = Path::new("/sys/class/drm").join(node.file_name().unwrap_or_default());
        !fs::read(class.join("device/boot_vga")).is_ok_and(|flag| flag.starts_with(b"1"))
    });
    nodes
}
