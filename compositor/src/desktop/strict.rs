//! Protocol errors that belong to a rule, and that `--allow` therefore switches off.

use wayland_server::Resource;
use wayland_server::backend::protocol::ProtocolError;

use super::Desktop;

#[derive(Debug, Clone, Copy)]
pub(super) enum Rule {
    AckSerial,
    BufferBeforeConfigure,
    BufferScale,
    ConfigureSize,
    DuplicateExtension,
    /// Any other error after which the compositor can carry on.
    ProtocolError,
    RoleOrder,
    SyncPoints,
    ViewportSource,
}

impl Rule {
    fn id(self) -> &'static str {
        match self {
            Self::AckSerial => "ack-serial",
            Self::BufferBeforeConfigure => "buffer-before-configure",
            Self::BufferScale => "buffer-scale",
            Self::ConfigureSize => "configure-size",
            Self::DuplicateExtension => "duplicate-extension",
            Self::ProtocolError => "protocol-error",
            Self::RoleOrder => "role-order",
            Self::SyncPoints => "sync-points",
            Self::ViewportSource => "viewport-source",
        }
    }
}

impl Desktop {
    /// Raises a protocol error, unless `rule` is tolerated. Either way the caller must leave the
    /// compositor in a state from which the client could carry on.
    pub(super) fn violation(
        &self,
        rule: Rule,
        object: &impl Resource,
        code: impl Into<u32>,
        message: impl Into<String>,
    ) {
        if !self.config.tolerated.iter().any(|id| id == rule.id()) {
            object.post_error(code, message);
        }
    }

    /// Disconnects the owner of `object` with `wl_display.no_memory`, for passing a limit of ours.
    pub(super) fn over_limit(&self, object: &impl Resource, message: String) {
        const NO_MEMORY: u32 = 2;
        let Some(client) = object.client() else { return };
        let backend = self.handle.backend_handle();
        let interface = &wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
        match backend.object_for_protocol_id(client.id(), interface, 1) {
            Ok(display) => {
                let message = std::ffi::CString::new(message).unwrap_or_default();
                backend.post_error(display, NO_MEMORY, message);
            }
            Err(_) => {
                let object_interface = interface.name.into();
                let error =
                    ProtocolError { code: NO_MEMORY, object_id: 1, object_interface, message };
                client.kill(&self.handle, error);
            }
        }
    }
}
