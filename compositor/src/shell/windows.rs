//! Window management: placement, stacking and focus.

use smithay::utils::{Logical, Point};
use wayland_protocols::xdg::shell::server::xdg_toplevel::ResizeEdge;
use wayland_server::Resource;

use super::Mapped;
use crate::Desktop;
use crate::surface::{SurfaceId, bounded_point};

/// How far right and down each further window is put.
const CASCADE_STEP: i32 = 32;
const CASCADE_LENGTH: usize = 10;

impl Desktop {
    pub(crate) fn mapped(&self, id: &SurfaceId) -> Option<Mapped> {
        self.xdg(id)?.mapped
    }

    /// The mapped toplevels, bottom to top.
    pub(crate) fn mapped_windows(&self) -> impl DoubleEndedIterator<Item = &SurfaceId> {
        self.shell.windows.iter().filter(|id| self.mapped(id).is_some())
    }

    /// Where on the output the geometry of a mapped toplevel or popup begins.
    pub(crate) fn window_position(&self, id: &SurfaceId) -> Option<Point<i32, Logical>> {
        let Mapped { geometry, configure, .. } = self.mapped(id)?;
        let Some(toplevel) = self.toplevel(id) else {
            return Some(
                self.window_position(self.popup(id)?.parent.as_ref()?)? + configure.position,
            );
        };
        Some(if configure.fullscreen {
            let (screen, size) = (self.screen.area().size, geometry.size);
            ((screen.w - size.w).max(0) / 2, (screen.h - size.h).max(0) / 2).into()
        } else if configure.maximized {
            Point::default()
        } else {
            toplevel.position? + self.surfaces[id].current.offset
        })
    }

    /// Puts the geometry of a toplevel, named by its client and its `wl_surface`, at `position`.
    pub fn place_window(&mut self, client: u32, surface: u32, position: Point<i32, Logical>) {
        if let Some(id) = self.surfaces.named(client, surface).map(|it| it.resource.id()) {
            self.move_window(&id, position);
            self.arrange();
        }
    }

    pub(crate) fn move_window(&mut self, id: &SurfaceId, position: Point<i32, Logical>) {
        let Some(toplevel) = self.toplevel_mut(id) else { return };
        toplevel.position = Some(bounded_point(position.x, position.y));
        self.surfaces[id].current.offset = Point::default();
        self.scene.invalidate();
        self.reconstrain_popups(id);
    }

    pub(super) fn window_mapped(&mut self, id: &SurfaceId) {
        if self.toplevel(id).is_none() {
            return self.popup_mapped(id);
        }
        let others = self.mapped_windows().count().saturating_sub(1);
        let offset = CASCADE_STEP * (others % CASCADE_LENGTH) as i32;
        if self.toplevel(id).is_some_and(|toplevel| toplevel.position.is_none()) {
            self.move_window(id, (offset, offset).into());
        }
        self.dismiss_grabs();
        self.raise(id);
        if self.config.configure_on_map {
            self.configure_toplevel(id);
        }
    }

    pub(super) fn window_unmapped(&mut self, id: &SurfaceId) {
        self.dismiss_popups_of(id);
        self.input.end_drag_of(id);
        let grandparent = self.toplevel_mut(id).and_then(|toplevel| toplevel.parent.take());
        for window in self.shell.windows.clone() {
            if let Some(child) =
                self.toplevel_mut(&window).filter(|child| child.parent.as_ref() == Some(id))
            {
                child.parent = grandparent.clone();
            }
        }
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
            if !now.configure.resizing && !toplevel.wish.resizing {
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
    pub(crate) fn raise(&mut self, id: &SurfaceId) {
        let family = Vec::from_iter(self.with_parents(id));
        let mut windows = self.shell.windows.clone();
        for head in family.into_iter().rev() {
            windows.sort_by_key(|window| (self.descends_from(window, head), window != head));
        }
        if windows != self.shell.windows {
            self.shell.windows = windows;
            self.scene.invalidate();
        }
    }

    /// The toplevel that a surface belongs to, through subsurfaces and popups.
    pub(crate) fn window_of(&self, id: &SurfaceId) -> Option<SurfaceId> {
        let root = self.lineage(id).last()?;
        self.popup_lineage(root).last().filter(|id| self.toplevel(id).is_some()).cloned()
    }

    /// Activates the top window, and gives the keyboard to it or to the popup that grabbed it.
    pub(crate) fn update_focus(&mut self) {
        let windows: Vec<_> = self.mapped_windows().cloned().collect();
        for id in &windows {
            let inactive = Some(id) != windows.last();
            if self.toplevel(id).is_some_and(|toplevel| toplevel.wish.inactive != inactive) {
                self.change_window(id, |wish| wish.inactive = inactive);
            }
        }
        let popup = self.shell.grabs.iter().rfind(|id| self.mapped(id).is_some());
        let focus = popup.or(windows.last()).map(|id| self.surfaces[id].resource.clone());
        self.focus_keyboard(focus);
    }
}
