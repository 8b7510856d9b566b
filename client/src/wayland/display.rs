//! A connection, shared with the driver through libwayland.

use std::ffi::c_void;
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Context, Result};
use wayland_client::globals::{GlobalList, registry_queue_init};
use wayland_client::{ConnectError, Connection, Dispatch, Proxy, QueueHandle};

use super::events::Events;
use crate::Unable;

/// The connection closes when the last clone and the last window have gone.
#[derive(Clone)]
pub struct Display {
    pub(super) connection: Connection,
    globals: Arc<GlobalList>,
}

impl Display {
    /// Connects to `WAYLAND_DISPLAY`.
    pub fn connect() -> Result<Self> {
        let connection = Connection::connect_to_env().map_err(|error| {
            Unable::Missing(String::from(match error {
                ConnectError::NoWaylandLib => {
                    "cannot load libwayland-client.so.0; install libwayland-client0"
                }
                _ => "no compositor at WAYLAND_DISPLAY; try `wsitrace run -- wsitrace client`",
            }))
        })?;
        let (globals, _) = registry_queue_init::<Events>(&connection)
            .context("the compositor did not list its globals")?;
        Ok(Self { connection, globals: Arc::new(globals) })
    }

    /// The `wl_display`.
    pub fn as_ptr(&self) -> *mut c_void {
        self.connection.backend().display_ptr().cast()
    }

    pub fn offers(&self, interface: &str) -> bool {
        self.globals.contents().with_list(|list| list.iter().any(|g| g.interface == interface))
    }

    pub(super) fn bind<I: Proxy + 'static>(
        &self,
        queue: &QueueHandle<Events>,
        versions: RangeInclusive<u32>,
    ) -> Result<I>
    where
        Events: Dispatch<I, ()>,
    {
        self.globals.bind(queue, versions, ()).map_err(|_| {
            let name = I::interface().name;
            Unable::Unsupported(format!("the compositor has no usable {name}")).into()
        })
    }
}
