//! Carries out what the keyboard does, and the shortcuts for windows that have no title bar.

use smithay::backend::input::KeyState;
use smithay::input::keyboard::{
    FilterResult, KeyboardHandle, KeyboardTarget, Keysym, Layout, ModifiersState, XkbConfig,
};
use smithay::utils::SERIAL_COUNTER;
use smithay::wayland::selection::data_device::set_data_device_focus;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;
use wsitrace_traces::action::Action;

use super::Desktop;
use crate::backend::{Keymap, XKB_OFFSET, now_ms};
use crate::input::has_keymaps;

const REPEAT_DELAY_MS: i32 = 600;
const REPEATS_A_SECOND: i32 = 25;
/// The bits of Lock and Mod2, which every keymap has from X11.
const CAPS_LOCK: u32 = 1 << 1;
const NUM_LOCK: u32 = 1 << 4;

impl Desktop {
    /// Presses or releases a key, by its evdev code.
    pub fn key(&mut self, code: u32, pressed: bool) {
        let Some(keyboard) = self.keyboard() else { return };
        let code = code.saturating_add(XKB_OFFSET).into();
        if keyboard.pressed_keys().contains(&code) != pressed {
            let state = if pressed { KeyState::Pressed } else { KeyState::Released };
            let serial = SERIAL_COUNTER.next_serial();
            keyboard.input::<(), _>(self, code, state, serial, now_ms(), |_, _, _| {
                FilterResult::Forward
            });
        }
    }

    /// For when the releases will go elsewhere.
    pub fn release_keys(&mut self) {
        self.input.shortcut_keys.clear();
        let pressed = self.input.seat.get_keyboard().map(|keyboard| keyboard.pressed_keys());
        for code in pressed.unwrap_or_default() {
            self.key(code.raw() - XKB_OFFSET, false);
        }
    }

    /// Compiling a keymap takes longer than the rest of the start, so it waits for a use.
    pub(crate) fn keyboard(&mut self) -> Option<KeyboardHandle<Self>> {
        self.input.seat.get_keyboard().or_else(|| {
            let seat = has_keymaps().then_some(&mut self.input.seat)?;
            let keyboard =
                seat.add_keyboard(XkbConfig::default(), REPEAT_DELAY_MS, REPEATS_A_SECOND).ok()?;
            let focus = self.input.keyboard_focus.clone();
            keyboard.set_focus(self, focus, SERIAL_COUNTER.next_serial());
            Some(keyboard)
        })
    }

    pub(crate) fn focus_keyboard(&mut self, focus: Option<WlSurface>) {
        if self.input.keyboard_focus == focus {
            return;
        }
        self.input.keyboard_focus = focus.clone();
        // The selection has to arrive before the keyboard does.
        let client = focus.as_ref().and_then(Resource::client);
        set_data_device_focus(&self.report.display, &self.input.seat, client);
        if let Some(keyboard) = self.input.seat.get_keyboard() {
            keyboard.set_focus(self, focus, SERIAL_COUNTER.next_serial());
        }
    }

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

    /// Shortcuts are made with Ctrl and Alt held.
    pub(super) fn chord_is_held(&self) -> bool {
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
        let bottom = self.shell.mapped_windows().next()?.clone();
        let top = self.shell.mapped_windows().next_back()?.clone();
        match symbol {
            Keysym::m => {
                self.shell.change_window(&top, |wanted| wanted.maximized = !wanted.maximized)
            }
            Keysym::f => {
                self.shell.change_window(&top, |wanted| wanted.fullscreen = !wanted.fullscreen)
            }
            Keysym::w if self.shell.is_x11_screen(&top) => self.users_action = Some(Action::Close),
            Keysym::w => self.shell.toplevel(&top)?.resource.close(),
            Keysym::n => {
                self.shell.dismiss_grabs();
                self.shell.raise(&bottom);
            }
            _ => return None,
        }
        Some(())
    }

    /// A keymap that does not compile leaves the old one in place.
    pub(crate) fn set_keymap(&mut self, keymap: Keymap) {
        let Some(keyboard) = self.keyboard() else { return };
        let _ = match keymap {
            Keymap::Text(text) => keyboard.set_keymap_from_string(self, text),
            Keymap::Names(names) => {
                let [rules, model, layout, variant, options] = &*names;
                let options = Some(options.clone());
                keyboard.set_xkb_config(self, XkbConfig { rules, model, layout, variant, options })
            }
        };
    }

    /// Catches up with locks and layouts that were switched while the keys went elsewhere.
    pub(crate) fn set_locks(&mut self, modifiers: u32, layout: u32) {
        let Some(keyboard) = self.keyboard() else { return };
        let (caps_lock, num_lock) = (modifiers & CAPS_LOCK != 0, modifiers & NUM_LOCK != 0);
        let ours = keyboard.modifier_state();
        if (ours.serialized.locked ^ modifiers) & (CAPS_LOCK | NUM_LOCK) != 0 {
            keyboard.set_modifier_state(ModifiersState { caps_lock, num_lock, ..ours });
            if let Some(focus) = keyboard.current_focus() {
                let (seat, serial) = (self.input.seat.clone(), SERIAL_COUNTER.next_serial());
                focus.modifiers(&seat, self, keyboard.modifier_state(), serial);
            }
        }
        keyboard.with_xkb_state(self, |mut state| state.set_layout(Layout(layout)));
    }

    pub(crate) fn set_key_repeat(&mut self, rate: i32, delay: i32) {
        if let Some(keyboard) = self.keyboard() {
            keyboard.change_repeat_info(rate.max(0), delay.max(0));
        }
    }
}
