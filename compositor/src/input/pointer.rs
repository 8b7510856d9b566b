//! The pointer: motion, buttons, focus, and the surfaces that follow it.

use smithay::backend::input::ButtonState;
use smithay::input::pointer::{
    AxisFrame, ButtonEvent, CursorImageStatus, CursorImageSurfaceData, MotionEvent,
    RelativeMotionEvent,
};
use smithay::utils::{Logical, Point, SERIAL_COUNTER};
use smithay::wayland::compositor::with_states;
use wayland_server::protocol::{wl_pointer, wl_surface::WlSurface};
use wayland_server::{Client, Resource};
use wsitrace_channel::monotonic_ns;

use super::now_ms;
use crate::Desktop;
use crate::surface::{SurfaceId, bounded_point};

type Target = (WlSurface, Point<f64, Logical>);

impl Desktop {
    /// Where the pointer is on the output, once it has moved.
    pub fn pointer_location(&self) -> Option<Point<f64, Logical>> {
        self.input.location
    }

    /// Moves the pointer to a point of the output, as far as a constraint lets it.
    pub fn pointer_to(&mut self, point: Point<f64, Logical>) {
        let delta = self.input.location.map(|from| (point - from, point - from));
        self.move_pointer(point, delta);
    }

    /// Moves the pointer like a mouse, within the output.
    pub fn pointer_by(&mut self, delta: Point<f64, Logical>, unaccelerated: Point<f64, Logical>) {
        let (point, size) =
            (self.input.location.unwrap_or_default() + delta, self.screen.area().size);
        let within = |value: f64, side: i32| value.min(f64::from(side - 1)).max(0.0);
        let point = (within(point.x, size.w), within(point.y, size.h)).into();
        self.move_pointer(point, Some((delta, unaccelerated)));
    }

    /// Takes the pointer off the output, until it next moves.
    pub fn remove_pointer(&mut self) {
        for button in self.input.buttons.clone() {
            self.pointer_button(button, false);
        }
        if let Some(last) = self.input.location.take() {
            self.send_motion(None, last);
            self.input.pointer.clone().frame(self);
            self.update_constraint();
            self.scene.invalidate();
        }
    }

    /// `deltas` are the relative motion to report, with and without acceleration.
    pub(crate) fn move_pointer(
        &mut self,
        point: Point<f64, Logical>,
        deltas: Option<(Point<f64, Logical>, Point<f64, Logical>)>,
    ) {
        self.arrange();
        let (pointer, point) = (self.input.pointer.clone(), self.constrain(point));
        let moved = self.input.location.replace(point) != Some(point);
        if let Some((delta, delta_unaccel)) = deltas {
            let event = RelativeMotionEvent { delta, delta_unaccel, utime: monotonic_ns() / 1000 };
            pointer.relative_motion(self, self.input.target.clone(), &event);
        }
        if moved {
            self.continue_drag(point);
            self.send_motion(self.pointer_target(point), point);
            if self.pointer_surfaces().next().is_some() {
                self.scene.invalidate();
            }
        }
        pointer.frame(self);
        self.update_constraint();
        self.arrange();
    }

    /// Presses or releases a button, by its evdev code.
    pub fn pointer_button(&mut self, button: u32, pressed: bool) {
        self.arrange();
        if self.input.buttons.contains(&button) == pressed {
            return;
        }
        if pressed {
            if self.input.buttons.is_empty() {
                self.click();
            }
            self.input.buttons.push(button);
        } else {
            self.input.buttons.retain(|held| *held != button);
        }
        let state = if pressed { ButtonState::Pressed } else { ButtonState::Released };
        let event =
            ButtonEvent { serial: SERIAL_COUNTER.next_serial(), time: now_ms(), button, state };
        let pointer = self.input.pointer.clone();
        if pressed {
            self.input.press_serial = Some(event.serial.into());
        }
        pointer.button(self, &event);
        pointer.frame(self);
        if self.input.buttons.is_empty() {
            self.input.pressed_on = None;
            self.end_drag();
            self.refocus_pointer();
        }
        self.arrange();
    }

