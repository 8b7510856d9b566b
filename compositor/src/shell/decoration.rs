//! xdg-decoration. The server's decoration is bare, so where a person has to handle the window
//! the client is told to draw its own. A headless window gets the mode that it asks for.

use wayland_protocols::xdg::decoration::zv1::server::{
    zxdg_decoration_manager_v1::{self as manager, ZxdgDecorationManagerV1},
    zxdg_toplevel_decoration_v1::{Error, Mode, Request, ZxdgToplevelDecorationV1},
};
use wayland_server::backend::ObjectId;
use wayland_server::{Resource, WEnum};

use super::{Shell, Toplevel};
use crate::dispatch::Init;
use crate::surface::{SurfaceId, Surfaces};

global!(ZxdgDecorationManagerV1);
requests!(ZxdgDecorationManagerV1, () => shell.decoration_manager_request(request, init; surfaces));
requests!(ZxdgToplevelDecorationV1, SurfaceId => shell.decoration_request(object, request, data));

impl Shell {
    fn decoration_manager_request(
        &mut self,
        request: manager::Request,
        init: &mut Init<'_>,
        surfaces: &Surfaces,
    ) {
        let manager::Request::GetToplevelDecoration { id, toplevel } = request else { return };
        let window = toplevel.data::<SurfaceId>().cloned().unwrap_or_else(ObjectId::null);
        let decoration = init.init(id, window.clone());
        let Some(toplevel) = self.toplevel_mut(&window) else { return };
        toplevel.owes_decoration_mode = true;
        if toplevel.decoration.replace(decoration.clone()).is_some() {
            let message = "the toplevel already has a decoration object";
            self.report.error(&decoration, Error::AlreadyConstructed, message);
        } else if surfaces[&window].has_buffer() {
            let message = "the toplevel already has a buffer";
            self.report.error(&decoration, Error::UnconfiguredBuffer, message);
        }
        self.configure_toplevel(&window);
    }

    fn decoration_request(
        &mut self,
        decoration: &ZxdgToplevelDecorationV1,
        request: Request,
        id: &SurfaceId,
    ) {
        let grants_mode = self.grants_decoration_mode;
        let toplevel =
            self.toplevel_mut(id).filter(|known| known.decoration.as_ref() == Some(decoration));
        let Some(toplevel) = toplevel else { return };
        toplevel.decoration_mode = match request {
            Request::SetMode { mode: WEnum::Value(mode) } if grants_mode => mode,
            Request::SetMode { mode: WEnum::Value(_) } => Mode::ClientSide,
            Request::SetMode { .. } => {
                return self.report.error(decoration, Error::InvalidMode, "that is not a mode");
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
            self.report.error(decoration, Error::Orphaned, message);
        }
    }
}
