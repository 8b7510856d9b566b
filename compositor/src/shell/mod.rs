//! xdg-shell: `xdg_wm_base`, and what toplevels and popups share.

mod actions;
mod anchoring;
mod decoration;
mod layer;
mod popup;
mod positioner;
mod storm;
mod toplevel;
mod windows;
mod xdg_surface;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use smithay::utils::{Logical, Point, Rectangle, SERIAL_COUNTER, Size};
use smithay::wayland::compositor::get_role;
use smithay::wayland::shell::xdg::{XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE};
use wayland_protocols::xdg::decoration::zv1::server::zxdg_decoration_manager_v1::ZxdgDecorationManagerV1;
use wayland_protocols::xdg::shell::server::xdg_surface::XdgSurface;
use wayland_protocols::xdg::shell::server::xdg_wm_base::{Error, Request, XdgWmBase};
use wayland_server::{DisplayHandle, Resource};

use popup::Popup;
pub use storm::Storm;
use toplevel::Toplevel;
pub use toplevel::WindowState;

use crate::dispatch::{Init, offer};
use crate::report::Reporter;
use crate::report::rules;
use crate::surface::{SurfaceId, Surfaces};
use crate::{BackendKind, DesktopConfig};

pub fn create_globals(display: &DisplayHandle) {
    offer::<XdgWmBase>(display, 6);
    offer::<ZxdgDecorationManagerV1>(display, 1);
    layer::create_global(display);
}

pub struct Shell {
    report: Reporter,
    xdg: FxHashMap<SurfaceId, Xdg>,
    /// Every toplevel, mapped or not, by its level: bottom to top.
    pub stack: BTreeMap<u64, SurfaceId>,
    mapped_count: usize,
    /// The toplevels that have been given a parent.
    dialogs: FxHashSet<SurfaceId>,
    /// The toplevels that may take themselves for the active one.
    maybe_active: Vec<SurfaceId>,
    layers: FxHashMap<SurfaceId, layer::LayerSurface>,
    /// Bottom to top.
    layer_order: Vec<SurfaceId>,
    /// The layer surface that was clicked or mapped after the top window was raised.
    clicked_layer: Option<SurfaceId>,
    /// The popups that hold a grab, innermost last.
    pub grabs: Vec<SurfaceId>,
    popups_made: u64,
    toplevels_made: u64,
    /// The output.
    area: Rectangle<i32, Logical>,
    /// What the layer surfaces leave of it to a maximized window.
    work_area: Rectangle<i32, Logical>,
    /// The host desktop or another console hides the whole output.
    out_of_sight: bool,
    hides_new_windows: bool,
    grants_decoration_mode: bool,
    configures_on_map: bool,
    pub first_configure_delay: Duration,
    /// When each delayed first configure is due.
    delayed: BTreeMap<u64, SurfaceId>,
    pub storms: Vec<Storm>,
    /// The windows that the scene must place again.
    pub moved: Vec<SurfaceId>,
}

/// An `xdg_surface`.
struct Xdg {
    pub resource: XdgSurface,
    wm_base: XdgWmBase,
    pub role: Option<Role>,
    /// It has had a role.
    constructed: bool,
    is_x11_screen: bool,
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
    /// What each commit of its role makes of it, by `order`, until that is applied.
    updates: VecDeque<(u64, Option<Mapped>)>,
    /// What has been applied, while it is mapped.
    pub mapped: Option<Mapped>,
    /// Its popups, bottom to top.
    pub popups: Vec<SurfaceId>,
}

enum Role {
    Toplevel(Toplevel),
    Popup(Popup),
}

/// How far the first configure has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Handshake {
    AwaitsCommit,
    /// Being delayed, until this time.
    Delayed(u64),
    Done,
}

/// What one configure asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Configure {
    serial: u32,
    /// Of a popup, relative to its parent's geometry; of a layer surface, on the output.
    pub position: Point<i32, Logical>,
    size: Size<i32, Logical>,
    pub maximized: bool,
    pub fullscreen: bool,
    resizing: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mapped {
    /// The effective window geometry, in the surface's coordinates.
    pub geometry: Rectangle<i32, Logical>,
    /// The point of the surface that is put at the window's position.
    pub anchor: Point<i32, Logical>,
    pub configure: Configure,
}

