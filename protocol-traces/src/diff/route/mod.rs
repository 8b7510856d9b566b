//! Names each object by its role, and sends each record to its window or its client.

mod calls;
mod egl;
mod handshakes;
mod messages;

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::fold::{ClientId, Folder, Owner, WindowId};
use super::form::Node;
use super::line::Placed;
use crate::model::{Model, Xdg};
use crate::protocol;
use crate::record::{Body, CallRecord, Direction, Object, Record};

/// An index into [`Router::surfaces`].
type SurfaceId = usize;

/// A `wl_surface`, or a Vulkan surface that has none.
struct Surface {
    window: WindowId,
    /// Its number among the window's subsurfaces and popups, or 0 for the window's own surface.
    child: u32,
}

#[derive(Default)]
struct Known {
    birth: u64,
    surface: Option<SurfaceId>,
    /// A buffer's size and format, or a region's outline.
    detail: Option<String>,
    live_buffer: bool,
}

struct Client {
    id: ClientId,
    objects: FxHashMap<u32, Known>,
}

struct OpenCall {
    start: Arc<CallRecord>,
    client: u32,
    /// Its surfaces, each with the requests that were issued for it.
    surfaces: SmallVec<[(SurfaceId, SmallVec<[Placed; 8]>); 1]>,
}

/// Which processes make their calls on more than one thread.
#[derive(Default)]
struct Threads {
    first: FxHashMap<u32, u32>,
    several: BTreeSet<u32>,
    /// The same, from an earlier reading of the whole trace.
    known_several: BTreeSet<u32>,
}

pub struct Router<'a> {
    folder: Folder<'a>,
    model: Model,
    /// By connection; calls that have none are filed under the process, after all connections.
    clients: FxHashMap<u64, Client>,
    surfaces: Vec<Surface>,
    children: BTreeSet<(WindowId, u32)>,
    toplevels: FxHashMap<SurfaceId, Xdg>,
    /// By process and handle.
    vulkan_surfaces: FxHashMap<(u32, u32), SurfaceId>,
    swapchains: FxHashMap<(u32, u32), SurfaceId>,
    egl_windows: FxHashMap<(u32, u32), egl::EglWindow>,
    open: Vec<OpenCall>,
    threads: Threads,
    text: String,
}

impl<'a> Router<'a> {
    pub fn new(folder: Folder<'a>, threaded: BTreeSet<u32>) -> Self {
        Self {
            folder,
            model: Model::default(),
            clients: FxHashMap::default(),
            surfaces: Vec::new(),
            children: BTreeSet::new(),
            toplevels: FxHashMap::default(),
            vulkan_surfaces: FxHashMap::default(),
            swapchains: FxHashMap::default(),
            egl_windows: FxHashMap::default(),
            open: Vec::new(),
            threads: Threads { known_several: threaded, ..Threads::default() },
            text: String::new(),
        }
    }

    pub fn take(&mut self, record: &Record) {
        match &record.body {
            Body::Message(message) if message.direction == Direction::Request => {
                self.request(record, message);
            }
            Body::Message(message) => self.event(record, message),
            Body::Raw(raw) if raw.direction == Direction::Request => self.raw(record, raw),
            Body::Call(start) => self.enter(record.client, start),
            Body::Return(end) => {
                let index = self.open.iter().rposition(|call| call.start.seq == end.start.seq);
                if let Some(call) = index.map(|index| self.open.remove(index)) {
                    self.leave(&call, Some(&end.end));
                }
            }
            Body::Raw(_) | Body::Note(_) => {}
        }
        self.model.apply(record);
    }

    /// The processes that turned out to have several threads, if that is news.
    pub fn newly_threaded(&self) -> Option<BTreeSet<u32>> {
        let Threads { several, known_several, .. } = &self.threads;
        (!several.is_subset(known_several)).then(|| several | known_several)
    }

    pub fn finish(mut self) -> Vec<Node> {
        std::mem::take(&mut self.open).iter().for_each(|call| self.leave(call, None));
        for client in self.clients.values() {
            let live = client.objects.values().filter(|known| known.live_buffer);
            if let Some(birth) = live.map(|known| known.birth).min() {
                let line =
                    self.folder.place("wl_buffer.destroy() not sent for every buffer", birth);
                self.folder.unordered(Owner::Client(client.id), line);
            }
        }
        self.folder.finish()
    }

    fn client(&mut self, key: u64) -> &mut Client {
        let new = || Client { id: self.folder.new_client(), objects: FxHashMap::default() };
        self.clients.entry(key).or_insert_with(new)
    }

    fn owner(&mut self, client: u64, surface: Option<SurfaceId>) -> Owner {
        match surface {
            Some(surface) => Owner::Window(self.surfaces[surface].window),
            None => Owner::Client(self.client(client).id),
        }
    }

    fn known(&mut self, client: u32, object: Object) -> &mut Known {
        let new = || Client { id: self.folder.new_client(), objects: FxHashMap::default() };
        let client = self.clients.entry(client.into()).or_insert_with(new);
        let known = client.objects.entry(object.id).or_default();
        if known.birth != object.birth {
            *known = Known { birth: object.birth, ..Known::default() };
            if object.interface == &protocol::WL_SURFACE {
                known.surface = Some(self.surfaces.len());
                self.surfaces.push(Surface { window: self.folder.new_window(client.id), child: 0 });
            }
        }
        known
    }
}
