//! Carries out the actions of scripts, tests and scenarios.

use std::time::Duration;

use calloop::timer::{TimeoutAction, Timer};
use smithay::output::Mode;
use smithay::utils::{Logical, Point, Size};
use wsitrace_traces::action::{Action, Button};
use wsitrace_traces::note::Clock;

use super::Desktop;
use super::input::button;
use super::output::millihertz;
use super::shell::Wish;
use super::surface::SurfaceId;
use wsitrace_tap::script::{check_action, sizes_windows};

/// The most configures that may go out at once: clients must be able to take them all.
const MAX_BURST: u32 = 500;

impl Desktop {
    pub(super) fn carry_out(&mut self, action: &Action) -> Result<(), String> {
        check_action(action).map_err(|(_, why)| why)?;
        if sizes_windows(action) && !self.shell.windows.is_empty() && self.sizable().is_empty() {
            return Err("X11 windows have no window manager to size them".into());
        }
        let logical = |[width, height]: [u32; 2]| Size::from((width as i32, height as i32));
        match *action {
            Action::Resize { size } => {
                self.change_windows(|wish| float(wish, logical(size), false))
            }
            Action::ResizeStorm { from, to, count, interval_ms } => {
                let storm = Storm { from: logical(from), to: logical(to), count, sent: 0 };
                self.start_storm(storm, interval_ms);
            }
            Action::Maximize => {
                self.change_windows(|wish| (wish.maximized, wish.fullscreen) = (true, false))
            }
            Action::Fullscreen => self.change_windows(|wish| wish.fullscreen = true),
            Action::Restore => {
                self.change_windows(|wish| (wish.maximized, wish.fullscreen) = (false, false))
            }
            Action::Scale { scale } => {
                self.set_scale(scale)?;
                self.ping_windows();
            }
            Action::Hide | Action::Show => {
                self.set_hidden(*action == Action::Hide);
                self.ping_windows();
            }
            Action::HoldBuffers => self.hold_buffers(),
            Action::ReleaseBuffers => self.release_buffers(),
            Action::DelayConfigure { ms } => {
                self.shell.first_configure_delay = Duration::from_millis(ms.into())
            }
            Action::RefreshRate { hz } => {
                let refresh = millihertz(hz)?;
                self.use_own_clock();
                self.set_mode(Mode { refresh, ..self.screen.mode() })
            }
            Action::UnplugOutput => self.set_plugged(false),
            Action::PlugOutput => self.set_plugged(true),
            Action::PointerMove { to: [x, y] } => {
                let window =
                    self.mapped_windows().next_back().and_then(|id| self.window_position(id));
                self.pointer_to(window.unwrap_or_default().to_f64() + Point::from((x, y)));
            }
            Action::PointerButton { button, pressed } => {
                let code = evdev_code(button)?;
                edges(pressed).for_each(|pressed| self.pointer_button(code, pressed));
            }
            Action::Key { code, pressed } => {
                edges(pressed).for_each(|pressed| self.key(code, pressed))
            }
            Action::Close => self.close_windows(),
            Action::Refresh { .. } if self.config.clock != Clock::Stepped => {
                return Err("only the stepped clock can be advanced".into());
            }
            Action::Refresh { count } => (0..count).for_each(|_| self.step()),
            _ => return Err(format!("the compositor cannot carry out {action:?}")),
        }
        Ok(())
    }

    /// Asks every window to close.
    pub fn close_windows(&mut self) {
        for toplevel in self.shell.windows.iter().filter_map(|id| self.toplevel(id)) {
            toplevel.resource.close();
        }
    }

    fn sizable(&self) -> Vec<SurfaceId> {
        self.shell.windows.iter().filter(|id| !self.is_x11_screen(id)).cloned().collect()
    }

    /// Ends any storm, then configures every window.
    fn change_windows(&mut self, change: impl Fn(&mut Wish)) {
        if let Some(timer) = self.shell.storm.take() {
            self.event_loop.remove(timer);
        }
        for id in self.sizable() {
            self.change_window(&id, |wish| {
                wish.resizing = false;
                change(wish);
            });
        }
        self.ping_windows();
    }

    fn start_storm(&mut self, mut storm: Storm, interval_ms: u32) {
        let Some((size, resizing)) = storm.next() else { return };
        self.change_windows(|wish| float(wish, size, resizing));
        if interval_ms == 0 {
            self.blow(&mut storm, MAX_BURST - 1);
        }
        if storm.sent == storm.count {
            return;
        }
        let interval = Duration::from_millis(interval_ms.max(1).into());
        let gust = move |_, _: &mut (), desktop: &mut Desktop| {
            desktop.blow(&mut storm, 1);
            if storm.sent < storm.count {
                return TimeoutAction::ToDuration(interval);
            }
            desktop.shell.storm = None;
            TimeoutAction::Drop
        };
        self.shell.storm = self.event_loop.insert_source(Timer::from_duration(interval), gust).ok();
    }

    fn blow(&mut self, storm: &mut Storm, configures: u32) {
        for (size, resizing) in storm.take(configures as usize) {
            for id in self.sizable() {
                self.change_window(&id, |wish| float(wish, size, resizing));
            }
        }
    }
}

fn float(wish: &mut Wish, size: Size<i32, Logical>, resizing: bool) {
    *wish = Wish { size, resizing, maximized: false, fullscreen: false, ..*wish };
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

/// The sizes of an interactive resize, and for each whether more follow.
struct Storm {
    from: Size<i32, Logical>,
    to: Size<i32, Logical>,
    count: u32,
    sent: u32,
}

impl Iterator for Storm {
    type Item = (Size<i32, Logical>, bool);

    fn next(&mut self) -> Option<Self::Item> {
        let left = (self.count - self.sent).checked_sub(1)?;
        self.sent += 1;
        let remaining = f64::from(left) / f64::from((self.count - 1).max(1));
        let side = |from: i32, to: i32| to + (f64::from(from - to) * remaining).round() as i32;
        Some(((side(self.from.w, self.to.w), side(self.from.h, self.to.h)).into(), left > 0))
    }
}
