//! The toplevel on the host: its size, its scale, and a frame where the host draws none.

use std::num::NonZeroU32;
use std::sync::Arc;

use sctk::compositor::{CompositorHandler, CompositorState};
use sctk::output::{OutputHandler, OutputState};
use sctk::reexports::csd_frame::{self, DecorationsFrame, FrameAction};
use sctk::shell::WaylandSurface;
use sctk::shell::xdg::fallback_frame::FallbackFrame;
use sctk::shell::xdg::window::{
    DecorationMode, Window, WindowConfigure, WindowDecorations, WindowHandler,
};
use sctk::shell::xdg::{XdgShell, XdgSurface};
use sctk::shm::Shm;
use sctk::subcompositor::SubcompositorState;
use smithay::utils::{Logical, Physical, Size};
use smithay_client_toolkit as sctk;
use wayland_client::globals::GlobalList;
use wayland_client::protocol::wl_output::{Transform, WlOutput};
use wayland_client::protocol::{wl_seat::WlSeat, wl_surface::WlSurface};
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::wp::fractional_scale::v1::client::{
    wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1,
    wp_fractional_scale_v1::{self, WpFractionalScaleV1},
};
use wayland_protocols::wp::viewporter::client::{
    wp_viewport::WpViewport, wp_viewporter::WpViewporter,
};
use wayland_protocols::xdg::shell::client::xdg_toplevel::ResizeEdge;

use super::State;
use crate::backend::Event as HostEvent;
use crate::backend::nested::host::{Area, TITLE};
use crate::output::{MAX_SIDE, SCALES};

const MIN_SIDE: u32 = 64;

pub struct FramedWindow {
    /// Before the toplevel, so that it is dropped first.
    pub frame: Option<FallbackFrame<State>>,
    pub toplevel: Window,
    /// Only with fractional scaling.
    viewport: Option<WpViewport>,
    /// Without the frame.
    size: Size<i32, Logical>,
    /// The size to come back to, when the host leaves the choice to us.
    floating_size: Size<i32, Logical>,
    pub scale: f64,
    /// A configure has been acked, and no picture has followed it yet.
    pub awaits_picture: bool,
}

impl FramedWindow {
    pub(super) fn new(
        globals: &GlobalList,
        queue: &QueueHandle<State>,
        compositor: &CompositorState,
        shm: &Shm,
        size: Size<i32, Physical>,
    ) -> Option<Self> {
        let (shell, surface) =
            (XdgShell::bind(globals, queue).ok()?, compositor.create_surface(queue));
        let scales = globals.bind::<WpFractionalScaleManagerV1, _, _>(queue, 1..=1, ()).ok();
        let viewporter = globals.bind::<WpViewporter, _, _>(queue, 1..=1, ()).ok();
        let viewport = scales.zip(viewporter).map(|(scales, viewporter)| {
            scales.get_fractional_scale(&surface, queue, ());
            viewporter.get_viewport(&surface, queue, ())
        });
        let toplevel = shell.create_window(surface, WindowDecorations::RequestServer, queue);
        toplevel.set_title(TITLE);
        toplevel.set_app_id(TITLE);
        toplevel.set_min_size(Some((MIN_SIDE, MIN_SIDE)));
        toplevel.commit();
        let frame = SubcompositorState::bind(compositor.wl_compositor().clone(), globals, queue)
            .ok()
            .and_then(|parts| {
                FallbackFrame::new(&toplevel, shm, Arc::new(parts), queue.clone()).ok()
            });
        let size = size.to_logical(1);
        let (floating_size, scale, awaits_picture) = (size, 1.0, false);
        Some(Self { frame, toplevel, viewport, size, floating_size, scale, awaits_picture })
    }

    /// The frame, while it is shown.
    pub(super) fn shown_frame(&mut self) -> Option<&mut FallbackFrame<State>> {
        self.frame.as_mut().filter(|frame| !frame.is_hidden())
    }

    /// Sends the state that belongs with the next buffer.
    pub fn prepare_commit(&mut self, damage: Area) {
        self.awaits_picture = false;
        let (Size { w, h, .. }, scale) = (self.size, self.scale);
        let (mut corner, mut outer) = ((0, 0), (w as u32, h as u32));
        if let Some(frame) = self.shown_frame() {
            (corner, outer) = (frame.location(), frame.add_borders(outer.0, outer.1));
            if frame.is_dirty() {
                frame.draw();
            }
        }
        let (xdg, surface) = (self.toplevel.xdg_surface(), self.toplevel.wl_surface());
        xdg.set_window_geometry(corner.0, corner.1, outer.0 as i32, outer.1 as i32);
        match &self.viewport {
            Some(viewport) => viewport.set_destination(w, h),
            None => drop(self.toplevel.set_buffer_scale(scale as u32)),
        }
        if surface.version() >= 4 {
            surface.damage_buffer(damage.loc.x, damage.loc.y, damage.size.w, damage.size.h);
        } else {
            surface.damage(0, 0, w, h);
        }
    }
}

impl State {
    fn reshape(&mut self, size: Size<i32, Logical>, scale: f64) {
        let scale = scale.clamp(*SCALES.start(), *SCALES.end());
        let side = |side: i32| side.clamp(2, (f64::from(MAX_SIDE) / scale) as i32);
        let size = Size::from((side(size.w), side(size.h)));
        (self.window.size, self.window.scale) = (size, scale);
        let sides = NonZeroU32::new(size.w as u32).zip(NonZeroU32::new(size.h as u32));
        if let Some((frame, (width, height))) = self.window.shown_frame().zip(sides) {
            frame.set_scaling_factor(scale);
            frame.resize(width, height);
        }
        let size = size.to_physical_precise_round(scale);
        self.events.extend([HostEvent::Resized(size), HostEvent::Rescaled(scale)]);
    }

