//! cursor-shape. Smithay's, but for the error that it leaves out.

use smithay::wayland::cursor_shape::{CursorShapeDeviceUserData, CursorShapeManagerState};
use smithay::wayland::tablet_manager::TabletSeatHandler;
use wayland_protocols::wp::cursor_shape::v1::server::{
    wp_cursor_shape_device_v1::{Error, Request, Shape, WpCursorShapeDeviceV1},
    wp_cursor_shape_manager_v1::WpCursorShapeManagerV1,
};
use wayland_server::{Client, Dispatch, DisplayHandle, Resource, WEnum, delegate_dispatch};

use crate::Desktop;
use crate::dispatch::Init;

global!(WpCursorShapeManagerV1);
delegate_dispatch!(Desktop: [WpCursorShapeManagerV1: ()] => CursorShapeManagerState);

impl TabletSeatHandler for Desktop {}

fn exists(shape: WEnum<Shape>, version: u32) -> bool {
    match shape {
        WEnum::Value(Shape::DndAsk | Shape::AllResize) => version >= 2,
        WEnum::Value(_) => true,
        WEnum::Unknown(_) => false,
    }
}

impl Dispatch<WpCursorShapeDeviceV1, CursorShapeDeviceUserData<Desktop>> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        device: &WpCursorShapeDeviceV1,
        request: Request,
        data: &CursorShapeDeviceUserData<Desktop>,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        match request {
            Request::SetShape { shape, .. } if !exists(shape, device.version()) => {
                let message = format!("{} is not a shape", u32::from(shape));
                desktop.report.error(device, Error::InvalidShape, message);
            }
            _ => CursorShapeManagerState::request(
                desktop, client, device, request, data, display, init,
            ),
        }
    }
}
