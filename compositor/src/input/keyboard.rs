//! The keyboard: keys, the keymap and the focus.

use smithay::backend::input::KeyState;
use smithay::input::keyboard::{FilterResult, KeyboardHandle, XkbConfig, xkb};
use smithay::utils::SERIAL_COUNTER;
use smithay::wayland::selection::data_device::set_data_device_focus;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::now_ms;
use crate::Desktop;

/// XKB's key codes are evdev's plus this.
pub const XKB_OFFSET: u32 = 8;
const REPEAT_DELAY_MS: i32 = 600;
const REPEATS_A_SECOND: i32 = 25;

/// Whether XKB's data is installed. Without it, Smithay would hand libxkbcommon a null context.
pub fn has_keymaps() -> bool {
    !xkb::Context::new(xkb::CONTEXT_NO_FLAGS).get_raw_ptr().is_null()
}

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
    pub(super) fn keyboard(&mut self) -> Option<KeyboardHandle<Self>> {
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
        set_data_device_focus(&self.handle, &self.input.seat, client);
        if let Some(keyboard) = self.input.seat.get_keyboard() {
            keyboard.set_focus(self, focus, SERIAL_COUNTER.next_serial());
        }
    }
}
