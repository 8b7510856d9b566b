//! The host's keyboard and pointer.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use sctk::compositor::Region;
use sctk::reexports::csd_frame::{DecorationsFrame, FrameClick};
use sctk::seat::pointer::{
    AxisScroll, BTN_LEFT, BTN_RIGHT, PointerEvent, PointerEventKind, PointerHandler, ThemeSpec,
    ThemedPointer,
};
use sctk::seat::{Capability, SeatHandler, SeatState};
use sctk::shell::WaylandSurface;
use smithay::backend::input::{Axis, AxisSource};
use smithay::input::pointer::{AxisFrame, CursorIcon};
use smithay::utils::{Logical, Physical, Point};
use smithay_client_toolkit as sctk;
use wayland_client::globals::GlobalList;
use wayland_client::protocol::wl_keyboard::{self, KeyState, KeymapFormat, WlKeyboard};
use wayland_client::protocol::wl_pointer::{self, WlPointer};
use wayland_client::protocol::wl_seat::WlSeat;
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, WEnum, delegate_noop};
use wayland_protocols::wp::pointer_constraints::zv1::client::{
    zwp_confined_pointer_v1::ZwpConfinedPointerV1,
    zwp_locked_pointer_v1::ZwpLockedPointerV1,
    zwp_pointer_constraints_v1::{Lifetime, ZwpPointerConstraintsV1},
};
use wayland_protocols::wp::relative_pointer::zv1::client::{
    zwp_relative_pointer_manager_v1::ZwpRelativePointerManagerV1,
    zwp_relative_pointer_v1::{self, ZwpRelativePointerV1},
};

use super::State;
use crate::backend::Event as HostEvent;
use crate::backend::{Hold, Keymap, now_ms};

/// Real keymaps take a tenth of this.
const MAX_KEYMAP_BYTES: u32 = 1 << 20;

pub struct Seat {
    seats: SeatState,
    relative_pointers: Option<ZwpRelativePointerManagerV1>,
    constraints: Option<ZwpPointerConstraintsV1>,
    keyboard: Option<(WlSeat, WlKeyboard)>,
    pointer: Option<(WlSeat, ThemedPointer)>,
    cursor: Option<CursorIcon>,
    /// The pointer is over the picture, and not over the frame.
    inside: bool,
    relative: Option<ZwpRelativePointerV1>,
    lock: Option<ZwpLockedPointerV1>,
    confinement: Option<ZwpConfinedPointerV1>,
}

impl Seat {
    pub(super) fn new(globals: &GlobalList, queue: &QueueHandle<State>) -> Self {
        Self {
            seats: SeatState::new(globals, queue),
            relative_pointers: globals.bind(queue, 1..=1, ()).ok(),
            constraints: globals.bind(queue, 1..=1, ()).ok(),
            keyboard: None,
            pointer: None,
            cursor: Some(CursorIcon::Default),
            inside: false,
            relative: None,
            lock: None,
            confinement: None,
        }
    }
}

impl State {
    pub(super) fn set_cursor(&mut self, cursor: Option<CursorIcon>) {
        self.seat.cursor = cursor;
        if self.seat.inside {
            self.show_cursor(cursor);
        }
    }

    fn show_cursor(&self, cursor: Option<CursorIcon>) {
        let Some((_, pointer)) = &self.seat.pointer else { return };
        let set = |icon| pointer.set_cursor(&self.connection, icon);
        // A theme may lack the shape, or the host may have no theme.
        let _ = match cursor {
            Some(icon) => set(icon).or_else(|_| set(CursorIcon::Default)),
            None => pointer.hide_cursor(),
        };
    }

