//! Surfaces, and the life of a commit: pending, queued, applied, then shown or discarded.

mod buffers;
mod commit;
mod queue;
mod requests;
mod subsurface;
mod view;

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::RegionAttributes;
use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::WpPresentationFeedback;
use wayland_server::Resource;
use wayland_server::backend::ObjectId;
use wayland_server::protocol::{
    wl_buffer::WlBuffer, wl_callback::WlCallback, wl_surface::WlSurface,
};
use wsitrace_tap::host::CommitLabel;

pub(super) use buffers::{Attached, Buffers, create_shm};
pub(super) use commit::Update;
pub(super) use requests::create_globals;
pub(super) use view::{Damage, Mapping, View};

use super::clients::ClientState;
use super::extensions::Extensions;
use super::input::ConstraintChange;
use super::render::Paint;
use super::shell::Xdg;

pub(super) type SurfaceId = ObjectId;

/// How deep subsurfaces, and popups, may be nested.
pub(super) const MAX_DEPTH: usize = 32;

/// Clamps a client's coordinate far outside any output, so that sums of them cannot overflow.
pub(super) fn bounded(coordinate: i32) -> i32 {
    const LIMIT: i32 = 1 << 20;
    coordinate.clamp(-LIMIT, LIMIT)
}

pub(super) fn bounded_point(x: i32, y: i32) -> Point<i32, Logical> {
    (bounded(x), bounded(y)).into()
}

pub(super) fn bounded_rectangle<Kind>(x: i32, y: i32, w: i32, h: i32) -> Rectangle<i32, Kind> {
    let (right, bottom) = (x.saturating_add(w.max(0)), y.saturating_add(h.max(0)));
    Rectangle::from_extremities((bounded(x), bounded(y)), (bounded(right), bounded(bottom)))
}

#[derive(Default)]
pub(super) struct Surfaces {
    by_id: FxHashMap<SurfaceId, Box<Surface>>,
    /// By the client's number and the protocol id.
    by_name: FxHashMap<(u32, u32), SurfaceId>,
    /// Surfaces whose next update waits for a barrier, a time or a fence.
    blocked: Vec<SurfaceId>,
    /// Surfaces whose fifo barrier is set.
    pub with_barrier: Vec<SurfaceId>,
    /// The number of commits so far, which orders them.
    pub commits: u64,
}

impl Surfaces {
    fn insert(&mut self, surface: Surface) {
        let id = surface.resource.id();
        self.by_name.insert((surface.client.number, id.protocol_id()), id.clone());
        self.by_id.insert(id, Box::new(surface));
    }

    fn remove(&mut self, id: &SurfaceId) -> Option<Box<Surface>> {
        let surface = self.by_id.remove(id)?;
        self.by_name.remove(&(surface.client.number, id.protocol_id()));
        self.with_barrier.retain(|other| other != id);
        self.blocked.retain(|other| other != id);
        Some(surface)
    }

    pub fn named(&self, client: u32, protocol_id: u32) -> Option<&Surface> {
        self.get(self.by_name.get(&(client, protocol_id))?)
    }

    pub fn get(&self, id: &SurfaceId) -> Option<&Surface> {
        self.by_id.get(id).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, id: &SurfaceId) -> Option<&mut Surface> {
        self.by_id.get_mut(id).map(Box::as_mut)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Surface> {
        self.by_id.values().map(Box::as_ref)
    }
}

/// For a surface that is known to live: the sender or an argument of the current request.
impl Index<&SurfaceId> for Surfaces {
    type Output = Surface;

