//! What a window has been told.

use wayland_client::globals::GlobalListContents;
use wayland_client::protocol::wl_callback::WlCallback;
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_registry::WlRegistry;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::wp::fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1;
use wayland_protocols::wp::fifo::v1::client::wp_fifo_v1::WpFifoV1;
use wayland_protocols::wp::viewporter::client::wp_viewport::WpViewport;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::xdg_toplevel::{self, XdgToplevel};
use wayland_protocols::xdg::shell::client::xdg_wm_base::{self, XdgWmBase};

use crate::Extent;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Configure {
    pub serial: u32,
    /// A side of 0 is left to the client.
    pub size: Extent,
    /// The window is maximized or fullscreen, so the size is more than a suggestion.
    pub binding: bool,
}

#[derive(Debug, Default)]
pub(super) struct Events {
    /// What the toplevel has been told of the next configure.
    next: Configure,
    /// The latest configure, until it is acked.
    pub configure: Option<Configure>,
    pub closed: bool,
    pub callbacks_done: u32,
}

type Queue = QueueHandle<Events>;

impl Dispatch<XdgWmBase, ()> for Events {
    fn event(
        _: &mut Self,
        base: &XdgWmBase,
        event: xdg_wm_base::Event,
        _: &(),
        _: &Connection,
        _: &Queue,
    ) {
        if let xdg_wm_base::Event::Ping { serial } = event {
            base.pong(serial);
        }
    }
}

impl Dispatch<XdgSurface, ()> for Events {
    fn event(
        events: &mut Self,
        _: &XdgSurface,
        event: xdg_surface::Event,
        _: &(),
        _: &Connection,
        _: &Queue,
    ) {
        if let xdg_surface::Event::Configure { serial } = event {
            events.configure = Some(Configure { serial, ..events.next });
        }
    }
}

impl Dispatch<XdgToplevel, ()> for Events {
    fn event(
        events: &mut Self,
        _: &XdgToplevel,
        event: xdg_toplevel::Event,
        _: &(),
        _: &Connection,
        _: &Queue,
    ) {
        match event {
            xdg_toplevel::Event::Configure { width, height, states } => {
                let binding = [xdg_toplevel::State::Maximized, xdg_toplevel::State::Fullscreen]
                    .map(|state| u32::from(state).to_ne_bytes());
                events.next.size = [width, height].map(|side| side.max(0) as u32);
                events.next.binding =
                    states.as_chunks().0.iter().any(|state| binding.contains(state));
            }
            xdg_toplevel::Event::Close => events.closed = true,
            _ => {}
        }
    }
}

impl Dispatch<WlCallback, ()> for Events {
    fn event(
        events: &mut Self,
        _: &WlCallback,
        _: <WlCallback as Proxy>::Event,
        _: &(),
        _: &Connection,
        _: &Queue,
    ) {
        events.callbacks_done += 1;
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for Events {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: <WlRegistry as Proxy>::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &Queue,
    ) {
    }
}

delegate_noop!(Events: WlCompositor);
delegate_noop!(Events: WpFifoManagerV1);
delegate_noop!(Events: WpFifoV1);
delegate_noop!(Events: WpViewporter);
delegate_noop!(Events: WpViewport);
delegate_noop!(Events: ignore WlSurface);
