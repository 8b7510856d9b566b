//! Which surfaces are mapped, where, and whether they can be seen.

use std::mem;

use rustc_hash::FxHashSet;
use smithay::utils::{Logical, Point, Rectangle};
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
    /// It is below a fullscreen window, through and around which nothing may show.
    pub masked: bool,
}

impl Placed {
    fn new(id: SurfaceId, origin: Point<i32, Logical>) -> Self {
        Self { id, origin, follows_pointer: false, masked: false }
    }

    /// Whether it is part of a window that the user can see and point at.
    pub fn is_exposed_window(&self) -> bool {
        !self.follows_pointer && !self.masked
    }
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

    /// For a surface that has lost its role: it must hear `leave` before it is destroyed too,
    /// which is often the very next request.
    pub(super) fn arrange_without(&mut self, id: &SurfaceId) {
        if self.surfaces.get(id).is_some_and(|surface| !surface.client.is_gone()) {
            self.arrange();
        }
    }

    fn rebuild_scene(&mut self) {
        self.scene.outdated = false;
        let mut placed = Vec::<Placed>::new();
        for window in &self.shell.windows {
            if self.mapped(window).is_some_and(|mapped| mapped.configure.fullscreen) {
                placed.iter_mut().for_each(|below| below.masked = true);
            }
            for id in self.with_popups(window) {
                if let Some((mapped, position)) = self.mapped(&id).zip(self.window_position(&id)) {
                    self.place_tree(Placed::new(id, position - mapped.anchor), &mut placed);
                }
            }
        }
        for (id, origin) in self.pointer_surfaces() {
            self.place_tree(
                Placed { follows_pointer: true, ..Placed::new(id, origin) },
                &mut placed,
            );
        }
        let before = mem::take(&mut self.scene.placed);
        let staying: FxHashSet<_> = placed.iter().map(|placed| &placed.id).collect();
        for gone in before.iter().filter(|old| !staying.contains(&old.id)) {
            self.set_place(&gone.id, None);
        }
        let mut waiting = false;
        for Placed { id, origin, .. } in &placed {
            self.set_place(id, Some(*origin));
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

    fn place_tree(&self, root: Placed, placed: &mut Vec<Placed>) {
        let Some(surface) =
            self.surfaces.get(&root.id).filter(|surface| surface.current.view.is_some())
        else {
            return;
        };
        for (id, position) in &surface.current.stack {
            if *id == root.id {
                placed.push(root.clone());
            } else {
                let origin = root.origin + *position;
                self.place_tree(Placed { id: id.clone(), origin, ..root }, placed);
            }
        }
    }

    /// Tells a surface when it enters or leaves the output.
    fn set_place(&mut self, id: &SurfaceId, origin: Option<Point<i32, Logical>>) {
        let Some(surface) = self.surfaces.get_mut(id) else { return };
        surface.placed = origin.is_some();
        let area =
            origin.zip(surface.current.view).map(|(at, view)| Rectangle::new(at, view.size()));
        let on =
            self.screen.is_plugged() && area.is_some_and(|area| area.overlaps(self.screen.area()));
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
            self.scene.placed.iter().rev().filter(|placed| placed.is_exposed_window());
        candidates.find_map(|placed| {
            let (surface, origin) = (self.surfaces.get(&placed.id)?, placed.origin.to_f64());
            surface.accepts_input(point - origin).then(|| (surface.resource.clone(), origin))
        })
    }

    pub(super) fn origin_of(&self, id: &SurfaceId) -> Option<Point<f64, Logical>> {
        self.scene
            .placed
            .iter()
            .find(|placed| placed.id == *id)
            .map(|placed| placed.origin.to_f64())
    }
}
