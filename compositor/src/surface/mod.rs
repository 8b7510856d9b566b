//! Surfaces, and the life of a commit: pending, queued, applied, then shown or discarded.

mod buffers;
mod commit;
mod extensions;
mod queue;
mod requests;
mod shm;
mod subsurface;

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

pub use buffers::Buffers;
pub use extensions::{Color, create_globals, offer_explicit_sync};
pub use queue::{Applied, Change, Obstacle};
pub use shm::create_shm;

use crate::clients::ClientState;
use crate::gpu::Gpu;
use crate::memory::check_pool;
use crate::render::{Layer, Paint};
use crate::report::Reporter;
use crate::view::{Damage, Mapping, View};
use buffers::Attached;
use commit::Update;
use extensions::Extensions;

pub type SurfaceId = ObjectId;

/// How deep subsurfaces, and popups, may be nested.
pub const MAX_DEPTH: usize = 32;

pub struct Surfaces {
    report: Reporter,
    gpu: Option<Rc<Gpu>>,
    by_id: FxHashMap<SurfaceId, Box<Surface>>,
    buffers: Buffers,
    /// Surfaces whose next update waits for a barrier, a time or a fence.
    blocked: Vec<SurfaceId>,
    /// Surfaces whose fifo barrier is set.
    with_barrier: Vec<SurfaceId>,
    /// The number of commits so far, which orders them.
    pub commits: u64,
    /// The earliest moment at which an update that is applied now can be shown.
    earliest_ns: u64,
    changes: VecDeque<Change>,
}

impl Surfaces {
    pub fn new(report: Reporter, gpu: Option<Rc<Gpu>>, buffers: Buffers) -> Self {
        let (by_id, blocked, with_barrier, changes) = Default::default();
        Self {
            report,
            gpu,
            by_id,
            buffers,
            blocked,
            with_barrier,
            commits: 0,
            earliest_ns: 0,
            changes,
        }
    }

    /// The oldest change that the other parts have not heard of.
    pub fn next_change(&mut self) -> Option<Change> {
        self.changes.pop_front()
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

pub struct Surface {
    pub resource: WlSurface,
    pub client: Arc<ClientState>,
    pending: Pending,
    /// What the last commit asked for, whether or not it has been applied.
    committed: Option<View>,
    queue: VecDeque<Update>,
    pub current: Current,
    pub paint: Paint,
    extensions: Extensions,
    /// The shell has an object for it.
    pub in_shell: bool,
    pub subsurface: Option<subsurface::Subsurface>,
    /// Where it is on the output, while it is part of the scene.
    pub origin: Option<Point<i32, Logical>>,
    /// It has been told that it is on the output.
    pub entered: bool,
    /// The trace last said that it is not visible.
    pub noted_invisible: bool,
}

/// A surface, or one of its subsurfaces and that one's offset. Lists of them go bottom to top.
pub type Stack = Vec<(SurfaceId, Point<i32, Logical>)>;

/// The double-buffered state that the next commit will take.
#[derive(Default)]
struct Pending {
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
struct Once {
    offset: Point<i32, Logical>,
    callbacks: Vec<WlCallback>,
    pub feedbacks: Vec<WpPresentationFeedback>,
    pub set_barrier: bool,
    pub wait_barrier: bool,
    /// The earliest moment at which it may be shown.
    pub target_ns: Option<u64>,
}

/// The applied state.
#[derive(Default)]
pub struct Current {
    buffer: Option<Attached>,
    pub view: Option<View>,
    /// The commit of `buffer`, until a frame takes it.
    pub unshown: Option<u64>,
    pub callbacks: Vec<WlCallback>,
    pub feedbacks: Vec<WpPresentationFeedback>,
    pub input_region: Option<Rc<RegionAttributes>>,
    pub stack: Stack,
    /// The sum of the offsets that it was attached at. Only a cursor or an icon uses it.
    pub offset: Point<i32, Logical>,
    barrier: Barrier,
}

/// The fifo barrier.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Barrier {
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
            in_shell: false,
            subsurface: None,
            origin: None,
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

    /// Whether its next commit takes its content away.
    pub fn is_losing_content(&self) -> bool {
        matches!(self.pending.attach, Some(None))
    }

    /// Call it when a frame takes the surface, whether or not that frame is drawn.
    pub fn check_new_buffer(&self) {
        self.current
            .unshown
            .and(self.current.buffer.as_ref())
            .inspect(|new| check_pool(&new.buffer));
    }

    /// What it shows, for the next frame on the output.
    pub fn next_layer(&mut self) -> Option<Layer> {
        let layer = self.current.buffer.as_ref()?.layer(&self.resource, self.current.view?);
        Some(self.paint.follow_up(layer))
    }

    /// The newest buffer that is ready, even if its commit is still queued.
    pub fn last_committed(&self) -> Option<Layer> {
        let mut queued =
            self.queue.iter().rev().filter_map(|update| update.buffer.as_ref().zip(update.view));
        let ready = queued.find(|(buffer, _)| buffer.unfinished().is_none());
        let (buffer, view) = ready.or(self.current.buffer.as_ref().zip(self.current.view))?;
        Some(buffer.layer(&self.resource, view))
    }

    /// Whether it takes input at `point`, in its own coordinates.
    pub fn accepts_input(&self, point: Point<f64, Logical>) -> bool {
        let Current { view, input_region, .. } = &self.current;
        let point = point.to_i32_floor();
        view.is_some_and(|view| Rectangle::from_size(view.size()).contains(point))
            && input_region.as_ref().is_none_or(|region| region.contains(point))
    }
}
