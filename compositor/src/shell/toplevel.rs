//! `xdg_toplevel`: its requests, and its configures.

use smithay::utils::{Logical, Point, Size};
use wayland_protocols::xdg::decoration::zv1::server::zxdg_toplevel_decoration_v1::{
    self as decoration, ZxdgToplevelDecorationV1,
};
use wayland_protocols::xdg::shell::server::xdg_toplevel::{
    self, Error, Request, ResizeEdge, State, WmCapabilities, XdgToplevel,
};
use wayland_server::{Resource, WEnum};

use super::{Configure, Handshake, Role, Shell, ping_once};
use crate::surface::{MAX_DEPTH, SurfaceId};
use crate::view::bounded;

pub struct Toplevel {
    pub resource: XdgToplevel,
    pub wanted: WindowState,
    /// Its place among all that have been made.
    pub(super) number: u64,
    pub(super) title: String,
    pub(super) hidden: bool,
    /// Its key in the stack.
    pub(super) level: u64,
    /// Of its geometry on the output, while it floats; `None` until it is first mapped.
    pub position: Option<Point<i32, Logical>>,
    /// The edges that a resize moves, so that the others stay where they are.
    pub resized_edges: ResizeEdge,
    pub(super) parent: Option<SurfaceId>,
    pub(super) decoration: Option<ZxdgToplevelDecorationV1>,
    pub(super) decoration_mode: decoration::Mode,
    /// The next configure has to say how the window is decorated.
    pub(super) owes_decoration_mode: bool,
    pending_limits: Limits,
    limits: Limits,
    announced_bounds: Option<Size<i32, Logical>>,
}

/// Zero stands for no limit.
#[derive(Clone, Copy, Default)]
struct Limits {
    min: Size<i32, Logical>,
    max: Size<i32, Logical>,
}

/// The state that the compositor wants a window to have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct WindowState {
    /// The suggestion while it floats; zero leaves the choice to the client.
    pub size: Size<i32, Logical>,
    pub maximized: bool,
    pub fullscreen: bool,
    pub resizing: bool,
    pub inactive: bool,
}

impl WindowState {
    pub fn float(&mut self, size: Size<i32, Logical>, resizing: bool) {
        *self = Self { size, resizing, maximized: false, fullscreen: false, ..*self };
    }

    pub fn floats(&self) -> bool {
        !self.maximized && !self.fullscreen
    }
}

impl Toplevel {
    /// An unmapped window starts afresh.
    pub(super) fn reset(&mut self) {
        self.wanted = WindowState::default();
        (self.pending_limits, self.limits) = Default::default();
        self.announced_bounds = None;
        self.owes_decoration_mode = true;
    }

    pub(super) fn commit_size_limits(&mut self) {
        self.limits = self.pending_limits;
    }

    pub(super) fn can_maximize(&self, output: Size<i32, Logical>) -> bool {
        self.limit(output) == output
    }

    /// It may be smaller than the output then, but no desktop offers this to a fixed window.
    pub(super) fn can_go_fullscreen(&self, output: Size<i32, Logical>) -> bool {
        let Limits { min, max } = self.limits;
        self.can_maximize(output) || (min != max && self.filling(output) == output)
    }

    /// The output can shrink under a maximized window, which never has to go below its least size.
    fn filling(&self, output: Size<i32, Logical>) -> Size<i32, Logical> {
        (output.w.max(self.limits.min.w), output.h.max(self.limits.min.h)).into()
    }

    /// The nearest size within the client's limits.
    fn limit(&self, size: Size<i32, Logical>) -> Size<i32, Logical> {
        let side = |side: i32, min: i32, max: i32| match (side, max) {
            (0, _) => 0,
            (_, 0) => side.max(min),
            _ => side.min(max).max(min),
        };
        let Limits { min, max } = self.limits;
        (side(size.w, min.w, max.w), side(size.h, min.h, max.h)).into()
    }
}