    pub fn pointer_axis(&mut self, frame: AxisFrame) {
        let pointer = self.input.pointer.clone();
        pointer.axis(self, frame);
        pointer.frame(self);
    }

    /// A first button goes down: outside a grabbing client it ends the grab, and on a window it raises it.
    fn click(&mut self) {
        let Some(point) = self.input.location else { return };
        let under = self.surface_under(point).map(|(surface, _)| surface.id());
        if !under.as_ref().is_some_and(|id| self.grab_allows(id)) {
            self.dismiss_grabs();
        }
        if let Some(window) = under.and_then(|id| self.window_of(&id)) {
            self.raise(&window);
        }
        self.arrange();
        self.input.pressed_on = self.input.target.clone().map(|(surface, _)| surface);
    }

    /// While a popup holds a grab, only its client's surfaces get the pointer.
    fn grab_allows(&self, id: &SurfaceId) -> bool {
        self.shell.grabs.last().is_none_or(|popup| popup.same_client_as(id))
    }

    fn pointer_target(&self, point: Point<f64, Logical>) -> Option<Target> {
        if self.input.drag.is_some() || self.scene.hidden {
            return None;
        }
        match &self.input.pressed_on {
            Some(surface) if self.input.dragged_data.is_none() && self.shell.grabs.is_empty() => {
                Some((surface.clone(), self.origin_of(&surface.id())?))
            }
            _ => self.surface_under(point).filter(|(surface, _)| self.grab_allows(&surface.id())),
        }
    }

    fn send_motion(&mut self, target: Option<Target>, location: Point<f64, Logical>) {
        let (pointer, serial, time) =
            (self.input.pointer.clone(), SERIAL_COUNTER.next_serial(), now_ms());
        // Smithay's own grab for a held button would pin the focus, at the origin that it had.
        let pinned = pointer.grab_start_data().filter(|_| self.input.dragged_data.is_none());
        if pinned.is_some_and(|start| start.focus != target) {
            pointer.unset_grab(self, serial, time);
        }
        self.input.target = target.clone();
        pointer.motion(self, target, &MotionEvent { location, serial, time });
    }

    /// Tells clients that what is under the pointer has changed, or has moved.
    pub(crate) fn refocus_pointer(&mut self) {
        let Some(point) = self.input.location else { return };
        let target = self.pointer_target(point);
        if target != self.input.target {
            self.send_motion(target, point);
            self.input.pointer.clone().frame(self);
        }
        self.update_constraint();
    }

    /// Tells the `wl_pointer` that `client` has just made that it is over one of its surfaces.
    pub(super) fn greet_pointer(&mut self, client: &Client) {
        let pointer = &self.input.pointer;
        if let Some(((surface, origin), location)) =
            self.input.target.as_ref().zip(self.input.location)
            && surface.client().as_ref() == Some(client)
            && let Some((new, serial)) =
                pointer.client_pointers(client).last().zip(pointer.last_enter())
        {
            new.enter(serial.into(), surface, location.x - origin.x, location.y - origin.y);
            if new.version() >= wl_pointer::EVT_FRAME_SINCE {
                new.frame();
            }
        }
    }

    /// A drag's icon and the cursor surface, bottom to top, and their origins.
    pub(crate) fn pointer_surfaces(
        &self,
    ) -> impl Iterator<Item = (SurfaceId, Point<i32, Logical>)> {
        let icon = self.input.dragged_data.as_ref().and_then(Option::as_ref);
        let cursor = match &self.input.cursor {
            CursorImageStatus::Surface(surface) => Some(surface),
            _ => None,
        };
        icon.into_iter().chain(cursor).filter_map(|surface| {
            let offset = self.surfaces.get(&surface.id())?.current.offset;
            let hotspot = with_states(surface, |states| {
                Some(states.data_map.get::<CursorImageSurfaceData>()?.lock().ok()?.hotspot)
            });
            let hotspot =
                hotspot.map_or(Point::default(), |hotspot| bounded_point(hotspot.x, hotspot.y));
            Some((surface.id(), self.input.location?.to_i32_floor() - hotspot + offset))
        })
    }
}
