//! xdg-decoration. The server's decoration is bare, so where a person has to handle the window
//! the client is told to draw its own. A headless window gets the mode that it asks for.

use wayland_protocols::xdg::decoration::zv1::server::{
    zxdg_decoration_manager_v1::{self as manager, ZxdgDecorationManagerV1},
    zxdg_toplevel_decoration_v1::{Error, Mode, Request, ZxdgToplevelDecorationV1},
};
use wayland_server::backend::ObjectId;
use wayland_server::{Resource, WEnum};

use super::Toplevel;
use crate::dispatch::Init;
use crate::strict::Rule;
use crate::surface::SurfaceId;
use crate::{BackendKind, Desktop};

global!(ZxdgDecorationManagerV1);
requests!(ZxdgDecorationManagerV1, () => decoration_manager_request);
requests!(ZxdgToplevelDecorationV1, SurfaceId => decoration_request);

impl Desktop {
    fn decoration_manager_request(
        &mut self,
        _: &ZxdgDecorationManagerV1,
        request: manager::Request,
        _: &(),
        init: &mut Init<'_>,
    ) {
        let manager::Request::GetToplevelDecoration { id, toplevel } = request else { return };
        let window = toplevel.data::<SurfaceId>().cloned().unwrap_or_else(ObjectId::null);
        let decoration = init.init(id, window.clone());
        let Some(toplevel) = self.toplevel_mut(&window) else { return };
        toplevel.owes_decoration_mode = true;
        if toplevel.decoration.replace(decoration.clone()).is_some() {
            let message = "the toplevel already has a decoration object";
            self.violation(Rule::ProtocolError, &decoration, Error::AlreadyConstructed, message);
        } else if self.surfaces[&window].has_buffer() {
            let message = "the toplevel already has a buffer";
            self.violation(Rule::ProtocolError, &decoration, Error::UnconfiguredBuffer, message);
        }
        self.configure_toplevel(&window);
    }

    fn decoration_request(
        &mut self,
        decoration: &ZxdgToplevelDecorationV1,
        request: Request,
        id: &SurfaceId,
        _: &mut Init<'_>,
    ) {
        let headless = self.config.backend == BackendKind::Headless;
        let toplevel =
            self.toplevel_mut(id).filter(|known| known.decoration.as_ref() == Some(decoration));
        let Some(toplevel) = toplevel else { return };
        toplevel.decoration_mode = match request {
            Request::SetMode { mode: WEnum::Value(mode) } if headless => mode,
            Request::SetMode { mode: WEnum::Value(_) } => Mode::ClientSide,
            Request::SetMode { .. } => {
                return self.violation(
                    Rule::ProtocolError,
                    decoration,
                    Error::InvalidMode,
                    "that is not a mode",
                );
            }
            Request::UnsetMode => Mode::ClientSide,
            _ => {
                (toplevel.decoration, toplevel.decoration_mode) = (None, Mode::ClientSide);
                return;
            }
        };
        toplevel.owes_decoration_mode = true;
        self.configure_toplevel(id);
    }

    pub(super) fn check_decoration_is_gone(&self, id: &SurfaceId) {
        if let Some(Toplevel { decoration: Some(decoration), .. }) = self.toplevel(id) {
            let message = "the toplevel was destroyed before its decoration object";
            self.violation(Rule::ProtocolError, decoration, Error::Orphaned, message);
        }
    }
}
