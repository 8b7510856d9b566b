//! xdg-shell: `xdg_wm_base`, and what toplevels and popups share.

mod decoration;
mod popup;
mod positioner;
mod toplevel;
mod windows;
mod xdg_surface;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use smithay::utils::{Logical, Point, Rectangle, SERIAL_COUNTER, Size};
use smithay::wayland::compositor::get_role;
use smithay::wayland::shell::xdg::{XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE};
use wayland_protocols::xdg::decoration::zv1::server::zxdg_decoration_manager_v1::ZxdgDecorationManagerV1;
use wayland_protocols::xdg::shell::server::xdg_surface::XdgSurface;
use wayland_protocols::xdg::shell::server::xdg_wm_base::{Error, Request, XdgWmBase};
use wayland_server::{DisplayHandle, Resource};

pub(super) use popup::Popup;
pub(super) use toplevel::{Toplevel, Wish};

use super::Desktop;
use super::dispatch::Init;
use super::strict::Rule;
use super::surface::SurfaceId;

pub(super) fn create_globals(display: &DisplayHandle) {
    display.create_global::<Desktop, XdgWmBase, ()>(6, ());
    display.create_global::<Desktop, ZxdgDecorationManagerV1, ()>(1, ());
}

#[derive(Default)]
pub(super) struct Shell {
    /// Every toplevel, mapped or not, bottom to top.
    pub windows: Vec<SurfaceId>,
    /// The popups that hold a grab, innermost last.
    pub grabs: Vec<SurfaceId>,
    popups_made: u64,
    pub first_configure_delay: Duration,
    /// The timer of a resize storm that is under way.
    pub storm: Option<calloop::RegistrationToken>,
}

/// An `xdg_surface`.
pub(super) struct Xdg {
    pub resource: XdgSurface,
    wm_base: XdgWmBase,
    pub role: Option<Role>,
    /// How many commits there had been when it last got a role; older ones are not that role's.
    constructed_after: Option<u64>,
    handshake: Handshake,
    /// Configures that can still be acked, oldest first.
    sent: VecDeque<Configure>,
    /// The last ack since it was last unmapped.
    acked: Option<Configure>,
    /// Its commits, applied or not, have mapped it.
    has_content: bool,
    requested_geometry: Option<Rectangle<i32, Logical>>,
    /// What that came to with the first content. xdg-shell does not cut it down a second time.
    first_geometry: Option<Rectangle<i32, Logical>>,
    /// What has been applied, while it is mapped.
    pub mapped: Option<Mapped>,
    /// Its popups, bottom to top.
    pub popups: Vec<SurfaceId>,
}

pub(super) enum Role {
    Toplevel(Toplevel),
    Popup(Popup),
}

/// How far the first configure has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Handshake {
    AwaitsCommit,
    /// Being delayed, since the commit with this place in the order.
    Delayed(u64),
    Done,
}

/// What one configure asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Configure {
    serial: u32,
    /// Only of a popup, relative to its parent's geometry.
    pub position: Point<i32, Logical>,
    size: Size<i32, Logical>,
    pub maximized: bool,
    pub fullscreen: bool,
    resizing: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Mapped {
    /// The effective window geometry, in the surface's coordinates.
    pub geometry: Rectangle<i32, Logical>,
    /// The point of the surface that is put at the window's position.
    pub anchor: Point<i32, Logical>,
    pub configure: Configure,
}

/// The shell's part of a commit: the new state, or `None` for unmapped.
pub(super) struct WindowUpdate(Option<Mapped>);

impl WindowUpdate {
    pub fn is_fullscreen(&self) -> bool {
        self.0.is_some_and(|mapped| mapped.configure.fullscreen)
    }
}

impl Xdg {
    pub fn was_constructed(&self) -> bool {
        self.constructed_after.is_some()
    }

    /// Ends a configure sequence, and remembers it for the ack.
    fn finish_configure(&mut self, configure: Configure) {
        let serial = SERIAL_COUNTER.next_serial().into();
        self.sent.push_back(Configure { serial, ..configure });
        self.resource.configure(serial);
    }
}

#[derive(Default)]
struct WmBase {
    pinged: AtomicBool,
}

fn ping(wm_base: &XdgWmBase) {
    wm_base.ping(SERIAL_COUNTER.next_serial().into());
}

fn ping_once(wm_base: &XdgWmBase) {
    if wm_base.data::<WmBase>().is_some_and(|data| !data.pinged.swap(true, Relaxed)) {
        ping(wm_base);
    }
}

global!(XdgWmBase: WmBase);
requests!(XdgWmBase, WmBase => wm_base_request);

impl Desktop {
    fn wm_base_request(
        &mut self,
        wm_base: &XdgWmBase,
        request: Request,
        _: &WmBase,
        init: &mut Init<'_>,
    ) {
        match request {
            Request::CreatePositioner { id } => {
                drop(init.init(id, positioner::Positioner::default()))
            }
            Request::GetXdgSurface { id, surface } => {
                let resource = init.init(id, surface.id());
                let known = &mut self.surfaces[&surface.id()];
                let role = get_role(&surface);
                if known.xdg.is_some()
                    || !matches!(role, None | Some(XDG_TOPLEVEL_ROLE | XDG_POPUP_ROLE))
                {
                    let message = "the surface already has another role, or an xdg_surface";
                    return wm_base.post_error(Error::Role, message);
                }
                known.xdg = Some(Box::new(Xdg {
                    resource,
                    wm_base: wm_base.clone(),
                    role: None,
                    constructed_after: None,
                    handshake: Handshake::AwaitsCommit,
                    sent: VecDeque::new(),
                    acked: None,
                    has_content: false,
                    requested_geometry: None,
                    first_geometry: None,
                    mapped: None,
                    popups: Vec::new(),
                }));
                if known.has_buffer() {
                    let message = "the surface already has a buffer attached or committed";
                    self.violation(
                        Rule::BufferBeforeConfigure,
                        wm_base,
                        Error::InvalidSurfaceState,
                        message,
                    );
                }
            }
            Request::Destroy => {
                let mut all = self.surfaces.iter().filter_map(|surface| surface.xdg.as_ref());
                if all.any(|xdg| xdg.wm_base == *wm_base) {
                    let message = "xdg_wm_base was destroyed before its surfaces";
                    self.violation(Rule::ProtocolError, wm_base, Error::DefunctSurfaces, message);
                }
            }
            _ => {}
        }
    }

    pub(super) fn is_x11_screen(&self, id: &SurfaceId) -> bool {
        self.surfaces.get(id).is_some_and(|surface| surface.client.is_xwayland)
    }

    pub(super) fn xdg(&self, id: &SurfaceId) -> Option<&Xdg> {
        self.surfaces.get(id)?.xdg.as_deref()
    }

    fn xdg_mut(&mut self, id: &SurfaceId) -> Option<&mut Xdg> {
        self.surfaces.get_mut(id)?.xdg.as_deref_mut()
    }

    /// Pings each client that has a window.
    pub(super) fn ping_windows(&self) {
        let mut pinged = Vec::new();
        for xdg in self.shell.windows.iter().filter_map(|id| self.xdg(id)) {
            if !pinged.contains(&&xdg.wm_base) {
                ping(&xdg.wm_base);
                pinged.push(&xdg.wm_base);
            }
        }
    }
}
