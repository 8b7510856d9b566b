//! Follows the backend's events, and changes of the output.

use std::mem;

use smithay::input::pointer::CursorImageStatus;
use smithay::output::{Mode, Output};
use smithay::wayland::output::OutputHandler;
use wayland_server::Resource;
use wayland_server::protocol::wl_output::WlOutput;
use wsitrace_traces::action::Action;
use wsitrace_traces::note::Ending;

use super::Desktop;
use crate::backend::{Backend, Display, Event};
use crate::output::millihertz;
use crate::surface::SurfaceId;

impl Desktop {
    /// Runs `task`, and ends the recording if that fails.
    pub(super) fn with_backend<T: Default>(
        &mut self,
        task: impl FnOnce(&mut dyn Backend, &Display) -> Result<T, String>,
    ) -> T {
        let scale = self.screen.scale();
        let display = Display {
            output: &self.screen.output,
            paces: self.pacer.follow_display(!self.scene.dark && self.backend.paces()),
            dark: self.scene.dark,
            pointer: self.input.location.map(|at| at.to_physical(scale)),
            cursor: match self.input.cursor {
                CursorImageStatus::Named(icon) => Some(icon),
                CursorImageStatus::Surface(_) | CursorImageStatus::Hidden => None,
            },
            hold: self.input.pointer_hold(self.layout(), scale),
        };
        task(&mut *self.backend, &display)
            .map_err(|why| self.report.end(Ending::Failed(why)))
            .unwrap_or_default()
    }

    /// Returns whether the backend had anything to say.
    pub(super) fn serve_backend(&mut self) -> bool {
        self.arrange();
        let events = self.with_backend(|backend, display| backend.poll(display));
        let any = !events.is_empty();
        events.into_iter().for_each(|event| self.follow(event));
        self.pacer.follow_display(!self.scene.dark && self.backend.paces());
        any
    }

    fn follow(&mut self, event: Event) {
        let (scale, mode) = (self.screen.scale(), self.screen.mode());
        match event {
            Event::Presented { at: Some(at), direct } => self.submitted_is_shown(at, direct),
            Event::Presented { at: None, .. } => {
                self.pacer.host_has_shown();
                self.finish_host_frame();
            }
            Event::WantsFrame => self.pacer.want_on_display(),
            Event::Active(active)
                if mem::replace(&mut self.backend_is_active, active) == active => {}
            Event::Active(active) => {
                self.update_darkness();
                self.shell.set_out_of_sight(!active);
            }
            Event::Plugged(plugged) => self.set_plugged(plugged),
            Event::Mode(mode) => self.set_mode(mode),
            Event::Resized(size) => self.set_mode(Mode { size, ..mode }),
            Event::RefreshRate(hz) => {
                self.set_mode(Mode { refresh: millihertz(hz).unwrap_or(mode.refresh), ..mode })
            }
            Event::Rescaled(scale) => drop(self.set_scale(scale)),
            Event::End(reason) => self.report.end(reason),
            Event::Close => {
                if mem::replace(&mut self.close_was_asked, true) || self.shell.stack.is_empty() {
                    self.report.end(Ending::Interrupted);
                }
                self.users_action = Some(Action::Close);
            }
            Event::Keymap(keymap) => self.set_keymap(keymap),
            Event::Locks { modifiers, layout } => self.set_locks(modifiers, layout),
            Event::KeyRepeat { rate, delay } => self.set_key_repeat(rate, delay),
            Event::Key { code, pressed } => self.user_key(code, pressed),
            Event::KeyboardLeft => self.release_keys(),
            Event::PointerAt(point) => self.pointer_to(point.to_logical(scale)),
            Event::HeldPointerAt(point) => self.move_pointer(point.to_logical(scale), None),
            Event::MouseMoved { delta, unaccelerated } => self.pointer_by(delta, unaccelerated),
            Event::PointerBy { delta, unaccelerated } => {
                let at = self.input.location.unwrap_or_default();
                self.move_pointer(at, Some((delta.to_logical(scale), unaccelerated.into())));
            }
            Event::PointerLeft => self.remove_pointer(),
            Event::Button { code, pressed } => self.user_button(code, pressed),
            Event::Axis(frame) => self.pointer_axis(frame),
        }
    }

    /// Changes the output's size or refresh rate.
    pub(super) fn set_mode(&mut self, mode: Mode) {
        let before = self.screen.mode();
        if mode != before {
            self.screen.set_mode(mode);
            self.pacer.set_period(self.screen.period_ns());
            self.advance_blocked();
        }
        if mode.size != before.size {
            self.area_changed();
        }
    }

    pub fn set_scale(&mut self, scale: f64) -> Result<(), String> {
        let before = (self.screen.scale_in_120ths(), self.screen.integer_scale());
        self.screen.set_scale(scale)?;
        if before.0 != self.screen.scale_in_120ths() {
            self.surfaces.announce_scale(&self.screen, before.1 != self.screen.integer_scale());
            self.area_changed();
        }
        Ok(())
    }

    fn area_changed(&mut self) {
        self.scene.invalidate(self.shell.with_layers().cloned());
        self.pacer.want(false);
        self.shell.set_area(self.screen.area());
    }

    /// Adds or removes the output's global.
    pub(super) fn set_plugged(&mut self, plugged: bool) {
        if plugged && !self.screen.is_plugged() {
            self.screen.plug(&self.report.display);
            self.update_darkness();
        } else if !plugged && let Some(global) = self.screen.unplug() {
            self.update_darkness();
            self.arrange();
            self.screen.forget_twin(&self.report.display, global);
        }
    }

    pub(super) fn set_hidden(&mut self, hidden: bool, only: Option<&SurfaceId>) {
        self.shell.set_hidden(hidden, only);
        self.scene.hidden = self.shell.hides_all();
        self.scene.invalidate(self.shell.with_layers().cloned());
        self.pacer.want(false);
    }

    fn update_darkness(&mut self) {
        self.scene.dark = !self.screen.is_plugged() || !self.backend_is_active;
        self.scene.invalidate(self.shell.with_layers().cloned());
    }
}

impl OutputHandler for Desktop {
    fn output_bound(&mut self, _: Output, bound: WlOutput) {
        let own = self.scene.mapped(&self.shell).filter(|id| id.same_client_as(&bound.id()));
        for surface in own.filter_map(|id| self.surfaces.get(id)) {
            if surface.entered && self.screen.is_behind(&bound) {
                surface.resource.enter(&bound);
            }
        }
    }
}

smithay::delegate_output!(Desktop);