    /// Does what a click on the frame asks for.
    pub(super) fn obey_frame(&mut self, action: FrameAction, seat: &WlSeat, serial: u32) {
        use csd_frame::ResizeEdge as Edge;
        let toplevel = &self.window.toplevel;
        match action {
            FrameAction::Close => self.events.push(HostEvent::Close),
            FrameAction::Minimize => toplevel.set_minimized(),
            FrameAction::Maximize => toplevel.set_maximized(),
            FrameAction::UnMaximize => toplevel.unset_maximized(),
            FrameAction::Move => toplevel.move_(seat, serial),
            FrameAction::ShowMenu(x, y) => toplevel.show_window_menu(seat, serial, (x, y)),
            FrameAction::Resize(edge) => {
                let edge = match edge {
                    Edge::Top => ResizeEdge::Top,
                    Edge::TopRight => ResizeEdge::TopRight,
                    Edge::Right => ResizeEdge::Right,
                    Edge::BottomRight => ResizeEdge::BottomRight,
                    Edge::Bottom => ResizeEdge::Bottom,
                    Edge::BottomLeft => ResizeEdge::BottomLeft,
                    Edge::Left => ResizeEdge::Left,
                    Edge::TopLeft => ResizeEdge::TopLeft,
                    _ => return,
                };
                toplevel.resize(seat, serial, edge);
            }
            _ => {}
        }
    }
}

impl WindowHandler for State {
    fn request_close(&mut self, _: &Connection, _: &QueueHandle<Self>, _: &Window) {
        self.events.push(HostEvent::Close);
    }

    fn configure(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        _: &Window,
        configure: WindowConfigure,
        _: u32,
    ) {
        let window = &mut self.window;
        let (mut width, mut height) = configure.new_size;
        if let Some(frame) = &mut window.frame {
            frame.set_hidden(configure.decoration_mode == DecorationMode::Server);
            frame.update_state(configure.state);
            frame.update_wm_capabilities(configure.capabilities);
            let or_large = |side: Option<NonZeroU32>| side.unwrap_or(NonZeroU32::MAX);
            let inner = frame.subtract_borders(or_large(width), or_large(height));
            (width, height) = (width.and(inner.0), height.and(inner.1));
        }
        let side = |side: Option<NonZeroU32>, ours: i32| {
            side.map_or(ours, |side| side.get().min(MAX_SIDE) as i32)
        };
        let ours = window.floating_size;
        let size = Size::from((side(width, ours.w), side(height, ours.h)));
        if !(configure.is_maximized() || configure.is_fullscreen() || configure.is_tiled()) {
            window.floating_size = size;
        }
        window.awaits_picture = true;
        self.reshape(size, self.window.scale);
    }
}

impl CompositorHandler for State {
    fn scale_factor_changed(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        surface: &WlSurface,
        scale: i32,
    ) {
        let window = &self.window;
        if surface == window.toplevel.wl_surface()
            && window.viewport.is_none()
            && surface.version() >= 3
        {
            self.reshape(window.size, scale.max(1).into());
        }
    }

    fn frame(&mut self, _: &Connection, _: &QueueHandle<Self>, _: &WlSurface, _: u32) {
        self.events.push(HostEvent::WantsFrame);
    }

    fn surface_enter(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        surface: &WlSurface,
        output: &WlOutput,
    ) {
        let modes = self.outputs.info(output).map(|info| info.modes).unwrap_or_default();
        if surface == self.window.toplevel.wl_surface()
            && let Some(mode) = modes.iter().find(|mode| mode.current)
        {
            self.events.push(HostEvent::RefreshRate(f64::from(mode.refresh_rate) / 1000.0));
        }
    }

    fn surface_leave(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        _: &WlSurface,
        _: &WlOutput,
    ) {
    }

    fn transform_changed(
        &mut self,
        _: &Connection,
        _: &QueueHandle<Self>,
        _: &WlSurface,
        _: Transform,
    ) {
    }
}

impl Dispatch<WpFractionalScaleV1, ()> for State {
    fn event(
        state: &mut Self,
        _: &WpFractionalScaleV1,
        event: wp_fractional_scale_v1::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wp_fractional_scale_v1::Event::PreferredScale { scale } = event {
            state.reshape(state.window.size, f64::from(scale) / 120.0);
        }
    }
}

impl OutputHandler for State {
    fn output_state(&mut self) -> &mut OutputState {
        &mut self.outputs
    }

    fn new_output(&mut self, _: &Connection, _: &QueueHandle<Self>, _: WlOutput) {}

    fn update_output(&mut self, _: &Connection, _: &QueueHandle<Self>, _: WlOutput) {}

    fn output_destroyed(&mut self, _: &Connection, _: &QueueHandle<Self>, _: WlOutput) {}
}

sctk::delegate_compositor!(State);
sctk::delegate_subcompositor!(State);
sctk::delegate_output!(State);
sctk::delegate_xdg_shell!(State);
sctk::delegate_xdg_window!(State);
delegate_noop!(State: WpFractionalScaleManagerV1);
delegate_noop!(State: WpViewporter);
delegate_noop!(State: WpViewport);
