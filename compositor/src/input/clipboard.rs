//! The data device: the clipboard, and drag and drop.

use smithay::input::Seat;
use smithay::wayland::selection::SelectionHandler;
use smithay::wayland::selection::data_device::{
    ClientDndGrabHandler, DataDeviceHandler, DataDeviceState, DataDeviceUserData,
    DataSourceUserData, ServerDndGrabHandler, with_source_metadata,
};
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_data_device::{Request, WlDataDevice};
use wayland_server::protocol::{
    wl_data_device_manager::{self, WlDataDeviceManager},
    wl_data_source::{self, WlDataSource},
    wl_surface::WlSurface,
};
use wayland_server::{Client, Dispatch, DisplayHandle, Resource, WEnum};

use crate::Desktop;
use crate::dispatch::Init;

impl SelectionHandler for Desktop {
    type SelectionUserData = ();
}

impl DataDeviceHandler for Desktop {
    fn data_device_state(&self) -> &DataDeviceState {
        &self.input.data_devices
    }
}

impl ClientDndGrabHandler for Desktop {
    fn started(&mut self, _: Option<WlDataSource>, icon: Option<WlSurface>, _: Seat<Self>) {
        self.input.dragged_data = Some(icon);
        self.input.target = None;
        self.scene.invalidate([]);
    }

    fn dropped(&mut self, _: Option<WlSurface>, _: bool, _: Seat<Self>) {
        self.input.dragged_data = None;
        self.scene.invalidate([]);
    }
}

impl ServerDndGrabHandler for Desktop {}

global!(WlDataDeviceManager);

fn is_for_dragging(source: &WlDataSource) -> bool {
    with_source_metadata(source, |offer| !offer.dnd_action.is_empty()).unwrap_or(false)
}

impl Dispatch<WlDataSource, DataSourceUserData> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        source: &WlDataSource,
        request: wl_data_source::Request,
        data: &DataSourceUserData,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        use wl_data_source::{Error, Request::SetActions};
        match request {
            SetActions { dnd_actions: WEnum::Unknown(mask) } => {
                let message = format!("{mask:#x} is not a mask of actions");
                desktop.report.error(source, Error::InvalidActionMask, message);
            }
            SetActions { .. } if is_for_dragging(source) => {
                let message = "its actions are already set";
                desktop.report.error(source, Error::InvalidSource, message);
            }
            _ => DataDeviceState::request(desktop, client, source, request, data, display, init),
        }
    }

    fn destroyed(
        desktop: &mut Self,
        client: ClientId,
        source: &WlDataSource,
        data: &DataSourceUserData,
    ) {
        <DataDeviceState as Dispatch<_, _, Self>>::destroyed(desktop, client, source, data);
    }
}

impl Dispatch<WlDataDeviceManager, ()> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        manager: &WlDataDeviceManager,
        request: wl_data_device_manager::Request,
        _: &(),
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        // Smithay forgets a device only when it is released, which a client that exits omits.
        for device in std::mem::take(&mut desktop.input.dead_devices) {
            if let Some(data) = device.data::<DataDeviceUserData>() {
                DataDeviceState::request(
                    desktop,
                    client,
                    &device,
                    Request::Release,
                    data,
                    display,
                    init,
                );
            }
        }
        DataDeviceState::request(desktop, client, manager, request, &(), display, init);
    }
}

impl Dispatch<WlDataDevice, DataDeviceUserData> for Desktop {
    fn request(
        desktop: &mut Self,
        client: &Client,
        device: &WlDataDevice,
        request: Request,
        data: &DataDeviceUserData,
        display: &DisplayHandle,
        init: &mut Init<'_>,
    ) {
        if let Request::SetSelection { source: Some(source), .. } = &request
            && is_for_dragging(source)
        {
            let (code, message) = (wl_data_source::Error::InvalidSource, "it is for drag and drop");
            desktop.report.error(source, code, message);
        }
        DataDeviceState::request(desktop, client, device, request, data, display, init);
    }

    fn destroyed(desktop: &mut Self, _: ClientId, device: &WlDataDevice, _: &DataDeviceUserData) {
        desktop.input.dead_devices.push(device.clone());
    }
}
