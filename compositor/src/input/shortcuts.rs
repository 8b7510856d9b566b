//! How a person manages windows that have no title bar: with Ctrl and Alt held.

use smithay::input::keyboard::Keysym;
use wayland_protocols::xdg::shell::server::xdg_toplevel::ResizeEdge;
use wayland_server::Resource;

use super::{XKB_OFFSET, button};
use crate::Desktop;

impl Desktop {
    /// A key of a real keyboard, by its evdev code: a shortcut, or else the client's.
    pub fn user_key(&mut self, code: u32, pressed: bool) {
        if let Some(index) = self.input.shortcut_keys.iter().position(|held| *held == code) {
            if !pressed {
                self.input.shortcut_keys.swap_remove(index);
            }
        } else if pressed && self.chord_is_held() && self.run_shortcut(code).is_some() {
            self.input.shortcut_keys.push(code);
            self.arrange();
        } else {
            self.key(code, pressed);
        }
    }

    /// A button of a real pointer, by its evdev code: it drags a window, or else is the client's.
    pub fn user_button(&mut self, code: u32, pressed: bool) {
        let under = self.input.location.and_then(|point| self.surface_under(point));
        if pressed
            && matches!(code, button::LEFT | button::RIGHT)
            && self.input.buttons.is_empty()
            && self.chord_is_held()
            && let Some(window) = under.and_then(|(surface, _)| self.window_of(&surface.id()))
        {
            self.drag_window(&window, (code == button::RIGHT).then_some(ResizeEdge::BottomRight));
        }
        self.pointer_button(code, pressed);
    }

    fn chord_is_held(&self) -> bool {
        let held = self.input.seat.get_keyboard().map(|keyboard| keyboard.modifier_state());
        held.is_some_and(|held| held.ctrl && held.alt)
    }

    fn run_shortcut(&mut self, code: u32) -> Option<()> {
        let symbol = self.keyboard()?.with_xkb_state(self, |state| {
            let (xkb, code) = (state.xkb().lock().ok()?, code.saturating_add(XKB_OFFSET).into());
            let mut layouts = std::iter::once(xkb.active_layout()).chain(xkb.layouts());
            // Under a Cyrillic or a Greek layout, the key keeps the letter of a Latin one.
            layouts.find_map(|layout| {
                let symbol = xkb.raw_syms_for_key_in_layout(code, layout).first()?;
                symbol.key_char()?.is_ascii().then_some(*symbol)
            })
        })?;
        let bottom = self.mapped_windows().next()?.clone();
        let top = self.mapped_windows().next_back()?.clone();
        match symbol {
            Keysym::m => self.change_window(&top, |wish| wish.maximized = !wish.maximized),
            Keysym::f => self.change_window(&top, |wish| wish.fullscreen = !wish.fullscreen),
            Keysym::w => self.toplevel(&top)?.resource.close(),
            Keysym::n => {
                self.dismiss_grabs();
                self.raise(&bottom);
            }
            _ => return None,
        }
        Some(())
    }
}