fn array(values: impl IntoIterator<Item = impl Into<u32>>) -> Vec<u8> {
    values.into_iter().flat_map(|value| value.into().to_ne_bytes()).collect()
}

requests!(XdgToplevel, SurfaceId => toplevel_request(object, request, data), role_destroyed(object, data));

impl Shell {
    pub fn toplevel(&self, id: &SurfaceId) -> Option<&Toplevel> {
        match &self.xdg(id)?.role {
            Some(Role::Toplevel(toplevel)) => Some(toplevel),
            _ => None,
        }
    }

    pub fn toplevel_mut(&mut self, id: &SurfaceId) -> Option<&mut Toplevel> {
        match &mut self.xdg_mut(id)?.role {
            Some(Role::Toplevel(toplevel)) => Some(toplevel),
            _ => None,
        }
    }

    pub(super) fn new_toplevel(&mut self, id: &SurfaceId, resource: XdgToplevel) {
        self.toplevels_made += 1;
        let (level, number, hidden) =
            (self.level_on_top(), self.toplevels_made, self.hides_new_windows);
        let Some(xdg) = self.xdg_mut(id) else { return };
        ping_once(&xdg.wm_base);
        xdg.role = Some(Role::Toplevel(Toplevel {
            resource,
            wanted: WindowState::default(),
            number,
            title: String::new(),
            hidden,
            level,
            position: None,
            resized_edges: ResizeEdge::None,
            parent: None,
            decoration: None,
            decoration_mode: decoration::Mode::ClientSide,
            owes_decoration_mode: true,
            pending_limits: Limits::default(),
            limits: Limits::default(),
            announced_bounds: None,
        }));
        self.stack.insert(level, id.clone());
    }

    /// Every request but `move` and `resize`, which the pointer carries out.
    pub fn toplevel_request(&mut self, resource: &XdgToplevel, request: Request, id: &SurfaceId) {
        let Some(toplevel) = self.toplevel_mut(id).filter(|known| known.resource == *resource)
        else {
            return;
        };
        match request {
            Request::SetMinSize { width: width @ 0.., height: height @ 0.. } => {
                toplevel.pending_limits.min = (bounded(width), bounded(height)).into();
            }
            Request::SetMaxSize { width: width @ 0.., height: height @ 0.. } => {
                toplevel.pending_limits.max = (bounded(width), bounded(height)).into();
            }
            Request::SetMinSize { .. } | Request::SetMaxSize { .. } => {
                self.report.error(resource, Error::InvalidSize, "a size limit is negative");
            }
            Request::SetMaximized => self.change_window(id, |wanted| wanted.maximized = true),
            Request::UnsetMaximized => self.change_window(id, |wanted| wanted.maximized = false),
            Request::SetFullscreen { .. } => {
                self.change_window(id, |wanted| wanted.fullscreen = true)
            }
            Request::UnsetFullscreen => self.change_window(id, |wanted| wanted.fullscreen = false),
            Request::SetParent { parent } => self.set_parent(resource, id, parent),
            Request::Resize { edges: WEnum::Unknown(edges), .. } => {
                let message = format!("{edges} is not a resize edge");
                self.report.error(resource, Error::InvalidResizeEdge, message);
            }
            Request::Destroy => self.check_decoration_is_gone(id),
            Request::SetTitle { title } => toplevel.title = title,
            // Neither minimizing nor a window menu is offered.
            _ => {}
        }
    }

    fn set_parent(&mut self, resource: &XdgToplevel, id: &SurfaceId, parent: Option<XdgToplevel>) {
        let parent = parent.and_then(|parent| parent.data::<SurfaceId>().cloned());
        if parent.as_ref().is_some_and(|parent| self.descends_from(parent, id)) {
            let message = "the parent is the window itself, or one of its descendants";
            return self.report.error(resource, Error::InvalidParent, message);
        }
        let parent = parent
            .filter(|parent| self.toplevel(parent).is_some() && self.mapped(parent).is_some());
        if parent.as_ref().is_some_and(|parent| self.with_parents(parent).count() > MAX_DEPTH) {
            return self
                .report
                .over_limit(resource, format!("dialogs are nested more than {MAX_DEPTH} deep"));
        }
        let is_below = parent.as_ref().and_then(|parent| self.level(parent)) > self.level(id);
        self.dialogs.insert(id.clone());
        if let Some(toplevel) = self.toplevel_mut(id) {
            toplevel.parent = parent;
        }
        if is_below {
            self.raise(id);
        }
    }

