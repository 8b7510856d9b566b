//! The seat. Actions and real devices come in through the same methods of [`Desktop`]: `key`,
//! `pointer_to`, `pointer_by`, `pointer_button` and `pointer_axis`.

mod clipboard;
mod constraints;
mod drag;
mod pointer;

use smithay::backend::input::KeyState;
use smithay::input::keyboard::{FilterResult, XkbConfig};
use smithay::input::pointer::{CursorImageStatus, PointerHandle};
use smithay::input::{Seat, SeatHandler, SeatState};
use smithay::utils::{Logical, Point, SERIAL_COUNTER};
use smithay::wayland::cursor_shape::CursorShapeManagerState;
use smithay::wayland::pointer_constraints::PointerConstraintsState;
use smithay::wayland::relative_pointer::RelativePointerManagerState;
use smithay::wayland::seat::{
    KeyboardUserData, PointerUserData, SeatGlobalData, SeatUserData, TouchUserData,
};
use smithay::wayland::selection::data_device::{DataDeviceState, set_data_device_focus};
use smithay::wayland::tablet_manager::TabletSeatHandler;
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_seat::{self, WlSeat};
use wayland_server::protocol::{
    wl_data_device::WlDataDevice, wl_keyboard::WlKeyboard, wl_pointer::WlPointer,
    wl_surface::WlSurface, wl_touch::WlTouch,
};
use wayland_server::{
    Client, Dispatch, DisplayHandle, GlobalDispatch, New, Resource, delegate_dispatch,
};
use wsitrace_channel::monotonic_ns;

use super::Desktop;
use super::dispatch::Init;

/// XKB's key codes are evdev's plus this.
const XKB_OFFSET: u32 = 8;
const REPEAT_DELAY_MS: i32 = 600;
const REPEATS_A_SECOND: i32 = 25;

pub(super) struct Input {
    seats: SeatState<Desktop>,
    seat: Seat<Desktop>,
    pointer: PointerHandle<Desktop>,
    data_devices: DataDeviceState,
    /// Destroyed, and still known to Smithay.
    dead_devices: Vec<WlDataDevice>,
    /// `None` until the pointer first moves, so that a run without input gets no pointer events.
    location: Option<Point<f64, Logical>>,
    /// What the pointer was last told that it is over, and that surface's origin.
    target: Option<(WlSurface, Point<f64, Logical>)>,
    buttons: Vec<u32>,
    /// The surface that the held buttons went down on, and so keeps the pointer.
    pressed_on: Option<WlSurface>,
    /// The serial of the last press.
    press_serial: Option<u32>,
    cursor: CursorImageStatus,
    /// While data is being dragged, its icon if it has one.
    dragged_data: Option<Option<WlSurface>>,
    drag: Option<drag::Drag>,
    /// Where a locked pointer should be once it is let go, on that surface.
    unlock_hint: Option<(WlSurface, Point<f64, Logical>)>,
    keyboard_focus: Option<WlSurface>,
}

impl Input {
    pub fn new(display: &DisplayHandle) -> Self {
        let mut seats = SeatState::new();
        let mut seat = seats.new_wl_seat(display, "seat0");
        let pointer = seat.add_pointer();
        RelativePointerManagerState::new::<Desktop>(display);
        PointerConstraintsState::new::<Desktop>(display);
        CursorShapeManagerState::new::<Desktop>(display);
        Self {
            seats,
            seat,
            pointer,
            data_devices: DataDeviceState::new::<Desktop>(display),
            dead_devices: Vec::new(),
            location: None,
            target: None,
            buttons: Vec::new(),
            pressed_on: None,
            press_serial: None,
            cursor: CursorImageStatus::default_named(),
            dragged_data: None,
            drag: None,
            unlock_hint: None,
            keyboard_focus: None,
        }
    }

    /// Lets go of a surface that is being destroyed.
    pub fn forget(&mut self, surface: &WlSurface) {
        if matches!(&self.cursor, CursorImageStatus::Surface(cursor) if cursor == surface) {
            self.cursor = CursorImageStatus::Hidden;
        }
        self.unlock_hint.take_if(|(locked, _)| locked == surface);
    }
}

fn now_ms() -> u32 {
    (monotonic_ns() / 1_000_000) as u32
}

