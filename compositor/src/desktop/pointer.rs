//! Carries out what the pointer does. Actions and real devices come in through the same methods.

use smithay::backend::input::ButtonState;
use smithay::input::pointer::{AxisFrame, ButtonEvent, MotionEvent, RelativeMotionEvent};
use smithay::utils::{Logical, Point, SERIAL_COUNTER};
use wayland_protocols::xdg::shell::server::xdg_toplevel::{Request, ResizeEdge, XdgToplevel};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{Resource, WEnum};
use wsitrace_channel::monotonic_ns;

use super::Desktop;
use crate::backend::{button, now_ms};
use crate::input::Input;
use crate::scene::Layout;
use crate::surface::SurfaceId;

type Target = (WlSurface, Point<f64, Logical>);

impl Desktop {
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
            self.scene.invalidate([]);
        }
    }

    /// `deltas` are the relative motion to report, with and without acceleration.
    pub(crate) fn move_pointer(
        &mut self,
        point: Point<f64, Logical>,
        deltas: Option<(Point<f64, Logical>, Point<f64, Logical>)>,
    ) {
        self.arrange();
        let (pointer, point) =
            (self.input.pointer.clone(), self.input.constrain(point, self.layout()));
        let moved = self.input.location.replace(point) != Some(point);
        if let Some((delta, delta_unaccel)) = deltas {
            let event = RelativeMotionEvent { delta, delta_unaccel, utime: monotonic_ns() / 1000 };
            pointer.relative_motion(self, self.input.target.clone(), &event);
        }
        if moved {
            self.input.continue_drag(point, &mut self.shell);
            self.send_motion(self.input.pointer_target(point, self.layout()), point);
            if !self.input.pointer_surfaces(&self.surfaces).is_empty() {
                self.scene.invalidate([]);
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
            self.input.end_drag(&mut self.shell);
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
        let under = self.layout().surface_under(point).map(|(surface, _)| surface.id());
        if !under.as_ref().is_some_and(|id| Input::grab_allows(id, self.layout())) {
            self.shell.dismiss_grabs();
        }
        if let Some(window) = under.and_then(|id| self.layout().window_of(&id)) {
            self.shell.raise(&window);
        }
        self.arrange();
        self.input.pressed_on = self.input.target.clone().map(|(surface, _)| surface);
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
        let target = self.input.pointer_target(point, self.layout());
        if target != self.input.target {
            self.send_motion(target, point);
            self.input.pointer.clone().frame(self);
        }
        self.update_constraint();
    }

    /// A button of a real pointer, by its evdev code: it drags a window, or else is the client's.
    pub(crate) fn user_button(&mut self, code: u32, pressed: bool) {
        if pressed
            && matches!(code, button::LEFT | button::RIGHT)
            && self.input.buttons.is_empty()
            && self.chord_is_held()
            && let Some((surface, _)) =
                self.input.location.and_then(|at| self.layout().surface_under(at))
            && let Some(window) = self.layout().window_of(&surface.id())
        {
            self.drag_window(&window, (code == button::RIGHT).then_some(ResizeEdge::BottomRight));
        }
        self.pointer_button(code, pressed);
    }

    /// A window moves or resizes itself by the serial of a press on it that is still held.
    pub(crate) fn toplevel_request(
        &mut self,
        toplevel: &XdgToplevel,
        request: Request,
        id: &SurfaceId,
    ) {
        let (serial, edges) = match request {
            Request::Move { serial, .. } => (serial, None),
            Request::Resize { serial, edges: WEnum::Value(edges), .. } => (serial, Some(edges)),
            request => return self.shell.toplevel_request(toplevel, request, id),
        };
        if self.input.pressed_window(serial, self.layout()).as_ref() == Some(id) {
            self.drag_window(id, edges);
        }
    }

    fn drag_window(&mut self, id: &SurfaceId, edges: Option<ResizeEdge>) {
        self.input.begin_drag(id, edges, &mut self.shell);
        self.refocus_pointer();
    }

    pub(crate) fn update_constraint(&mut self) {
        let Self { surfaces, shell, scene, input, .. } = self;
        input.update_constraint(Layout { surfaces, shell, scene });
    }

    pub(crate) fn constraint_destroyed(&mut self, object: &impl Resource, id: &SurfaceId) {
        if let Some(hint) = self.input.remove_constraint(&object.id(), id)
            && self.surfaces[id].accepts_input(hint)
            && let Some(origin) = self.layout().origin_of(id)
        {
            self.move_pointer(origin + hint, None);
        }
    }
}