    pub(super) fn hold_pointer(&mut self, hold: Hold, at: Point<f64, Physical>) {
        let Self { seat, window, queue, .. } = self;
        let surface = window.toplevel.wl_surface();
        if let Some(lock) = seat.lock.take() {
            let at = at.to_logical(window.scale);
            lock.set_cursor_position_hint(at.x, at.y);
            // The hint needs a commit, which must not answer a configure with the old size.
            if !window.awaits_picture {
                surface.commit();
            }
            lock.destroy();
        }
        seat.confinement.take().inspect(|confinement| confinement.destroy());
        seat.relative.take().inspect(|relative| relative.destroy());
        let Some((_, pointer)) = seat.pointer.as_ref().filter(|_| hold != Hold::Free) else {
            return;
        };
        let (pointer, lifetime) = (pointer.pointer(), Lifetime::Persistent);
        let relative_pointers = seat.relative_pointers.as_ref();
        seat.relative = relative_pointers.map(|all| all.get_relative_pointer(pointer, queue, ()));
        let Some(constraints) = &seat.constraints else { return };
        if let Hold::Confined(area) = hold {
            let Ok(region) = Region::new(&self.compositor) else { return };
            let area = area.to_f64().to_logical(window.scale).to_i32_round();
            region.add(area.loc.x, area.loc.y, area.size.w, area.size.h);
            let region = Some(region.wl_region());
            seat.confinement =
                Some(constraints.confine_pointer(surface, pointer, region, lifetime, queue, ()));
        } else {
            seat.lock = Some(constraints.lock_pointer(surface, pointer, None, lifetime, queue, ()));
        }
    }

    fn in_pixels(&self, point: (f64, f64)) -> Point<f64, Physical> {
        Point::<f64, Logical>::from(point).to_physical(self.window.scale)
    }

    fn pointer_on_picture(&mut self, event: &PointerEvent) {
        let at = HostEvent::PointerAt(self.in_pixels(event.position));
        let event = match event.kind {
            PointerEventKind::Enter { .. } => {
                self.seat.inside = true;
                self.show_cursor(self.seat.cursor);
                at
            }
            PointerEventKind::Leave { .. } => {
                self.seat.inside = false;
                HostEvent::PointerLeft
            }
            PointerEventKind::Motion { .. } => at,
            PointerEventKind::Press { button, .. } => {
                HostEvent::Button { code: button, pressed: true }
            }
            PointerEventKind::Release { button, .. } => {
                HostEvent::Button { code: button, pressed: false }
            }
            PointerEventKind::Axis { horizontal, vertical, source, .. } => {
                HostEvent::Axis(axis_frame(horizontal, vertical, source))
            }
        };
        self.events.push(event);
    }

    fn pointer_on_frame(&mut self, event: &PointerEvent) {
        use PointerEventKind::{Enter, Leave, Motion, Press, Release};
        let Some(frame) = self.window.shown_frame() else { return };
        match event.kind {
            Enter { .. } | Motion { .. } => {
                let (x, y) = event.position;
                let cursor = frame.click_point_moved(Duration::ZERO, &event.surface.id(), x, y);
                self.show_cursor(cursor.or(Some(CursorIcon::Default)));
            }
            Leave { .. } => frame.click_point_left(),
            Press { time, button, serial } | Release { time, button, serial } => {
                let click = match button {
                    BTN_LEFT => FrameClick::Normal,
                    BTN_RIGHT => FrameClick::Alternate,
                    _ => return,
                };
                let pressed = matches!(event.kind, Press { .. });
                let action = frame.on_click(Duration::from_millis(time.into()), click, pressed);
                let seat = self.seat.pointer.as_ref().map(|(seat, _)| seat.clone());
                if let Some((action, seat)) = action.zip(seat) {
                    self.obey_frame(action, &seat, serial);
                }
            }
            PointerEventKind::Axis { .. } => {}
        }
    }
}

fn axis_frame(
    horizontal: AxisScroll,
    vertical: AxisScroll,
    source: Option<wl_pointer::AxisSource>,
) -> AxisFrame {
    let mut frame = AxisFrame::new(now_ms()).source(match source {
        Some(wl_pointer::AxisSource::Finger) => AxisSource::Finger,
        Some(wl_pointer::AxisSource::Continuous) => AxisSource::Continuous,
        Some(wl_pointer::AxisSource::WheelTilt) => AxisSource::WheelTilt,
        _ => AxisSource::Wheel,
    });
    for (axis, scroll) in [(Axis::Horizontal, horizontal), (Axis::Vertical, vertical)] {
        frame = frame.value(axis, scroll.absolute);
        // A host sends one or the other.
        let v120 = scroll.value120.saturating_add(scroll.discrete.saturating_mul(120));
        if v120 != 0 {
            frame = frame.v120(axis, v120);
        }
        if scroll.stop {
            frame = frame.stop(axis);
        }
    }
    frame
}

impl SeatHandler for State {
    fn seat_state(&mut self) -> &mut SeatState {
        &mut self.seat.seats
    }