impl Desktop {
    /// Presses or releases a key, by its evdev code.
    pub fn key(&mut self, code: u32, pressed: bool) {
        self.ensure_keyboard();
        let Some(keyboard) = self.input.seat.get_keyboard() else { return };
        let code = code.saturating_add(XKB_OFFSET).into();
        if keyboard.pressed_keys().contains(&code) != pressed {
            let state = if pressed { KeyState::Pressed } else { KeyState::Released };
            let serial = SERIAL_COUNTER.next_serial();
            keyboard.input::<(), _>(self, code, state, serial, now_ms(), |_, _, _| {
                FilterResult::Forward
            });
        }
    }

    /// Compiling a keymap takes longer than the rest of the start, so it waits for a use.
    fn ensure_keyboard(&mut self) {
        if self.input.seat.get_keyboard().is_none()
            && let Ok(keyboard) = self.input.seat.add_keyboard(
                XkbConfig::default(),
                REPEAT_DELAY_MS,
                REPEATS_A_SECOND,
            )
        {
            keyboard.set_focus(
                self,
                self.input.keyboard_focus.clone(),
                SERIAL_COUNTER.next_serial(),
            );
        }
    }

    pub(super) fn focus_keyboard(&mut self, focus: Option<WlSurface>) {
        if self.input.keyboard_focus == focus {
            return;
        }
        self.input.keyboard_focus = focus.clone();
        // The selection has to arrive before the keyboard does.
        set_data_device_focus(
            &self.handle,
            &self.input.seat,
            focus.as_ref().and_then(Resource::client),
        );
        if let Some(keyboard) = self.input.seat.get_keyboard() {
            keyboard.set_focus(self, focus, SERIAL_COUNTER.next_serial());
        }
    }

    /// The cursor that the client under the pointer wants. A surface is among the layers.
    pub fn cursor(&self) -> &CursorImageStatus {
        &self.input.cursor
    }
}

impl SeatHandler for Desktop {
    type KeyboardFocus = WlSurface;
    type PointerFocus = WlSurface;
    type TouchFocus = WlSurface;

    fn seat_state(&mut self) -> &mut SeatState<Self> {
        &mut self.input.seats
    }

    fn cursor_image(&mut self, _: &Seat<Self>, image: CursorImageStatus) {
        if let CursorImageStatus::Surface(cursor) = &image {
            // The new hotspot replaces what earlier offsets added to the old one.
            self.surfaces[&cursor.id()].current.offset = Point::default();
        }
        if matches!(image, CursorImageStatus::Surface(_)) || image != self.input.cursor {
            self.input.cursor = image;
            self.scene.invalidate();
        }
    }
}

impl TabletSeatHandler for Desktop {}

impl GlobalDispatch<WlSeat, SeatGlobalData<Desktop>> for Desktop {
    fn bind(
        desktop: &mut Self,
        display: &DisplayHandle,
        client: &Client,
        seat: New<WlSeat>,
        data: &SeatGlobalData<Desktop>,
        init: &mut Init<'_>,
    ) {
        desktop.ensure_keyboard();
        SeatState::bind(desktop, display, client, seat, data, init);
    }
}

impl Dispatch<WlSeat, SeatUserData<Desktop>> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        seat: &WlSeat,
        request: wl_seat::Request,
        data: &SeatUserData<Desktop>,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        let (pointer, touch) = (
            matches!(request, wl_seat::Request::GetPointer { .. }),
            matches!(request, wl_seat::Request::GetTouch { .. }),
        );
        SeatState::request(desktop, client, seat, request, data, display, init);
        if pointer {
            desktop.greet_pointer(client);
        } else if touch {
            let message = "the seat has never had a touch device";
            desktop.violation(
                super::strict::Rule::ProtocolError,
                seat,
                wl_seat::Error::MissingCapability,
                message,
            );
        }
    }

    fn destroyed(
        desktop: &mut Self,
        client: ClientId,
        seat: &WlSeat,
        data: &SeatUserData<Desktop>,
    ) {
        <SeatState<Self> as Dispatch<_, _, Self>>::destroyed(desktop, client, seat, data);
    }
}

delegate_dispatch!(Desktop: [WlPointer: PointerUserData<Desktop>] => SeatState<Desktop>);
delegate_dispatch!(Desktop: [WlKeyboard: KeyboardUserData<Desktop>] => SeatState<Desktop>);
delegate_dispatch!(Desktop: [WlTouch: TouchUserData<Desktop>] => SeatState<Desktop>);
smithay::delegate_relative_pointer!(Desktop);
smithay::delegate_cursor_shape!(Desktop);
