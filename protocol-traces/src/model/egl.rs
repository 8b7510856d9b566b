//! Each process's `wl_egl_window`s, and what their swaps have sent.
//!
//! EGL's calls are kept apart from Vulkan's, since a driver such as Zink makes the ones inside the others.

use std::sync::Arc;

use wsitrace_channel::egl::Function;

use super::{Content, Model, Set, Size, Surface, Window};
use crate::protocol::Op;
use crate::record::{CallRecord, ReturnRecord};

#[derive(Debug)]
pub struct EglWindow {
    /// Nothing if its creation was not marked.
    pub window: Option<Window>,
    /// What it was made with or last resized to, by the call that changed it.
    pub size: Set<Size>,
    /// The `seq` of the call that made its `EGLSurface`, while that lives.
    pub surface: Option<u64>,
    pub interval: Set<i32>,
    /// The `seq` of its `wl_egl_window_destroy`, which the `EGLSurface` has outlived.
    pub destroyed: Option<u64>,
}

/// A surface's latest marked swap.
#[derive(Debug)]
pub struct Swap {
    pub call: Arc<CallRecord>,
    pub returned: bool,
    /// The window's size as the swap began.
    pub size: Set<Size>,
    /// The `seq` of the swap before, or 0.
    pub previous: u64,
    /// The size of the buffer that was attached inside it, if that is known.
    pub attach: Option<Set<Option<Size>>>,
    /// The `seq` of the last damage and of the last commit inside it.
    pub damage: Option<u64>,
    pub commit: Option<u64>,
}

const DEFAULT_INTERVAL: Set<i32> = Set { value: 1, seq: 0 };

impl Surface {
    /// The swap that is under way.
    pub fn swapping(&self) -> Option<&Swap> {
        self.swap.as_deref().filter(|swap| !swap.returned)
    }

    /// `content` is what an attach attaches.
    #[inline]
    pub(super) fn follow_swap(&mut self, op: Op, seq: u64, content: Option<Content>) {
        let Some(swap) = self.swap.as_mut().filter(|swap| !swap.returned) else { return };
        match op {
            Op::WlSurfaceAttach => {
                swap.attach = content.map(|content| Set { value: content.size, seq })
            }
            Op::WlSurfaceDamage | Op::WlSurfaceDamageBuffer => swap.damage = Some(seq),
            Op::WlSurfaceCommit => swap.commit = Some(seq),
            _ => {}
        }
    }
}

impl Model {
    pub fn egl_window(&self, process: u32, window: u32) -> Option<&EglWindow> {
        self.process(process)?.egl_windows.get(&window)
    }

    /// The last `wl_egl_window` that was made for `surface`, while it or its `EGLSurface` lives.
    pub fn egl_window_on(&self, surface: &Surface) -> Option<&EglWindow> {
        let (process, window) = surface.egl_window?;
        self.egl_window(process, window)
    }

    pub(super) fn egl_called(&mut self, client: u32, start: &Arc<CallRecord>, function: &Function) {
        let windows = &mut self.processes.entry(start.process).or_default().egl_windows;
        let connection = self.connections.get_mut(&client).filter(|_| start.marked);
        let sized = |size: [i32; 2]| Set { value: size.map(i64::from), seq: start.seq };
        match *function {
            Function::CreateWindow { window: number, surface, size } => {
                let window = connection.and_then(|it| it.surfaces.by_id_mut(surface)).map(|it| {
                    it.egl_window = Some((start.process, number));
                    Window { client, surface: it.object }
                });
                let (size, interval) = (sized(size), DEFAULT_INTERVAL);
                let made = EglWindow { window, size, surface: None, interval, destroyed: None };
                windows.insert(number, made);
            }
            // wayland-egl ignores a size that is not positive.
            Function::ResizeWindow { window, size, .. } if size.iter().all(|&side| side > 0) => {
                let changed =
                    windows.get_mut(&window).filter(|it| it.size.value != sized(size).value);
                changed.into_iter().for_each(|window| window.size = sized(size));
            }
            Function::Swap { window } | Function::SwapWithDamage { window, .. } => {
                let Some((window, connection)) = windows.get(&window).zip(connection) else {
                    return;
                };
                let Some(surface) = connection.window_mut(window.window) else { return };
                surface.drawn_by = Some(start.clone());
                surface.swap = Some(Box::new(Swap {
                    call: start.clone(),
                    returned: false,
                    size: window.size,
                    previous: surface.swap.as_ref().map_or(0, |swap| swap.call.seq),
                    attach: None,
                    damage: None,
                    commit: None,
                }));
            }
            _ => {}
        }
    }

    pub(super) fn egl_returned(&mut self, client: u32, end: &ReturnRecord, function: &Function) {
        let (process, seq) = (end.start.process, end.start.seq);
        let windows = &mut self.processes.entry(process).or_default().egl_windows;
        for &number in function.windows() {
            let Some(window) = windows.get_mut(&number) else { continue };
            match *function {
                Function::Swap { .. } | Function::SwapWithDamage { .. } => {
                    let connection = self.connections.get_mut(&client);
                    let surface = connection.and_then(|it| it.window_mut(window.window));
                    surface
                        .into_iter()
                        .flat_map(|it| &mut it.swap)
                        .for_each(|it| it.returned = true);
                }
                Function::DestroyWindow { .. } => window.destroyed = Some(seq),
                Function::CreateWindow { .. } if !end.end.result.succeeded() => {
                    window.destroyed = Some(seq)
                }
                _ if !end.end.result.succeeded() => {}
                Function::CreateSurface { .. } | Function::CreatePlatformSurface { .. } => {
                    (window.surface, window.interval) = (Some(seq), DEFAULT_INTERVAL)
                }
                Function::DestroySurface { .. } | Function::Terminate { .. } => {
                    window.surface = None
                }
                Function::SwapInterval { interval: value, .. } => {
                    window.interval = Set { value, seq }
                }
                Function::CreateWindow { .. } | Function::ResizeWindow { .. } => {}
            }
            if window.destroyed.is_some() && window.surface.is_none() {
                windows.remove(&number);
            }
        }
    }
}
