//! Takes over the keyboard settings of a host desktop.

use smithay::input::keyboard::{KeyboardTarget, Layout, ModifiersState, XkbConfig};
use smithay::utils::SERIAL_COUNTER;

use crate::Desktop;

/// The bits of Lock and Mod2, which every keymap has from X11.
const CAPS_LOCK: u32 = 1 << 1;
const NUM_LOCK: u32 = 1 << 4;

pub enum Keymap {
    Text(String),
    /// Rules, model, layout, variant and options.
    Names(Box<[String; 5]>),
}

impl Desktop {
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
