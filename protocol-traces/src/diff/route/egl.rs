//! EGL's calls.

use std::sync::Arc;

use smallvec::SmallVec;
use wsitrace_channel::egl::Function;

use super::{OpenCall, Router, SurfaceId};
use crate::record::CallRecord;

pub struct EglWindow {
    surface: SurfaceId,
    size: [i32; 2],
}

impl Router<'_> {
    pub(super) fn enter_egl(&mut self, client: u32, start: &Arc<CallRecord>, function: &Function) {
        match *function {
            Function::CreateWindow { window, surface, size } => {
                let known =
                    self.clients.get(&client.into()).and_then(|it| it.objects.get(&surface));
                let made = known
                    .and_then(|known| known.surface)
                    .map(|surface| EglWindow { surface, size });
                self.egl_windows.extend(made.map(|made| ((start.process, window), made)));
            }
            // Toolkits repeat the size whenever they like.
            Function::ResizeWindow { window, size, .. } => {
                let known = self.egl_windows.get_mut(&(start.process, window));
                if known.is_some_and(|known| std::mem::replace(&mut known.size, size) == size) {
                    return;
                }
            }
            _ => {}
        }
        let windows =
            function.windows().iter().filter_map(|it| self.egl_windows.get(&(start.process, *it)));
        // A driver such as Zink swaps by presenting, and then the presents are the frames.
        let is_presented = |surface| self.vulkan_surfaces.values().any(|it| *it == surface);
        let surfaces = windows
            .map(|it| it.surface)
            .filter(|it| function.swapped().is_none() || !is_presented(*it));
        let surfaces = SmallVec::from_iter(surfaces.map(|surface| (surface, SmallVec::new())));
        if !surfaces.is_empty() {
            self.open.push(OpenCall { start: start.clone(), client, surfaces });
        }
    }
}
