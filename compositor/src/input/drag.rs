//! Moving and resizing a window with the pointer.

use smithay::utils::{Logical, Point, Rectangle};
use wayland_protocols::xdg::shell::server::xdg_toplevel::ResizeEdge;
use wayland_server::Resource;

use super::Input;
use crate::scene::Layout;
use crate::shell::Shell;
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
    /// The window on which the press with this serial is still held.
    pub fn pressed_window(&self, serial: u32, layout: Layout) -> Option<SurfaceId> {
        let is_held = self.press_serial == Some(serial) && self.dragged_data.is_none();
        layout.window_of(&self.pressed_on.as_ref().filter(|_| is_held)?.id())
    }

    pub fn end_drag_of_unmapped(&mut self, shell: &Shell) {
        self.drag.take_if(|drag| shell.mapped(&drag.window).is_none());
    }

    /// Has a floating window follow the pointer until the buttons are released.
    pub fn begin_drag(&mut self, id: &SurfaceId, edges: Option<ResizeEdge>, shell: &mut Shell) {
        if let Some(pointer_start) = self.location
            && let Some((position, mapped)) = shell.window_position(id).zip(shell.mapped(id))
            && let Some(toplevel) =
                shell.toplevel_mut(id).filter(|toplevel| toplevel.wanted.floats())
        {
            toplevel.resized_edges = edges.unwrap_or(ResizeEdge::None);
            let window_start = Rectangle::new(position, mapped.geometry.size);
            self.drag = Some(Drag { window: id.clone(), edges, pointer_start, window_start });
        }
    }

    pub fn continue_drag(&self, pointer: Point<f64, Logical>, shell: &mut Shell) {
        use ResizeEdge::{Bottom, BottomLeft, BottomRight, Left, Right, Top, TopLeft, TopRight};
        let Some(Drag { window, edges, pointer_start, window_start }) = self.drag.clone() else {
            return;
        };
        let delta = (pointer - pointer_start).to_i32_round::<i32>();
        let Some(edges) = edges else {
            return shell.move_window(&window, window_start.loc + delta);
        };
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
        shell.change_window(&window, |wanted| (wanted.size, wanted.resizing) = (size, true));
    }

    pub fn end_drag(&mut self, shell: &mut Shell) {
        if let Some(Drag { window, edges: Some(_), .. }) = self.drag.take() {
            shell.change_window(&window, |wanted| wanted.resizing = false);
        }
    }
}
