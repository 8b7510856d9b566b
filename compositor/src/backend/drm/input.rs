//! Keyboards and pointers, from libinput.

use smithay::backend::input::{
    AbsolutePositionEvent, Axis, AxisSource, ButtonState, Event as _, InputEvent, KeyState,
    PointerAxisEvent, PointerButtonEvent, PointerMotionEvent,
};
use smithay::backend::libinput::{LibinputInputBackend, PointerScrollAxis};
use smithay::input::pointer::AxisFrame;
use smithay::reexports::input::event::keyboard::KeyboardEventTrait;
use wsitrace_traces::note::Ending;

use super::Drm;
use crate::backend::Event;

// Evdev codes: these chords must work whatever the layout.
const CONTROLS: [u32; 2] = [29, 97];
const ALTS: [u32; 2] = [56, 100];
const BACKSPACE: u32 = 14;
const FUNCTION_KEYS: [u32; 12] = [59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 87, 88];

impl Drm {
    pub(super) fn device_event(&mut self, event: InputEvent<LibinputInputBackend>) {
        match event {
            InputEvent::DeviceAdded { mut device } => {
                // Anything but a touchpad declines.
                let _ = device.config_tap_set_enabled(true);
            }
            InputEvent::Keyboard { event } => {
                let state = smithay::backend::input::KeyboardKeyEvent::state(&event);
                self.device_key(event.key(), state == KeyState::Pressed);
            }
            InputEvent::PointerMotion { event } => {
                let (delta, unaccelerated) = (event.delta(), event.delta_unaccel());
                self.events.extend([Event::MouseMoved { delta, unaccelerated }, Event::WantsFrame]);
            }
            InputEvent::PointerMotionAbsolute { event } => {
                let at = event.position_transformed(self.card.mode().size.to_logical(1));
                self.events.extend([Event::PointerAt(at.to_physical(1.0)), Event::WantsFrame]);
            }
            InputEvent::PointerButton { event } => {
                let (code, pressed) = (event.button_code(), event.state() == ButtonState::Pressed);
                self.events.push(Event::Button { code, pressed });
            }
            InputEvent::PointerAxis { event } => self.events.push(Event::Axis(axis_frame(&event))),
            _ => {}
        }
    }

    fn device_key(&mut self, code: u32, pressed: bool) {
        let holds = |keys: [u32; 2]| keys.iter().any(|key| self.keys.contains(key));
        if pressed && holds(CONTROLS) && holds(ALTS) {
            if code == BACKSPACE {
                return self.events.push(Event::End(Ending::Interrupted));
            }
            if let Some((vt, _)) = (1..).zip(FUNCTION_KEYS).find(|&(_, key)| key == code) {
                return self.seat.switch_to(vt);
            }
        }
        self.keys.retain(|&held| held != code);
        self.keys.extend(pressed.then_some(code));
        self.events.push(Event::Key { code, pressed });
    }
}

fn axis_frame(event: &PointerScrollAxis) -> AxisFrame {
    let source = PointerAxisEvent::<LibinputInputBackend>::source(event);
    let mut frame = AxisFrame::new(event.time_msec()).source(source);
    for axis in [Axis::Horizontal, Axis::Vertical] {
        match event.amount(axis) {
            Some(0.0) if source == AxisSource::Finger => frame = frame.stop(axis),
            None | Some(0.0) => {}
            Some(amount) => {
                frame = frame
                    .value(axis, amount)
                    .relative_direction(axis, event.relative_direction(axis));
                if let Some(clicks) = event.amount_v120(axis) {
                    frame = frame.v120(axis, clicks as i32);
                }
            }
        }
    }
    frame
}
