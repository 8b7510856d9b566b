//! Window management: placement, stacking and focus.

use std::mem;

use smithay::utils::{Logical, Point, Rectangle};
use wayland_protocols::xdg::shell::server::xdg_toplevel::ResizeEdge;

use super::{Mapped, Role, Shell, Toplevel};
use crate::surface::SurfaceId;
use crate::view::bounded_point;

/// How far right and down each further window is put.
const CASCADE_STEP: i32 = 32;
const CASCADE_LENGTH: usize = 10;

impl Shell {
    pub fn mapped(&self, id: &SurfaceId) -> Option<Mapped> {
        self.xdg(id).map_or_else(|| self.layers.get(id)?.mapped, |xdg| xdg.mapped)
    }

    pub fn is_fullscreen(&self, id: &SurfaceId) -> bool {
        self.mapped(id).is_some_and(|mapped| mapped.configure.fullscreen)
    }

    /// Every toplevel, bottom to top.
    pub fn windows(&self) -> impl DoubleEndedIterator<Item = &SurfaceId> {
        self.stack.values()
    }

    /// Every toplevel and mapped layer surface, bottom to top.
    pub fn with_layers(&self) -> impl DoubleEndedIterator<Item = &SurfaceId> {
        self.between_layers(self.windows())
    }

