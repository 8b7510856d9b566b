//! Counts frames for a script's `after_frames` and for `run --frames`, behind any compositor.

use std::collections::BTreeMap;

use wsitrace_traces::protocol::Op;
use wsitrace_traces::wire;

#[derive(Default)]
struct Surface {
    is_window: bool,
    is_cursor: bool,
    attached: bool,
    frames: u64,
}

#[derive(Default)]
pub struct FrameCounter {
    /// By client and id.
    surfaces: BTreeMap<(u32, u32), Surface>,
    on_windows: u64,
    /// Some programs draw only into a subsurface; adding all of those up would count decorations.
    on_busiest_other: u64,
}

impl FrameCounter {
    pub fn frames(&self) -> u64 {
        self.on_windows.max(self.on_busiest_other)
    }

    /// The clients that have a window, or another surface that they have drawn into.
    pub fn window_owners(&self) -> impl Iterator<Item = u32> {
        let windows = self.surfaces.iter().filter(|(_, it)| it.is_window || it.frames > 0);
        windows.map(|((client, _), _)| *client)
    }

    pub fn observe(&mut self, client: u32, op: Op, request: &[u8]) {
        let addressee = (client, wire::word(request, 0));
        let second_arg = (client, wire::word(request, 3));
        match op {
            Op::XdgWmBaseGetXdgSurface => self.surface(second_arg).is_window = true,
            Op::WlPointerSetCursor => self.surface(second_arg).is_cursor = true,
            Op::WlSurfaceAttach => self.surface(addressee).attached = wire::word(request, 2) != 0,
            Op::WlSurfaceDestroy => drop(self.surfaces.remove(&addressee)),
            Op::WlSurfaceCommit => {
                let Some(surface) = self.surfaces.get_mut(&addressee) else { return };
                if std::mem::take(&mut surface.attached) && !surface.is_cursor {
                    surface.frames += 1;
                    match surface.is_window {
                        true => self.on_windows += 1,
                        false => self.on_busiest_other = self.on_busiest_other.max(surface.frames),
                    }
                }
            }
            _ => {}
        }
    }

    pub fn forget(&mut self, client: u32) {
        let own = self.surfaces.range((client, 0)..=(client, u32::MAX));
        for key in Vec::from_iter(own.map(|(key, _)| *key)) {
            self.surfaces.remove(&key);
        }
    }

    fn surface(&mut self, key: (u32, u32)) -> &mut Surface {
        self.surfaces.entry(key).or_default()
    }
}
