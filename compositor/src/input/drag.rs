//! Moving and resizing a window with the pointer.

use smithay::utils::{Logical, Point, Rectangle};
use wayland_protocols::xdg::shell::server::xdg_toplevel::ResizeEdge;
use wayland_server::Resource;

use super::Input;
use crate::Desktop;
use crate::surface::SurfaceId;

#[derive(Clone)]
pub(super) struct Drag {
    window: SurfaceId,
    /// `None` for a move.
    edges: Option<ResizeEdge>,
    pointer_start: Point<f64, Logical>,
    window_start: Rectangle<i32, Logical>,
}

impl Input {
    pub fn end_drag_of(&mut self, window: &SurfaceId) {
        self.drag.take_if(|drag| drag.window == *window);
    }
}

impl Desktop {
    /// Starts a move or a resize, if `serial` is that of a press on the window that is still held.
    pub(crate) fn begin_drag(&mut self, id: &SurfaceId, serial: u32, edges: Option<ResizeEdge>) {
        let pressed_window =
            self.input.pressed_on.as_ref().and_then(|surface| self.window_of(&surface.id()));
        if self.input.press_serial == Some(serial)
            && self.input.dragged_data.is_none()
            && pressed_window.as_ref() == Some(id)
        {
            self.drag_window(id, edges);
        }
    }

    /// Has a floating window follow the pointer until the buttons are released.
    pub(super) fn drag_window(&mut self, id: &SurfaceId, edges: Option<ResizeEdge>) {
        if let Some(pointer_start) = self.input.location
            && let Some((position, mapped)) = self.window_position(id).zip(self.mapped(id))
            && let Some(toplevel) = self.toplevel_mut(id).filter(|toplevel| toplevel.wish.floats())
        {
            toplevel.resized_edges = edges.unwrap_or(ResizeEdge::None);
            let window_start = Rectangle::new(position, mapped.geometry.size);
            self.input.drag = Some(Drag { window: id.clone(), edges, pointer_start, window_start });
            self.refocus_pointer();
        }
    }

    pub(super) fn continue_drag(&mut self, pointer: Point<f64, Logical>) {
        use ResizeEdge::{Bottom, BottomLeft, BottomRight, Left, Right, Top, TopLeft, TopRight};
        let Some(Drag { window, edges, pointer_start, window_start }) = self.input.drag.clone()
        else {
            return;
        };
        let delta = (pointer - pointer_start).to_i32_round::<i32>();
        let Some(edges) = edges else { return self.move_window(&window, window_start.loc + delta) };
        let wider = match edges {
            Left | TopLeft | BottomLeft => -delta.x,
            Right | TopRight | BottomRight => delta.x,
            _ => 0,
        };
        let taller = match edges {
            Top | TopLeft | TopRight => -delta.y,
            Bottom | BottomLeft | BottomRight => delta.y,
            _ => 0,
        };
        let size =
            ((window_start.size.w + wider).max(1), (window_start.size.h + taller).max(1)).into();
        self.change_window(&window, |wish| (wish.size, wish.resizing) = (size, true));
    }

    pub(super) fn end_drag(&mut self) {
        if let Some(Drag { window, edges: Some(_), .. }) = self.input.drag.take() {
            self.change_window(&window, |wish| wish.resizing = false);
        }
    }
}
