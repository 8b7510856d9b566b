//! Which surfaces are mapped, where, and whether they can be seen.

use std::mem;

use rustc_hash::FxHashSet;
use smithay::utils::{Logical, Point};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;
use wsitrace_traces::note::Note;

use super::Desktop;
use super::surface::SurfaceId;

#[derive(Default)]
pub(super) struct Scene {
    /// The mapped surfaces, bottom to top.
    pub placed: Vec<Placed>,
    /// The `hide` action is in force.
    pub hidden: bool,
    /// There is nothing to show on: no output, or another VT has it.
    pub dark: bool,
    outdated: bool,
}

#[derive(Clone, PartialEq)]
pub(super) struct Placed {
    pub id: SurfaceId,
    pub origin: Point<i32, Logical>,
    /// It belongs to the cursor or to a drag's icon, and takes no input.
    pub follows_pointer: bool,
}

impl Scene {
    /// Has the next `arrange` work the scene out again.
    pub fn invalidate(&mut self) {
        self.outdated = true;
    }

    pub fn is_shown(&self) -> bool {
        !self.hidden && !self.dark
    }
}

impl Desktop {
    /// Brings the scene, and all that follows from it, up to date.
    #[inline]
    pub(super) fn arrange(&mut self) {
        if self.scene.outdated {
            self.rebuild_scene();
        }
    }

    fn rebuild_scene(&mut self) {
        self.scene.outdated = false;
        let mut placed = Vec::new();
        for window in &self.shell.windows {
            self.place_with_popups(window, &mut placed);
        }
        for (id, origin) in self.pointer_surfaces() {
            self.place_tree(Placed { id, origin, follows_pointer: true }, &mut placed);
        }
        let before = mem::take(&mut self.scene.placed);
        let staying: FxHashSet<_> = placed.iter().map(|placed| &placed.id).collect();
        for gone in before.iter().filter(|old| !staying.contains(&old.id)) {
            self.set_on_output(&gone.id, false);
        }
        let mut waiting = false;
        for Placed { id, .. } in &placed {
            self.set_on_output(id, self.screen.is_plugged());
            self.note_visibility(id);
            let current = &self.surfaces[id].current;
            waiting |= !current.callbacks.is_empty() || !current.feedbacks.is_empty();
        }
        if self.scene.is_shown() && !(before.is_empty() && placed.is_empty()) {
            self.pacer.want(waiting);
        }
        self.scene.placed = placed;
        self.update_focus();
        self.refocus_pointer();
    }

    fn place_with_popups(&self, id: &SurfaceId, placed: &mut Vec<Placed>) {
        let (Some(xdg), Some(mapped), Some(position)) =
            (self.xdg(id), self.mapped(id), self.window_position(id))
        else {
            return;
        };
        let origin = position - mapped.anchor;
        self.place_tree(Placed { id: id.clone(), origin, follows_pointer: false }, placed);
        for popup in &xdg.popups {
            self.place_with_popups(popup, placed);
        }
    }

    fn place_tree(&self, root: Placed, placed: &mut Vec<Placed>) {
        let Some(surface) =
            self.surfaces.get(&root.id).filter(|surface| surface.current.view.is_some())
        else {
            return;
        };
        for (id, position) in &surface.current.stack {
            if *id == root.id {
                placed.push(root.clone());
            } else if let Some(child) = self.surfaces.get(id) {
                let origin = root.origin + *position + child.current.offset;
                self.place_tree(Placed { id: id.clone(), origin, ..root }, placed);
            }
        }
    }

    pub(super) fn set_on_output(&mut self, id: &SurfaceId, on: bool) {
        let Some(surface) = self.surfaces.get_mut(id) else { return };
        if mem::replace(&mut surface.entered, on) != on {
            let surface = &surface.resource;
            for output in self.screen.bound_by(surface) {
                if on { surface.enter(&output) } else { surface.leave(&output) }
            }
        }
    }

    fn note_visibility(&mut self, id: &SurfaceId) {
        let visible = self.scene.is_shown();
        if mem::replace(&mut self.surfaces[id].noted_invisible, !visible) == visible {
            let note = Note::Visibility { surface: id.protocol_id(), visible };
            self.note(&self.surfaces[id].client, note);
        }
    }

    pub(super) fn set_hidden(&mut self, hidden: bool) {
        if mem::replace(&mut self.scene.hidden, hidden) == hidden {
            return;
        }
        self.scene.invalidate();
        self.pacer.want(false);
        for id in self.shell.windows.clone() {
            if self.toplevel(&id).is_some_and(|toplevel| toplevel.knows_suspended()) {
                self.configure_toplevel(&id);
            }
        }
    }

    /// The topmost surface that takes input at `point`, and its origin.
    pub(super) fn surface_under(
        &self,
        point: Point<f64, Logical>,
    ) -> Option<(WlSurface, Point<f64, Logical>)> {
        let mut candidates =
            self.scene.placed.iter().rev().filter(|placed| !placed.follows_pointer);
        candidates.find_map(|placed| {
            let (surface, origin) = (self.surfaces.get(&placed.id)?, placed.origin.to_f64());
            surface.accepts_input(point - origin).then(|| (surface.resource.clone(), origin))
        })
    }

    pub(super) fn origin_of(&self, surface: &WlSurface) -> Option<Point<f64, Logical>> {
        let id = surface.id();
        self.scene.placed.iter().find(|placed| placed.id == id).map(|placed| placed.origin.to_f64())
    }
}