    /// The same with only these toplevels.
    pub fn between_layers<'a>(
        &'a self,
        toplevels: impl DoubleEndedIterator<Item = &'a SurfaceId>,
    ) -> impl DoubleEndedIterator<Item = &'a SurfaceId> {
        self.layers(false).chain(toplevels).chain(self.layers(true))
    }

    /// Whether it is a toplevel or a layer surface.
    pub fn is_window(&self, id: &SurfaceId) -> bool {
        self.toplevel(id).is_some() || self.layers.contains_key(id)
    }

    pub fn mapped_windows(&self) -> impl DoubleEndedIterator<Item = &SurfaceId> {
        self.windows().filter(|id| self.mapped(id).is_some())
    }

    /// The active window.
    pub fn top_window(&self) -> Option<&SurfaceId> {
        (self.mapped_count > 0).then(|| self.mapped_windows().next_back())?
    }

    /// The greater a toplevel's level, the nearer it is to the top.
    pub fn level(&self, id: &SurfaceId) -> Option<u64> {
        self.toplevel(id).map(|toplevel| toplevel.level)
    }

    pub(super) fn level_on_top(&self) -> u64 {
        self.stack.keys().next_back().map_or(0, |top| top + 1)
    }

    /// Where on the output the geometry of a mapped toplevel, popup or layer surface begins.
    pub fn window_position(&self, id: &SurfaceId) -> Option<Point<i32, Logical>> {
        let Mapped { geometry, configure, .. } = self.mapped(id)?;
        let Some(toplevel) = self.toplevel(id) else {
            let Some(popup) = self.popup(id) else { return Some(configure.position) };
            return Some(self.window_position(popup.parent.as_ref()?)? + configure.position);
        };
        Some(if configure.fullscreen {
            let (screen, size) = (self.area.size, geometry.size);
            ((screen.w - size.w).max(0) / 2, (screen.h - size.h).max(0) / 2).into()
        } else if configure.maximized {
            self.work_area.loc
        } else {
            toplevel.position?
        })
    }

    pub fn move_window(&mut self, id: &SurfaceId, position: Point<i32, Logical>) {
        if let Some(layer) = self.layers.get_mut(id) {
            layer.position = Some(position);
            return self.arrange_layers();
        }
        let Some(toplevel) = self.toplevel_mut(id) else { return };
        toplevel.position = Some(bounded_point(position.x, position.y));
        self.moved.push(id.clone());
        self.reconstrain_popups(id);
    }

    pub(super) fn window_mapped(&mut self, id: &SurfaceId) {
        if self.toplevel(id).is_none() {
            return self.popup_mapped(id);
        }
        let offset = CASCADE_STEP * (self.mapped_count % CASCADE_LENGTH) as i32;
        self.mapped_count += 1;
        self.maybe_active.push(id.clone());
        if self.toplevel(id).is_some_and(|toplevel| toplevel.position.is_none()) {
            self.move_window(id, (offset, offset).into());
        }
        self.dismiss_grabs();
        self.raise(id);
        if self.configures_on_map {
            self.configure_toplevel(id);
        }
    }

    pub(super) fn window_unmapped(&mut self, id: &SurfaceId) {
        self.dismiss_popups_of(id);
        let Some(toplevel) = self.toplevel_mut(id) else { return };
        let grandparent = toplevel.parent.take();
        self.mapped_count -= 1;
        self.dialogs.retain(|dialog| {
            match self.xdg.get_mut(dialog).and_then(|it| it.role.as_mut()) {
                Some(Role::Toplevel(Toplevel { parent, .. })) => {
                    if parent.as_ref() == Some(id) {
                        parent.clone_from(&grandparent);
                    }
                    parent.is_some()
                }
                _ => false,
            }
        });
    }

    pub(super) fn window_changed(&mut self, id: &SurfaceId, before: Mapped, now: Mapped) {
        use ResizeEdge::{BottomLeft, Left, Top, TopLeft, TopRight};
        if let Some(toplevel) = self.toplevel_mut(id) {
            let (old, new, mut position) =
                (before.geometry.size, now.geometry.size, toplevel.position.unwrap_or_default());
            if matches!(toplevel.resized_edges, Left | TopLeft | BottomLeft) {
                position.x += old.w - new.w;
            }
            if matches!(toplevel.resized_edges, Top | TopLeft | TopRight) {
                position.y += old.h - new.h;
            }
            toplevel.position = Some(bounded_point(position.x, position.y));
            if !now.configure.resizing && !toplevel.wanted.resizing {
                toplevel.resized_edges = ResizeEdge::None;
            }
        }
        self.reconstrain_popups(id);
    }

    pub(super) fn with_parents<'a>(
        &'a self,
        window: &'a SurfaceId,
    ) -> impl Iterator<Item = &'a SurfaceId> {
        std::iter::successors(Some(window), |id| self.toplevel(id)?.parent.as_ref())
    }

    /// Whether `window` is `ancestor`, or a dialog of it.
    pub(super) fn descends_from(&self, window: &SurfaceId, ancestor: &SurfaceId) -> bool {
        self.with_parents(window).any(|id| id == ancestor)
    }

    /// Brings a window to the top, with its parents just below and its dialogs above.
    pub fn raise(&mut self, id: &SurfaceId) {
        if self.toplevel(id).is_some() || self.takes_keyboard(id) {
            let layer = self.layers.contains_key(id).then(|| id.clone());
            if mem::replace(&mut self.clicked_layer, layer) != self.clicked_layer {
                self.moved.push(id.clone());
            }
        }
        let heads = Vec::from_iter(self.with_parents(id));
        let Some(&root) = heads.last() else { return };
        let dialogs = self.dialogs.iter().filter(|it| *it != root && self.descends_from(it, root));
        let mut family = Vec::from_iter(dialogs.chain([root]).cloned());
        family.sort_by_key(|window| self.level(window));
        for head in heads.into_iter().rev() {
            family.sort_by_key(|window| (self.descends_from(window, head), window != head));
        }
        if family.iter().rev().eq(self.windows().rev().take(family.len())) {
            return;
        }
        for window in family {
            let top = self.level_on_top();
            let Some(toplevel) = self.toplevel_mut(&window) else { continue };
            let level = mem::replace(&mut toplevel.level, top);
            self.stack.remove(&level);
            self.stack.insert(top, window);
        }
        self.moved.push(id.clone());
    }

    /// Activates the top window. Gives it, or the popup or layer surface that has the keyboard.
    pub fn update_focus(&mut self) -> Option<SurfaceId> {
        let (top, mut windows) = (self.top_window().cloned(), mem::take(&mut self.maybe_active));
        self.maybe_active.extend(top.clone());
        windows.sort_by_key(|window| self.level(window));
        for id in windows.iter().chain(&top) {
            let inactive = Some(id) != top.as_ref();
            if self
                .mapped(id)
                .and(self.toplevel(id))
                .is_some_and(|it| it.wanted.inactive != inactive)
            {
                self.change_window(id, |wanted| wanted.inactive = inactive);
            }
        }
        self.grabs
            .iter()
            .rfind(|id| self.mapped(id).is_some())
            .or(self.focused_layer())
            .cloned()
            .or(top)
    }

    pub fn set_area(&mut self, area: Rectangle<i32, Logical>) {
        (self.area, self.work_area) = (area, Rectangle::default());
        self.arrange_layers();
    }

    pub(super) fn set_work_area(&mut self, area: Rectangle<i32, Logical>) {
        if mem::replace(&mut self.work_area, area) == area {
            return;
        }
        for id in Vec::from_iter(self.windows().cloned()) {
            if self.toplevel(&id).is_some_and(|toplevel| !toplevel.wanted.floats()) {
                self.configure_toplevel(&id);
                self.moved.push(id.clone());
            }
            self.reconstrain_popups(&id);
        }
    }

    pub fn set_out_of_sight(&mut self, out_of_sight: bool) {
        self.out_of_sight = out_of_sight;
        for id in Vec::from_iter(self.windows().cloned()) {
            if self.toplevel(&id).is_some_and(|it| !it.hidden && it.knows_suspended()) {
                self.configure_toplevel(&id);
            }
        }
    }
}