    fn new_seat(&mut self, _: &Connection, _: &QueueHandle<Self>, _: WlSeat) {}

    fn new_capability(
        &mut self,
        _: &Connection,
        queue: &QueueHandle<Self>,
        seat: WlSeat,
        capability: Capability,
    ) {
        if capability == Capability::Keyboard && self.seat.keyboard.is_none() {
            self.seat.keyboard = Some((seat.clone(), seat.get_keyboard(queue, ())));
        } else if capability == Capability::Pointer && self.seat.pointer.is_none() {
            let (shm, cursor) = (self.shm.wl_shm(), self.compositor.create_surface(queue));
            let made = self.seat.seats.get_pointer_with_theme(
                queue,
                &seat,
                shm,
                cursor,
                ThemeSpec::System,
            );
            self.seat.pointer = made.ok().map(|pointer| (seat, pointer));
        }
    }

    fn remove_capability(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        seat: WlSeat,
        capability: Capability,
    ) {
        let is_gone = |owner: &WlSeat, kind| *owner == seat && capability == kind;
        let Seat { keyboard, pointer, .. } = &mut self.seat;
        if let Some((_, gone)) = keyboard.take_if(|(owner, _)| is_gone(owner, Capability::Keyboard))
        {
            if gone.version() >= wl_keyboard::REQ_RELEASE_SINCE {
                gone.release();
            }
            self.events.push(HostEvent::KeyboardLeft);
        }
        if pointer.take_if(|(owner, _)| is_gone(owner, Capability::Pointer)).is_some() {
            self.events.push(HostEvent::PointerLeft);
        }
    }

    fn remove_seat(&mut self, connection: &Connection, queue: &QueueHandle<Self>, seat: WlSeat) {
        for capability in [Capability::Keyboard, Capability::Pointer] {
            self.remove_capability(connection, queue, seat.clone(), capability);
        }
    }
}

impl PointerHandler for State {
    fn pointer_frame(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        _: &WlPointer,
        events: &[PointerEvent],
    ) {
        for event in events {
            if event.surface == *self.window.toplevel.wl_surface() {
                self.pointer_on_picture(event);
            } else {
                self.pointer_on_frame(event);
            }
        }
    }
}

impl Dispatch<ZwpRelativePointerV1, ()> for State {
    fn event(
        state: &mut Self,
        _: &ZwpRelativePointerV1,
        event: zwp_relative_pointer_v1::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        use zwp_relative_pointer_v1::Event::RelativeMotion;
        if let RelativeMotion { dx, dy, dx_unaccel, dy_unaccel, .. } = event {
            let (delta, unaccelerated) = (state.in_pixels((dx, dy)), (dx_unaccel, dy_unaccel));
            state.events.push(HostEvent::PointerBy { delta, unaccelerated });
        }
    }
}

impl Dispatch<WlKeyboard, ()> for State {
    fn event(
        state: &mut Self,
        _: &WlKeyboard,
        event: wl_keyboard::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        use wl_keyboard::Event;
        state.events.push(match event {
            Event::Keymap { format: WEnum::Value(KeymapFormat::XkbV1), fd, size } => {
                let mut text = vec![0; size.min(MAX_KEYMAP_BYTES) as usize];
                if File::from(fd).read_exact_at(&mut text, 0).is_err() {
                    return;
                }
                HostEvent::Keymap(Keymap::Text(String::from_utf8_lossy(&text).replace('\0', "")))
            }
            Event::Key { key, state, .. } => {
                HostEvent::Key { code: key, pressed: state != WEnum::Value(KeyState::Released) }
            }
            Event::Modifiers { mods_locked, group, .. } => {
                HostEvent::Locks { modifiers: mods_locked, layout: group }
            }
            Event::RepeatInfo { rate, delay } => HostEvent::KeyRepeat { rate, delay },
            Event::Leave { .. } => HostEvent::KeyboardLeft,
            _ => return,
        });
    }
}

sctk::delegate_seat!(State);
sctk::delegate_pointer!(State);
delegate_noop!(State: ZwpRelativePointerManagerV1);
delegate_noop!(State: ZwpPointerConstraintsV1);
delegate_noop!(State: ignore ZwpLockedPointerV1);
delegate_noop!(State: ignore ZwpConfinedPointerV1);
