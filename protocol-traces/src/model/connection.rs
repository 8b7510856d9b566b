//! One Wayland connection, and what can be asked about it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Set;
use super::globals::Globals;
use super::parties::Parties;
use super::table::Table;
use super::{Knowledge, Origin, Rectangle, Size, Surface, SwapchainOrigin, Window};
use crate::party::Blame;
use crate::protocol;
use crate::record::{CallRecord, Object};

/// How many surfaces of one tree are looked at. A client can make loops, and trees of any size.
const MAX_TREE: usize = 256;

#[derive(Debug, Default)]
pub struct Connection {
    /// The Vulkan calls whose opening marks have come and whose returns have not, oldest first.
    pub calls: Vec<Arc<CallRecord>>,
    /// The application has said that it sends nothing during its Vulkan calls.
    pub sole_sender: bool,
    /// The compositor has announced `wp_color_manager_v1`.
    pub offers_color: bool,
    pub globals: Globals,
    /// The objects that the client destroyed last, the newest first.
    pub destroyed: VecDeque<Set<Object>>,
    /// The time of the last message.
    pub last_ns: u64,
    /// Some of its messages could not be decoded, and may have done anything.
    pub(super) has_unknown_messages: bool,
    pub parties: Parties,
    pub(super) surfaces: Table<Surface>,
    pub(super) buffers: Table<Buffer>,
    /// The surface that a role object, an extension or a frame callback belongs to.
    pub(super) owners: Table<Object>,
    pub(super) origins: Table<Origin>,
    /// The buffers that `zwp_linux_buffer_params_v1.create` has asked for.
    pub(super) ordered: Table<Buffer>,
}

#[derive(Debug, Clone)]
pub struct Buffer {
    pub object: Object,
    pub size: Option<Size>,
    pub swapchain: Option<SwapchainOrigin>,
    /// It has been attached, and not released since.
    pub held: bool,
    /// The commit that last attached it, if that had a release point.
    pub synced_by: Option<u64>,
}

impl Connection {
    pub fn surface(&self, object: Object) -> Option<&Surface> {
        self.surfaces.get(object)
    }

    /// The surface that a note names.
    pub fn surface_by_id(&self, id: u32) -> Option<&Surface> {
        self.surfaces.by_id(id)
    }

    /// The surface that `object` is, or belongs to.
    pub fn surface_of(&self, object: Object) -> Option<&Surface> {
        self.surface(self.owners.get(object).copied().unwrap_or(object))
    }

    pub fn surfaces(&self) -> impl Iterator<Item = &Surface> {
        self.surfaces.values()
    }

    pub fn buffer(&self, object: Object) -> Option<&Buffer> {
        self.buffers.get(object)
    }

    pub fn buffer_by_id(&self, id: u32) -> Option<&Buffer> {
        self.buffers.by_id(id)
    }

    pub fn buffers(&self) -> impl ExactSizeIterator<Item = &Buffer> {
        self.buffers.values()
    }

    /// Something if an object is the driver's. That is known until the compositor has seen its
    /// destruction, since an error may name it until then.
    pub fn origin(&self, object: Object) -> Option<&Origin> {
        let is_app_s = || self.sent_by(object).is_some_and(|sender| sender.party == Blame::App);
        self.inferred_origin(object).filter(|_| !is_app_s())
    }

    /// The same from positions alone, for what must not depend on whether senders were recorded.
    pub fn inferred_origin(&self, object: Object) -> Option<&Origin> {
        self.origins.get(object)
    }

    /// The call that is under way, if nobody but the driver can be sending during it.
    pub fn exclusive_call(&self) -> Option<&Arc<CallRecord>> {
        self.calls.last().filter(|open| self.sole_sender || open.call.alone)
    }

    /// Whether the surface's commits wait for its parent's.
    pub fn is_synchronized(&self, surface: &Surface) -> bool {
        self.upwards(surface).any(|it| it.subsurface.is_some_and(|it| it.synchronized))
    }

