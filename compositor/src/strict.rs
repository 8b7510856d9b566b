//! Protocol errors that belong to a rule, and that `--allow` therefore switches off.

use std::ffi::CString;

use wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
use wayland_server::{Client, Resource};
use wsitrace_traces::note::Note;

use super::Desktop;
use wsitrace_tap::host::{DisplayError, Refusal};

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
        } else if let Rule::ProtocolError = rule
            && let Some(client) = object.client().and_then(|client| self.clients.state(&client))
        {
            // The other rules find their faults from the requests; this one has only our word.
            let (object, code, message) = (object.id().protocol_id(), code.into(), message.into());
            self.note(&client, Note::Tolerated { object, code, message });
        }
    }

    /// Disconnects the owner of `object` with `wl_display.no_memory`, for passing a limit of ours.
    pub(super) fn over_limit(&self, object: &impl Resource, message: String) {
        if let Some(client) = object.client() {
            self.display_error(&client, Refusal { code: DisplayError::NoMemory, message });
        }
    }

    pub(super) fn display_error(&self, client: &Client, Refusal { code, message }: Refusal) {
        let backend = self.handle.backend_handle();
        let alive = self.clients.state(client).is_some_and(|state| !state.is_gone());
        if alive
            && let Ok(display) =
                backend.object_for_protocol_id(client.id(), &WL_DISPLAY_INTERFACE, 1)
        {
            backend.post_error(display, code as u32, CString::new(message).unwrap_or_default());
        }
    }
}
