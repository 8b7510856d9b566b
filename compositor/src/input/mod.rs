//! The seat. Actions and real devices come in through the same methods of [`Desktop`]: `key`,
//! `pointer_to`, `pointer_by`, `pointer_button` and `pointer_axis`. Only `user_key` and
//! `user_button` look for the shortcuts that manage windows.

mod clipboard;
mod constraints;
mod cursor_shape;
mod drag;
mod keyboard;
#[cfg(feature = "nested")]
mod layout;
mod pointer;
mod shortcuts;

use smithay::input::pointer::{CursorImageStatus, PointerHandle};
use smithay::input::{Seat, SeatHandler, SeatState};
use smithay::utils::{Logical, Point};
use smithay::wayland::cursor_shape::CursorShapeManagerState;
use smithay::wayland::relative_pointer::RelativePointerManagerState;
use smithay::wayland::seat::{
    KeyboardUserData, PointerUserData, SeatGlobalData, SeatUserData, TouchUserData,
};
use smithay::wayland::selection::data_device::DataDeviceState;
use wayland_protocols::wp::pointer_constraints::zv1::server::zwp_pointer_constraints_v1::ZwpPointerConstraintsV1;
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

pub use constraints::Hold;
pub(super) use constraints::{Constraint, ConstraintChange};
pub use keyboard::XKB_OFFSET;
#[cfg(feature = "nested")]
pub(super) use layout::Keymap;

pub use keyboard::has_keymaps;

use super::Desktop;
use super::dispatch::Init;
use super::surface::SurfaceId;

/// The evdev codes of the pointer's buttons.
pub(super) mod button {
    pub const LEFT: u32 = 0x110;
    pub const RIGHT: u32 = 0x111;
    pub const MIDDLE: u32 = 0x112;
}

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
    /// The surface whose lock or confinement holds.
    constrained: Option<SurfaceId>,
    keyboard_focus: Option<WlSurface>,
    /// Held keys whose press was a shortcut, so that no client has heard of them.
    shortcut_keys: Vec<u32>,
}

impl Input {
    pub fn new(display: &DisplayHandle) -> Self {
        let mut seats = SeatState::new();
        let mut seat = seats.new_wl_seat(display, "seat0");
        let pointer = seat.add_pointer();
        RelativePointerManagerState::new::<Desktop>(display);
        display.create_global::<Desktop, ZwpPointerConstraintsV1, ()>(1, ());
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
            constrained: None,
            keyboard_focus: None,
            shortcut_keys: Vec::new(),
        }
    }

    /// Lets go of a surface that is being destroyed.
    pub fn forget(&mut self, surface: &WlSurface) {
        if matches!(&self.cursor, CursorImageStatus::Surface(cursor) if cursor == surface) {
            self.cursor = CursorImageStatus::Hidden;
        }
    }
}

pub(super) fn now_ms() -> u32 {
    (monotonic_ns() / 1_000_000) as u32
}

impl Desktop {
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

impl GlobalDispatch<WlSeat, SeatGlobalData<Desktop>> for Desktop {
    fn bind(
        desktop: &mut Self,
        display: &DisplayHandle,
        client: &Client,
        seat: New<WlSeat>,
        data: &SeatGlobalData<Desktop>,
        init: &mut Init<'_>,
    ) {
        desktop.keyboard();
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