    fn index(&self, id: &SurfaceId) -> &Surface {
        self.get(id).expect("every live wl_surface is registered")
    }
}

impl IndexMut<&SurfaceId> for Surfaces {
    fn index_mut(&mut self, id: &SurfaceId) -> &mut Surface {
        self.get_mut(id).expect("every live wl_surface is registered")
    }
}

pub(super) struct Surface {
    pub resource: WlSurface,
    pub client: Arc<ClientState>,
    pub pending: Pending,
    /// What the last commit asked for, whether or not it has been applied.
    pub committed: Option<View>,
    queue: VecDeque<Update>,
    pub current: Current,
    pub paint: Paint,
    pub extensions: Extensions,
    pub xdg: Option<Box<Xdg>>,
    pub subsurface: Option<subsurface::Subsurface>,
    /// It is mapped, and so part of the scene.
    pub placed: bool,
    /// It has been told that it is on the output.
    pub entered: bool,
    /// The trace last said that it is not visible.
    pub noted_invisible: bool,
}

/// A surface, or one of its subsurfaces and that one's offset. Lists of them go bottom to top.
pub(super) type Stack = Vec<(SurfaceId, Point<i32, Logical>)>;

/// The double-buffered state that the next commit will take.
#[derive(Default)]
pub(super) struct Pending {
    label: Option<CommitLabel>,
    attach: Option<Option<WlBuffer>>,
    damage: Damage,
    pub mapping: Mapping,
    input_region: Option<Rc<RegionAttributes>>,
    stack: Stack,
    restacked: bool,
    pub tearing: bool,
    /// What applies to the next commit alone.
    pub once: Once,
}

#[derive(Default)]
pub(super) struct Once {
    offset: Point<i32, Logical>,
    callbacks: Vec<WlCallback>,
    pub feedbacks: Vec<WpPresentationFeedback>,
    pub set_barrier: bool,
    pub wait_barrier: bool,
    /// The earliest moment at which it may be shown.
    pub target_ns: Option<u64>,
    pub constraint: Option<Box<ConstraintChange>>,
}

/// The applied state.
#[derive(Default)]
pub(super) struct Current {
    pub buffer: Option<Attached>,
    pub view: Option<View>,
    /// The commit of `buffer`, until a frame takes it.
    pub unshown: Option<u64>,
    pub callbacks: Vec<WlCallback>,
    pub feedbacks: Vec<WpPresentationFeedback>,
    pub input_region: Option<Rc<RegionAttributes>>,
    pub stack: Stack,
    /// The sum of the offsets that it was attached at. A subsurface ignores it.
    pub offset: Point<i32, Logical>,
    pub barrier: Barrier,
    pub tearing: bool,
}

/// The fifo barrier.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Barrier {
    #[default]
    Clear,
    Set,
    /// A frame has taken the update that set it, and clears it once presented.
    Latched,
}

impl Surface {
    fn new(resource: WlSurface, client: Arc<ClientState>) -> Self {
        let stack = vec![(resource.id(), Point::default())];
        Self {
            resource,
            client,
            pending: Pending { stack: stack.clone(), ..Default::default() },
            committed: None,
            queue: VecDeque::new(),
            current: Current { stack, ..Default::default() },
            paint: Paint::default(),
            extensions: Extensions::default(),
            xdg: None,
            subsurface: None,
            placed: false,
            entered: false,
            noted_invisible: false,
        }
    }

    pub fn protocol_id(&self) -> u32 {
        self.resource.id().protocol_id()
    }

    /// Whether a buffer is attached, or was committed and not removed.
    pub fn has_buffer(&self) -> bool {
        self.committed.is_some() || matches!(self.pending.attach, Some(Some(_)))
    }

    /// The newest buffer that is ready, even if its commit is still queued.
    pub fn last_committed(&self) -> Option<(&Attached, View)> {
        let mut queued =
            self.queue.iter().rev().filter_map(|update| update.buffer.as_ref().zip(update.view));
        let ready = queued.find(|(buffer, _)| buffer.unfinished().is_none());
        ready.or_else(|| self.current.buffer.as_ref().zip(self.current.view))
    }

    /// Whether it takes input at `point`, in its own coordinates.
    pub fn accepts_input(&self, point: Point<f64, Logical>) -> bool {
        let Current { view, input_region, .. } = &self.current;
        let point = point.to_i32_floor();
        view.is_some_and(|view| Rectangle::from_size(view.size()).contains(point))
            && input_region.as_ref().is_none_or(|region| region.contains(point))
    }
}
