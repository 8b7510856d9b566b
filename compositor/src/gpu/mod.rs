//! Buffers that live on a GPU: linux-dmabuf, and the fences and timelines that guard them.
//!
//! All of it needs only a render node. Nothing here links to a system library: EGL is loaded when
//! a client first asks for formats, and without it linear buffers are mapped instead.

mod dmabuf;
mod lease;
mod node;
mod reader;
mod timeline;

use std::cell::{OnceCell, RefCell, RefMut};
use std::path::Path;
use std::rc::Rc;

use smithay::backend::allocator::format::FormatSet;
use smithay::backend::drm::DrmNode;
use wayland_server::DisplayHandle;

pub(super) use dmabuf::Dmabufs;
pub(super) use lease::Lease;
pub(super) use node::{boot_display_first, device_nodes};
#[cfg(feature = "drm")]
pub(super) use reader::{gles_on, load_egl};
pub(super) use timeline::{Point, Timeline};

use node::RenderNode;
use reader::Reader;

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
    node: RenderNode,
    scanout: FormatSet,
    reader: OnceCell<RefCell<Reader>>,
    offer: OnceCell<Option<dmabuf::Offer>>,
}

impl Gpu {
    /// Opens `chosen`, or else the best render node if there is any, and offers what it allows.
    pub fn start(
        display: &DisplayHandle,
        chosen: Option<&Path>,
        hints: Hints,
    ) -> Result<Option<Rc<Self>>, String> {
        let node = match chosen {
            Some(path) => Some(RenderNode::open(path)?),
            None => RenderNode::open_default(hints.device),
        };
        Ok(node.map(|node| {
            dmabuf::create_global(display);
            let shows = hints.device.and_then(node::render_node_of) == Some(node.id);
            let scanout = if shows { hints.scanout } else { FormatSet::default() };
            Rc::new(Self { node, scanout, reader: OnceCell::new(), offer: OnceCell::new() })
        }))
    }

    pub fn has_timelines(&self) -> bool {
        self.node.has_timelines()
    }

    fn reader(&self) -> RefMut<'_, Reader> {
        self.reader.get_or_init(|| Reader::new(self.node.id).into()).borrow_mut()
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
