//! Which surfaces are mapped, where, and whether they can be seen.

use std::mem;

use rustc_hash::{FxHashMap, FxHashSet};
use smithay::utils::{Logical, Point, Rectangle};
use wayland_server::protocol::wl_surface::WlSurface;
use wsitrace_traces::note::Note;

use crate::output::Screen;
use crate::render::Layer;
use crate::report::Reporter;
use crate::shell::Shell;
use crate::surface::{Surface, SurfaceId, Surfaces};

type Origin = Point<i32, Logical>;

#[derive(Default)]
pub struct Scene {
    /// The mapped surfaces of each window and its popups, bottom to top.
    pub windows: FxHashMap<SurfaceId, Vec<SurfaceId>>,
    /// Those of a drag's icon and the cursor, which take no input.
    on_pointer: Vec<SurfaceId>,
    /// The `hide` action is in force for every window.
    pub hidden: bool,
    /// There is nothing to show on: no output, or another VT has it.
    pub dark: bool,
    /// The windows to place again, if anything is out of date.
    outdated: Option<Vec<SurfaceId>>,
    /// The windows that may have something for the next frame. Idle ones then cost a frame nothing.
    changed: FxHashSet<SurfaceId>,
}

impl Scene {
    /// Has the next `update` place these windows again, and what follows the pointer.
    pub fn invalidate(&mut self, windows: impl IntoIterator<Item = SurfaceId>) {
        self.outdated.get_or_insert_default().extend(windows);
    }

    pub fn mark_changed(&mut self, window: Option<SurfaceId>) {
        self.changed.extend(window);
    }

    pub fn is_outdated(&self) -> bool {
        self.outdated.is_some()
    }

    pub fn is_shown(&self) -> bool {
        !self.hidden && !self.dark
    }

    pub fn is_empty(&self) -> bool {
        self.windows.is_empty() && self.on_pointer.is_empty()
    }

    /// Places what is out of date, and tells it so. True if a client of that waits for a frame.
    pub fn update(
        &mut self,
        on_pointer: Vec<(SurfaceId, Origin)>,
        surfaces: &mut Surfaces,
        shell: &Shell,
        screen: &Screen,
        report: &Reporter,
    ) -> bool {
        let mut outdated = self.outdated.take().unwrap_or_default();
        outdated.sort_by_key(|window| shell.level(window));
        outdated.dedup();
        let (mut before, mut placed, mut hidden) = (Vec::new(), Vec::new(), FxHashSet::default());
        for window in outdated {
            before.extend(self.windows.remove(&window).unwrap_or_default());
            let start = placed.len();
            for (id, origin) in shell.origins(&window) {
                place_tree(surfaces, &id, origin, &mut placed);
            }
            if shell.is_hidden(&window) {
                hidden.extend(ids(&placed[start..]));
            }
            if placed.len() > start {
                self.windows.insert(window.clone(), ids(&placed[start..]));
                self.changed.insert(window);
            } else {
                self.changed.remove(&window);
            }
        }
        let start = placed.len();
        on_pointer.iter().for_each(|(id, origin)| place_tree(surfaces, id, *origin, &mut placed));
        before.extend(mem::replace(&mut self.on_pointer, ids(&placed[start..])));

        let staying: FxHashSet<_> = placed.iter().map(|(id, _)| id).collect();
        for gone in before.iter().filter(|id| !staying.contains(id)) {
            surfaces.get_mut(gone).into_iter().for_each(|surface| put(surface, None, screen));
        }
        let mut waiting = false;
        for (id, origin) in &placed {
            let visible = self.is_shown() && !hidden.contains(id);
            let surface = &mut surfaces[id];
            put(surface, Some(*origin), screen);
            if mem::replace(&mut surface.noted_invisible, !visible) == visible {
                report
                    .note(&surface.client, Note::Visibility { surface: id.protocol_id(), visible });
            }
            waiting |=
                !surface.current.callbacks.is_empty() || !surface.current.feedbacks.is_empty();
        }
        waiting
    }

    /// Every mapped surface, bottom to top.
    pub fn mapped<'a>(&'a self, shell: &'a Shell) -> impl Iterator<Item = &'a SurfaceId> {
        shell
            .with_layers()
            .filter_map(|window| self.windows.get(window))
            .flatten()
            .chain(&self.on_pointer)
    }