impl Xdg {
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
requests!(XdgWmBase, WmBase => shell.wm_base_request(object, request, init; surfaces));

impl Shell {
    pub fn new(report: Reporter, config: &DesktopConfig, area: Rectangle<i32, Logical>) -> Self {
        Self {
            report,
            xdg: FxHashMap::default(),
            stack: BTreeMap::new(),
            mapped_count: 0,
            dialogs: FxHashSet::default(),
            maybe_active: Vec::new(),
            layers: FxHashMap::default(),
            layer_order: Vec::new(),
            clicked_layer: None,
            grabs: Vec::new(),
            popups_made: 0,
            toplevels_made: 0,
            area,
            work_area: area,
            out_of_sight: false,
            hides_new_windows: false,
            grants_decoration_mode: config.backend == BackendKind::Headless,
            configures_on_map: config.configure_on_map,
            first_configure_delay: Duration::ZERO,
            delayed: BTreeMap::new(),
            storms: Vec::new(),
            moved: Vec::new(),
        }
    }

    fn wm_base_request(
        &mut self,
        wm_base: &XdgWmBase,
        request: Request,
        init: &mut Init<'_>,
        surfaces: &mut Surfaces,
    ) {
        match request {
            Request::CreatePositioner { id } => {
                drop(init.init(id, positioner::Positioner::default()))
            }
            Request::GetXdgSurface { id, surface } => {
                let resource = init.init(id, surface.id());
                let known = &mut surfaces[&surface.id()];
                let role = get_role(&surface);
                if known.in_shell
                    || !matches!(role, None | Some(XDG_TOPLEVEL_ROLE | XDG_POPUP_ROLE))
                {
                    let message = "the surface already has another role, or an xdg_surface";
                    return wm_base.post_error(Error::Role, message);
                }
                known.in_shell = true;
                let xdg = Xdg {
                    resource,
                    wm_base: wm_base.clone(),
                    role: None,
                    constructed: false,
                    is_x11_screen: known.client.is_xwayland,
                    updates: VecDeque::new(),
                    handshake: Handshake::AwaitsCommit,
                    sent: VecDeque::new(),
                    acked: None,
                    has_content: false,
                    requested_geometry: None,
                    first_geometry: None,
                    mapped: None,
                    popups: Vec::new(),
                };
                self.xdg.insert(surface.id(), xdg);
                if known.has_buffer() {
                    let message = "the surface already has a buffer attached or committed";
                    self.report.violation(
                        &rules::buffer_before_configure::RULE,
                        wm_base,
                        Error::InvalidSurfaceState,
                        message,
                    );
                }
            }
            Request::Destroy if self.xdg.values().any(|xdg| xdg.wm_base == *wm_base) => {
                let message = "xdg_wm_base was destroyed before its surfaces";
                self.report.error(wm_base, Error::DefunctSurfaces, message);
            }
            _ => {}
        }
    }

    fn xdg(&self, id: &SurfaceId) -> Option<&Xdg> {
        self.xdg.get(id)
    }

    fn xdg_mut(&mut self, id: &SurfaceId) -> Option<&mut Xdg> {
        self.xdg.get_mut(id)
    }

    pub fn has_role(&self, id: &SurfaceId) -> bool {
        self.xdg(id).is_some_and(|xdg| xdg.role.is_some()) || self.layers.contains_key(id)
    }

    /// When `run_timers` next has something to do.
    pub fn deadline_ns(&self) -> Option<u64> {
        self.delayed
            .keys()
            .next()
            .copied()
            .into_iter()
            .chain(self.storms.iter().map(|it| it.due_ns))
            .min()
    }

    pub fn run_timers(&mut self, now_ns: u64) {
        while let Some(due) = self.delayed.first_entry().filter(|it| *it.key() <= now_ns) {
            let (at_ns, id) = due.remove_entry();
            if self.xdg(&id).is_some_and(|xdg| xdg.handshake == Handshake::Delayed(at_ns)) {
                self.first_configure(&id);
            }
        }
        self.continue_storms(now_ns);
    }

    /// Pings each client that has a window.
    pub fn ping_windows(&self) {
        let mut pinged = FxHashSet::default();
        for xdg in self.windows().filter_map(|id| self.xdg(id)) {
            if pinged.insert(xdg.wm_base.id()) {
                ping(&xdg.wm_base);
            }
        }
    }
}
