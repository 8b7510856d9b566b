//! What scripts do to windows: to all of them, or to one.

use smithay::utils::Size;
use wsitrace_tap::script::storm_sizes;
use wsitrace_traces::action::{Action, WindowSelector};

use super::{Shell, Toplevel};
use crate::surface::SurfaceId;

impl Shell {
    pub fn is_x11_screen(&self, id: &SurfaceId) -> bool {
        self.xdg(id).is_some_and(|xdg| xdg.is_x11_screen)
    }

    /// Oldest first. The X11 screen is no window of the program's: closing it would end the X
    /// server, and nothing in it would follow its size.
    fn program_windows(&self) -> Vec<(&SurfaceId, &Toplevel)> {
        let own = self.windows().filter(|id| !self.is_x11_screen(id));
        let mut windows = Vec::from_iter(own.filter_map(|id| Some((id, self.toplevel(id)?))));
        windows.sort_by_key(|(_, toplevel)| toplevel.number);
        windows
    }

    pub fn select(&self, selector: &WindowSelector) -> Result<SurfaceId, String> {
        let windows = self.program_windows();
        let titles = Vec::from_iter(windows.iter().map(|(_, toplevel)| &toplevel.title));
        Ok(windows[selector.position(&titles)?].0.clone())
    }

    /// Sizes or closes windows, or `only` one.
    pub fn act(&mut self, action: &Action, only: Option<&SurfaceId>) -> Result<(), String> {
        let mut windows = self.program_windows();
        if windows.is_empty() && self.windows().any(|id| self.toplevel(id).is_some()) {
            return Err("the only window is the X11 screen".into());
        }
        windows.retain(|(id, _)| only.is_none_or(|only| only == *id));
        let (had_any, output) = (!windows.is_empty(), self.area.size);
        windows.retain(|(_, toplevel)| match action {
            Action::Maximize => toplevel.can_maximize(output),
            Action::Fullscreen => toplevel.can_go_fullscreen(output),
            _ => true,
        });
        if had_any && windows.is_empty() {
            return Err("no desktop does that to a window whose size limits forbid it".into());
        }
        let ids = Vec::from_iter(windows.iter().map(|(id, _)| (*id).clone()));
        let logical = |[width, height]: [u32; 2]| Size::from((width as i32, height as i32));
        match *action {
            Action::Resize { size } => {
                self.change_windows(&ids, |it| it.float(logical(size), false))
            }
            Action::ResizeStorm { from, to, count, interval_ms } => {
                let sizes = storm_sizes(from, to, count).map(logical);
                self.start_storm(ids, Box::new(sizes), interval_ms);
            }
            Action::Maximize => {
                self.change_windows(&ids, |it| (it.maximized, it.fullscreen) = (true, false))
            }
            Action::Fullscreen => self.change_windows(&ids, |it| it.fullscreen = true),
            Action::Restore => {
                self.change_windows(&ids, |it| (it.maximized, it.fullscreen) = (false, false))
            }
            Action::Close => windows.iter().for_each(|(_, toplevel)| toplevel.resource.close()),
            _ => return Err(format!("the compositor cannot carry out {action:?}")),
        }
        Ok(())
    }

    /// Hides or shows `only` one window, or else all, those to come included.
    pub fn set_hidden(&mut self, hidden: bool, only: Option<&SurfaceId>) {
        self.hides_new_windows = if only.is_none() { hidden } else { self.hides_new_windows };
        let chosen = self.windows().filter(|id| only.is_none_or(|only| only == *id));
        for id in Vec::from_iter(chosen.cloned()) {
            let Some(toplevel) = self.toplevel_mut(&id) else { continue };
            if std::mem::replace(&mut toplevel.hidden, hidden) != hidden
                && toplevel.knows_suspended()
            {
                self.configure_toplevel(&id);
            }
        }
    }

    pub fn is_hidden(&self, window: &SurfaceId) -> bool {
        self.toplevel(window).map_or(self.hides_new_windows, |toplevel| toplevel.hidden)
    }

    /// Whether `hide` is in force, and no window has been shown by itself since.
    pub fn hides_all(&self) -> bool {
        self.hides_new_windows && self.windows().all(|id| self.is_hidden(id))
    }
}