    /// Whether the surface, and all above it up to a window, have content.
    pub fn is_in_mapped_window(&self, surface: &Surface) -> bool {
        let top = self.upwards(surface).take_while(|it| it.committed.content.is_some()).last();
        let is_on_output = |top: &Surface| top.output_role.as_ref().is_some_and(|it| !it.closed);
        top.and_then(|top| top.xdg.as_ref()).is_some_and(|xdg| xdg.mapped && !xdg.dismissed)
            || top.is_some_and(is_on_output)
    }

    /// The surface that `surface` is, or is a subsurface under.
    pub(super) fn root_of<'a>(&'a self, surface: &'a Surface) -> &'a Surface {
        self.upwards(surface).last().unwrap_or(surface)
    }

    /// The surface, its parent, and so on.
    fn upwards<'a>(&'a self, surface: &'a Surface) -> impl Iterator<Item = &'a Surface> {
        let parent = |below: &&Surface| self.surface(below.subsurface?.parent);
        std::iter::successors(Some(surface), parent).take(MAX_TREE)
    }

    /// The committed window geometry, cut down to the surface and its subsurfaces. Nothing if the
    /// surface has no content, or some size is not known.
    pub fn window_geometry(&self, surface: &Surface) -> Option<Rectangle> {
        let mut bounds = Rectangle { at: [0, 0], size: surface.committed.size()? };
        let mut unvisited = smallvec::SmallVec::<[_; 8]>::from_elem((surface, [0, 0]), 1);
        let mut visited = 0;
        while let Some((parent, origin)) = unvisited.pop() {
            visited += parent.children.len();
            if visited > MAX_TREE || parent.knowledge < Knowledge::State {
                return None;
            }
            for child in parent.children.iter().filter_map(|child| self.surface(*child)) {
                // Without its history, a surface may have content that we never saw.
                if child.committed.content.is_some() || child.knowledge < Knowledge::Whole {
                    let at = [0, 1].map(|axis| {
                        child.subsurface.map_or(0, |it| it.position[axis]) + origin[axis]
                    });
                    bounds = bounds.union(Rectangle { at, size: child.committed.size()? });
                    unvisited.push((child, at));
                }
            }
        }
        let asked = surface.committed.geometry.value;
        Some(asked.and_then(|asked| asked.intersection(bounds)).unwrap_or(bounds))
    }

    /// Notes which kind of release the buffer that `surface` has just committed will get.
    pub(super) fn expect_release(&mut self, surface: Object) -> Option<()> {
        let commit = &self.surfaces.get(surface)?.committed;
        self.buffers.get_mut(commit.attached()?.buffer)?.synced_by =
            commit.release.and(Some(commit.seq));
        Some(())
    }

    /// The point of an earlier commit does not free a buffer that has been attached again.
    pub(super) fn signal_release_point(&mut self, buffer: u32, commit: u64) -> Option<()> {
        self.buffers.by_id_mut(buffer).filter(|it| it.synced_by == Some(commit))?.held = false;
        Some(())
    }

    pub(super) fn window_mut(&mut self, window: Option<Window>) -> Option<&mut Surface> {
        self.surfaces.get_mut(window?.surface)
    }

    /// Notes that `call` has made a Vulkan surface for the `wl_surface` with this id.
    pub(super) fn take_for_vulkan(&mut self, id: u32, call: &CallRecord) -> Option<Object> {
        let surface = self.surfaces.by_id_mut(id).filter(|it| it.object.birth < call.seq)?;
        surface.vulkan_process = Some(call.process);
        Some(surface.object)
    }

    pub(super) fn forget_history(&mut self) {
        self.globals.is_from_start = false;
        self.surfaces.values_mut().for_each(Surface::forget_history);
        self.buffers.values_mut().for_each(|buffer| buffer.held = false);
    }

    /// The surface that a message names, which a log may show for the first time.
    #[inline]
    pub(super) fn surface_mut(&mut self, object: Object) -> Option<&mut Surface> {
        let make = || Surface::new(object, Knowledge::Partial);
        (object.interface == &protocol::WL_SURFACE)
            .then(|| self.surfaces.get_or_insert_with(object, make))
    }
}
