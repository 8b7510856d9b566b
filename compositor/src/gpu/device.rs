//! The two kinds of device: a render node, and the one that `--drm-shim` simulates.

use std::cell::{OnceCell, RefCell, RefMut};
use std::path::PathBuf;

use rustix::fs::{Dev, fcntl_get_seals, makedev};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::{FormatSet, get_bpp};
use smithay::backend::allocator::{Buffer, Format, Modifier};
use wsitrace_channel::dmabuf::{Layout, SimulatedDevice};
use wsitrace_traces::note::Note;

use super::node::RenderNode;
use super::reader::{Reader, is_dmabuf};
use crate::output::MAX_SIDE;
use crate::report::Reporter;

pub(super) enum Device {
    Real(Box<RealDevice>),
    /// Its dmabufs are memfds with no pixels in them.
    Simulated(SimulatedDevice),
}

pub(super) struct RealDevice {
    pub node: RenderNode,
    reader: OnceCell<RefCell<Reader>>,
    report: Reporter,
}

/// Why a dmabuf cannot be shown.
pub(super) enum Unusable {
    /// The client's mistake.
    Invalid(String),
    /// Our failure, for all we know.
    Unreadable(String),
}

impl RealDevice {
    fn reader(&self) -> RefMut<'_, Reader> {
        let start = || {
            let reader = Reader::new(self.node.id);
            if let Some(why) = reader.why_only_linear() {
                self.report.notes.note(0, Note::OnlyLinear { why: why.into() });
            }
            reader.into()
        };
        self.reader.get_or_init(start).borrow_mut()
    }
}

impl Device {
    pub fn real(node: RenderNode, report: Reporter) -> Self {
        Self::Real(RealDevice { node, reader: OnceCell::new(), report }.into())
    }

    pub fn number(&self) -> Dev {
        match self {
            Self::Real(real) => real.node.id.dev_id(),
            Self::Simulated(device) => makedev(device.major, device.minor),
        }
    }

    pub fn path(&self) -> PathBuf {
        let known = match self {
            Self::Real(real) => real.node.id.dev_path(),
            Self::Simulated(_) => None,
        };
        known.unwrap_or_else(|| {
            format!("/dev/dri/renderD{}", rustix::fs::minor(self.number())).into()
        })
    }

    pub fn has_timelines(&self) -> bool {
        match self {
            Self::Real(real) => real.node.has_timelines(),
            Self::Simulated(_) => true,
        }
    }

    pub fn formats(&self) -> FormatSet {
        match self {
            Self::Real(real) => real.reader().formats(),
            Self::Simulated(device) => device.layouts.iter().filter_map(format_of).collect(),
        }
    }

    pub fn import(&self, dmabuf: &Dmabuf) -> Result<(), Unusable> {
        let ((width, height), format) = (dmabuf.size().into(), dmabuf.format());
        if let Some(mistake) = self.mistake(dmabuf) {
            return Err(Unusable::Invalid(mistake));
        }
        let read = match self {
            _ if i32::max(width, height) as u32 > MAX_SIDE => {
                Err(format!("a side is over {MAX_SIDE}"))
            }
            Self::Real(real) => {
                dmabuf.set_node(real.node.id);
                real.reader().try_import(dmabuf)
            }
            Self::Simulated(_) => Ok(()),
        };
        read.map_err(|why| {
            let (code, modifier) = (format.code, u64::from(format.modifier));
            Unusable::Unreadable(format!(
                "wsitrace's compositor cannot import a {width}x{height} dmabuf ({code}, modifier \
                 {modifier:#x}) on {}: {why}",
                self.path().display()
            ))
        })
    }

    /// What no device would take.
    fn mistake(&self, dmabuf: &Dmabuf) -> Option<String> {
        let (format, planes) = (dmabuf.format(), dmabuf.num_planes());
        let (is_genuine, expected_planes) = match self {
            Self::Real(_) => (dmabuf.handles().all(is_dmabuf), None),
            Self::Simulated(device) => (
                dmabuf.handles().all(|fd| fcntl_get_seals(fd).is_ok()),
                device.layouts.iter().find(|it| format_of(it) == Some(format)).map(|it| it.planes),
            ),
        };
        let row = get_bpp(format.code).unwrap_or(0) / 8 * dmabuf.width() as usize;
        let stride = dmabuf.strides().next()? as usize;
        if !is_genuine {
            Some("a descriptor is not a dmabuf".into())
        } else if format.modifier == Modifier::Linear && stride < row {
            Some(format!("the stride is {stride}, but a row takes {row} bytes"))
        } else {
            let expected = expected_planes.filter(|&expected| expected as usize != planes)?;
            Some(format!("its modifier takes {expected} planes, not {planes}"))
        }
    }

    pub fn pixels(&self, dmabuf: &Dmabuf) -> Option<Vec<u8>> {
        match self {
            Self::Real(real) => real.reader().read(dmabuf),
            Self::Simulated(_) => None,
        }
    }
}

fn format_of(layout: &Layout) -> Option<Format> {
    Some(Format { code: layout.fourcc.try_into().ok()?, modifier: layout.modifier.into() })
}
