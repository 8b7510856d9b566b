//! The seat: what it holds, and which surface its input goes to.
//!
//! Smithay sends the events, for which it needs all of [`Desktop`]. So what is decided here is
//! carried out in `desktop/pointer.rs` and `desktop/keyboard.rs`.

mod clipboard;
mod constraints;
mod cursor_shape;
mod drag;
mod pointer;

use rustc_hash::FxHashMap;
use smithay::input::keyboard::xkb;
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

use crate::Desktop;
use crate::dispatch::{Init, offer};
use crate::report::Reporter;
use crate::surface::SurfaceId;

/// Whether XKB's data is installed. Without it, Smithay would hand libxkbcommon a null context.
pub fn has_keymaps() -> bool {
    !xkb::Context::new(xkb::CONTEXT_NO_FLAGS).get_raw_ptr().is_null()
}

pub(super) struct Input {
    report: Reporter,
    seats: SeatState<Desktop>,
    pub seat: Seat<Desktop>,
    pub pointer: PointerHandle<Desktop>,
    data_devices: DataDeviceState,
    /// Destroyed, and still known to Smithay.
    dead_devices: Vec<WlDataDevice>,
    /// `None` until the pointer first moves, so that a run without input gets no pointer events.
    pub location: Option<Point<f64, Logical>>,
    /// What the pointer was last told that it is over, and that surface's origin.
    pub target: Option<(WlSurface, Point<f64, Logical>)>,
    pub buttons: Vec<u32>,
    /// The surface that the held buttons went down on, and so keeps the pointer.
    pub pressed_on: Option<WlSurface>,
    /// The serial of the last press.
    pub press_serial: Option<u32>,
    pub cursor: CursorImageStatus,
    /// While data is being dragged, its icon if it has one.
    pub dragged_data: Option<Option<WlSurface>>,
    drag: Option<drag::Drag>,
    constraints: FxHashMap<SurfaceId, constraints::Constraint>,
    /// The surface whose lock or confinement holds.
    constrained: Option<SurfaceId>,
    pub keyboard_focus: Option<WlSurface>,
    /// Held keys whose press was a shortcut, so that no client has heard of them.
    pub shortcut_keys: Vec<u32>,
}

impl Input {
    pub fn new(report: Reporter) -> Self {
        let display = &report.display;
        let mut seats = SeatState::new();
        let mut seat = seats.new_wl_seat(display, "seat0");
        let pointer = seat.add_pointer();
        RelativePointerManagerState::new::<Desktop>(display);
        offer::<ZwpPointerConstraintsV1>(display, 1);
        CursorShapeManagerState::new::<Desktop>(display);
        Self {
            report: report.clone(),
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
            constraints: FxHashMap::default(),
            constrained: None,
            keyboard_focus: None,
            shortcut_keys: Vec::new(),
        }
    }

    /// Lets go of a surface that is being destroyed.
    pub fn forget(&mut self, surface: &WlSurface) {
        self.constraints.remove(&surface.id());
        if matches!(&self.cursor, CursorImageStatus::Surface(cursor) if cursor == surface) {
            self.cursor = CursorImageStatus::Hidden;
        }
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
            self.scene.invalidate([]);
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
            desktop.input.greet_pointer(client);
        } else if touch {
            let message = "the seat has never had a touch device";
            desktop.report.error(seat, wl_seat::Error::MissingCapability, message);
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