    pub(super) fn check_size_limits(&self, toplevel: &Toplevel) {
        let Limits { min, max } = toplevel.pending_limits;
        if (1..min.w).contains(&max.w) || (1..min.h).contains(&max.h) {
            let message = format!(
                "the minimum size {}x{} exceeds the maximum {}x{}",
                min.w, min.h, max.w, max.h
            );
            self.report.error(&toplevel.resource, Error::InvalidSize, message);
        }
    }

    /// Changes what is wanted of a window, and tells it.
    pub fn change_window(&mut self, id: &SurfaceId, change: impl FnOnce(&mut WindowState)) {
        let floating = self
            .mapped(id)
            .filter(|mapped| !mapped.configure.maximized && !mapped.configure.fullscreen);
        let Some(Toplevel { wanted, .. }) = self.toplevel_mut(id) else { return };
        let floated = wanted.floats();
        change(wanted);
        if let Some(mapped) = floating.filter(|_| floated && !wanted.floats()) {
            // The size to come back to.
            wanted.size = mapped.geometry.size;
        }
        self.configure_toplevel(id);
    }

    /// Sends the wanted state, unless the first configure is still to come and will carry it.
    pub fn configure_toplevel(&mut self, id: &SurfaceId) {
        let (bounds, whole, out_of_sight) =
            (self.work_area.size, self.area.size, self.out_of_sight);
        let Some(xdg) = self.xdg_mut(id).filter(|xdg| xdg.handshake == Handshake::Done) else {
            return;
        };
        let Some(Role::Toplevel(toplevel)) = &mut xdg.role else { return };
        let (resource, wanted) = (toplevel.resource.clone(), toplevel.wanted);

        let announced = toplevel.announced_bounds.replace(bounds);
        if announced.is_none() && resource.version() >= xdg_toplevel::EVT_WM_CAPABILITIES_SINCE {
            resource.wm_capabilities(array([WmCapabilities::Maximize, WmCapabilities::Fullscreen]));
        }
        if announced != Some(bounds)
            && resource.version() >= xdg_toplevel::EVT_CONFIGURE_BOUNDS_SINCE
        {
            resource.configure_bounds(bounds.w, bounds.h);
        }
        if let Some(decoration) = &toplevel.decoration
            && std::mem::take(&mut toplevel.owes_decoration_mode)
        {
            decoration.configure(toplevel.decoration_mode);
        }
        let room = if wanted.fullscreen { whole } else { bounds };
        let size =
            if wanted.floats() { toplevel.limit(wanted.size) } else { toplevel.filling(room) };
        let (maximized, fullscreen) = (wanted.maximized && !wanted.fullscreen, wanted.fullscreen);
        let resizing = wanted.resizing && wanted.floats();
        let states = [
            (maximized, State::Maximized),
            (fullscreen, State::Fullscreen),
            (resizing, State::Resizing),
            (!wanted.inactive, State::Activated),
            ((toplevel.hidden || out_of_sight) && toplevel.knows_suspended(), State::Suspended),
        ];
        let states = states.into_iter().filter_map(|(set, state)| set.then_some(state));
        resource.configure(size.w, size.h, array(states));
        xdg.finish_configure(Configure {
            size,
            maximized,
            fullscreen,
            resizing,
            ..Default::default()
        });
    }
}

impl Toplevel {
    pub fn knows_suspended(&self) -> bool {
        self.resource.version() >= 6
    }
}