    /// Those of them that get the next frame, but for windows that have not changed since the last.
    pub fn take_shown(&mut self, shell: &Shell) -> Vec<SurfaceId> {
        let mut toplevels = Vec::from_iter(mem::take(&mut self.changed));
        toplevels.retain(|window| shell.level(window).is_some());
        toplevels.sort_by_cached_key(|window| shell.level(window));
        let windows = shell.between_layers(toplevels.iter()).filter(|it| !shell.is_hidden(it));
        let trees = windows.filter_map(|window| self.windows.get(window));
        trees.flatten().chain(&self.on_pointer).filter(|_| self.is_shown()).cloned().collect()
    }

    /// The surfaces that a user can see and point at, topmost first. Nothing shows through or
    /// around a fullscreen window.
    pub fn exposed<'a>(&'a self, shell: &'a Shell) -> impl Iterator<Item = &'a SurfaceId> {
        let mut covered = false;
        let is_exposed =
            move |window: &&SurfaceId| !mem::replace(&mut covered, shell.is_fullscreen(window));
        let windows = shell
            .with_layers()
            .rev()
            .filter(|window| self.hidden || !shell.is_hidden(window))
            .take_while(is_exposed);
        windows.filter_map(|window| self.windows.get(window)).flat_map(|tree| tree.iter().rev())
    }

    /// What the output should show now, topmost first.
    pub fn layers(&self, surfaces: &mut Surfaces, shell: &Shell) -> Vec<Layer> {
        let shown = self.on_pointer.iter().rev().chain(self.exposed(shell));
        let layer = |id| {
            let surface = surfaces.get_mut(id)?;
            Some(surface.next_layer()?.at(surface.origin?, self.on_pointer.contains(id)))
        };
        shown.filter(|_| self.is_shown()).filter_map(layer).collect()
    }
}

fn ids(placed: &[(SurfaceId, Origin)]) -> Vec<SurfaceId> {
    placed.iter().map(|(id, _)| id.clone()).collect()
}

fn place_tree(
    surfaces: &Surfaces,
    root: &SurfaceId,
    origin: Origin,
    placed: &mut Vec<(SurfaceId, Origin)>,
) {
    let Some(surface) = surfaces.get(root).filter(|it| it.current.view.is_some()) else { return };
    for (id, position) in &surface.current.stack {
        if id == root {
            placed.push((id.clone(), origin));
        } else {
            place_tree(surfaces, id, origin + *position, placed);
        }
    }
}

/// Tells a surface when it enters or leaves the output.
fn put(surface: &mut Surface, origin: Option<Origin>, screen: &Screen) {
    surface.origin = origin;
    let area = origin.zip(surface.current.view).map(|(at, view)| Rectangle::new(at, view.size()));
    let on = screen.is_plugged() && area.is_some_and(|area| area.overlaps(screen.area()));
    if mem::replace(&mut surface.entered, on) != on {
        let surface = &surface.resource;
        for output in screen.bound_by(surface) {
            if on { surface.enter(&output) } else { surface.leave(&output) }
        }
    }
}

/// Answers what is where.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub surfaces: &'a Surfaces,
    pub shell: &'a Shell,
    pub scene: &'a Scene,
}

impl Layout<'_> {
    /// The topmost surface that takes input at `point`, and its origin.
    pub fn surface_under(
        self,
        point: Point<f64, Logical>,
    ) -> Option<(WlSurface, Point<f64, Logical>)> {
        self.scene.exposed(self.shell).find_map(|id| {
            let (surface, origin) = (self.surfaces.get(id)?, self.origin_of(id)?);
            surface.accepts_input(point - origin).then(|| (surface.resource.clone(), origin))
        })
    }

    pub fn origin_of(self, id: &SurfaceId) -> Option<Point<f64, Logical>> {
        Some(self.surfaces.get(id)?.origin?.to_f64())
    }

    /// The window that a surface belongs to, through subsurfaces and popups.
    pub fn window_of(self, id: &SurfaceId) -> Option<SurfaceId> {
        let root = self.shell.root_of(self.surfaces.ancestors(id).last()?);
        self.shell.is_window(root).then(|| root.clone())
    }

    /// The last buffers that windows committed, topmost first.
    pub fn last_committed(self) -> Vec<Layer> {
        let layer = |surface: &Surface| Some(surface.last_committed()?.at(surface.origin?, false));
        self.scene.exposed(self.shell).filter_map(|id| layer(self.surfaces.get(id)?)).collect()
    }
}
