//! Carries out the actions of scripts, tests and scenarios.

use std::time::Duration;

use smithay::output::Mode;
use smithay::utils::Point;
use wsitrace_tap::script::check_action;
use wsitrace_traces::action::{Action, Button};
use wsitrace_traces::note::Clock;

use super::Desktop;
use crate::backend::button;
use crate::output::millihertz;

impl Desktop {
    pub(super) fn carry_out(&mut self, action: &Action) -> Result<(), String> {
        check_action(action).map_err(|(_, why)| why)?;
        let (selector, action) = action.split();
        let only = selector.map(|selector| self.shell.select(selector)).transpose()?;
        match *action {
            Action::Scale { scale } => {
                self.set_scale(scale)?;
                self.shell.ping_windows();
            }
            Action::Hide | Action::Show => {
                self.set_hidden(*action == Action::Hide, only.as_ref());
                self.shell.ping_windows();
            }
            Action::HoldBuffers => self.surfaces.hold_buffers(),
            Action::ReleaseBuffers => self.surfaces.release_buffers(),
            Action::DelayRelease { ms } => self.surfaces.delay_releases(ms),
            Action::DelayConfigure { ms } => {
                self.shell.first_configure_delay = Duration::from_millis(ms.into())
            }
            Action::RefreshRate { hz } => {
                let refresh = millihertz(hz)?;
                self.backend.use_own_clock();
                self.serve_backend();
                self.set_mode(Mode { refresh, ..self.screen.mode() })
            }
            Action::UnplugOutput => self.set_plugged(false),
            Action::PlugOutput => self.set_plugged(true),
            Action::PointerMove { to: [x, y] } => {
                let window = only
                    .as_ref()
                    .or(self.shell.top_window())
                    .and_then(|id| self.shell.window_position(id));
                self.pointer_to(window.unwrap_or_default().to_f64() + Point::from((x, y)));
            }
            Action::PointerButton { button, pressed } => {
                let code = evdev_code(button)?;
                edges(pressed).for_each(|pressed| self.pointer_button(code, pressed));
            }
            Action::Key { code, pressed } => {
                edges(pressed).for_each(|pressed| self.key(code, pressed))
            }
            Action::Refresh { .. } if self.config.clock != Clock::Stepped => {
                return Err("only the stepped clock can be advanced".into());
            }
            Action::Refresh { count } => {
                (0..count).for_each(|_| self.refresh_now(self.pacer.step()))
            }
            _ => return self.shell.act(action, only.as_ref()),
        }
        Ok(())
    }
}

/// A press and a release, or only the one that was asked for.
fn edges(only: Option<bool>) -> impl Iterator<Item = bool> {
    [true, false].into_iter().filter(move |pressed| only.is_none_or(|only| only == *pressed))
}

fn evdev_code(button: Button) -> Result<u32, String> {
    match button {
        Button::Left => Ok(button::LEFT),
        Button::Right => Ok(button::RIGHT),
        Button::Middle => Ok(button::MIDDLE),
        other => Err(format!("the pointer has no {other:?} button")),
    }
}
