//! Requests and events.

use std::fmt::Write;

use wsitrace_channel::marks;

use super::calls::{Role, role};
use super::{Router, Surface, SurfaceId};
use crate::diff::fold::Owner;
use crate::diff::line::Placed;
use crate::diff::words;
use crate::protocol::{self, Op};
use crate::record::{Message, Object, Raw, Record};

/// How much of a region's outline goes into its name.
const MAX_OUTLINE: usize = 200;

impl Router<'_> {
    pub(super) fn request(&mut self, record: &Record, message: &Message) {
        // Mesa asks for a registry with each query, and a compositor pings when it likes.
        if matches!(message.op(), Op::WlDisplayGetRegistry | Op::XdgWmBasePong) || is_ours(message)
        {
            return;
        }
        let surface = self.learn(record.client, message);
        if let Some(surface) = surface {
            let idle = self.is_idle_ack(surface, message);
            self.follow_handshake(surface, record.seq, message);
            if idle {
                return;
            }
        }
        self.text.clear();
        let line = self.word(record, message, surface);
        if message.op() == Op::WlRegistryBind {
            let client = self.client(record.client.into()).id;
            return self.folder.unordered(Owner::Client(client), line);
        }
        self.send(record, surface, line);
        if let (Op::WlSurfaceDestroy, Some(surface)) = (message.op(), surface) {
            let Surface { window, child } = self.surfaces[surface];
            self.children.remove(&(window, child));
        }
    }

    /// Only the events that tell a client what to do are kept. The others come when they like,
    /// or not at all.
    pub(super) fn event(&mut self, record: &Record, message: &Message) {
        if matches!(message.op(), Op::XdgToplevelConfigure | Op::XdgSurfaceConfigure)
            && let Some(surface) = self.known(record.client, message.object).surface
        {
            self.follow_handshake(surface, record.seq, message);
        }
        match message.op() {
            Op::ZwpLinuxBufferParamsV1Created => drop(self.learn(record.client, message)),
            Op::WlDisplayError
            | Op::XdgToplevelConfigure
            | Op::XdgToplevelClose
            | Op::XdgPopupConfigure
            | Op::XdgPopupPopupDone
            | Op::ZwlrLayerSurfaceV1Configure
            | Op::ZwlrLayerSurfaceV1Closed => {
                let surface = self.learn(record.client, message);
                self.text.clear();
                self.text.push_str("event ");
                let line = self.word(record, message, surface);
                let owner = self.owner(record.client.into(), surface);
                self.folder.unordered(owner, line);
            }
            _ => {}
        }
    }

    pub(super) fn raw(&mut self, record: &Record, raw: &Raw) {
        let object = record.object();
        let surface = object.and_then(|object| self.known(record.client, object).surface);
        let interface = object.map_or("connection", |object| object.interface.name);
        let role = if surface.is_some() { "[window]" } else { "" };
        let line = self.folder.place(&format!("{interface}{role}.{}", words::raw(raw)), record.seq);
        self.send(record, surface, line);
    }

    /// Notes what a message makes or changes, and gives the surface that it concerns.
    fn learn(&mut self, client: u32, message: &Message) -> Option<SurfaceId> {
        let mut surface = None;
        for object in message.objects() {
            surface = surface.or(self.known(client, object).surface);
        }
        let mut detail = words::buffer(message);
        match message.op() {
            Op::WlSubcompositorGetSubsurface => self.adopt(client, surface, message.object_arg(2)),
            Op::XdgSurfaceGetPopup => self.adopt(client, surface, message.object_arg(1)),
            Op::ZwpLinuxBufferParamsV1Create => {
                self.known(client, message.object).detail = detail.take();
            }
            Op::ZwpLinuxBufferParamsV1Created => {
                detail = self.known(client, message.object).detail.take();
            }
            Op::WlRegionAdd | Op::WlRegionSubtract => {
                let outline = self.known(client, message.object).detail.get_or_insert_default();
                let [x, y, width, height] = [0, 1, 2, 3].map(|index| message.int(index));
                if outline.len() < MAX_OUTLINE {
                    let space = if outline.is_empty() { "" } else { " " };
                    let sign = if message.op() == Op::WlRegionAdd { "" } else { "less " };
                    let _ = write!(outline, "{space}{sign}{width}x{height}{x:+}{y:+}");
                }
            }
            Op::WlBufferDestroy => self.known(client, message.object).live_buffer = false,
            _ => {}
        }
        if let Some(created) = message.created() {
            let known = self.known(client, created);
            known.live_buffer = created.interface == &protocol::WL_BUFFER;
            (known.surface, known.detail) = (surface, detail);
        }
        surface
    }

    fn adopt(&mut self, client: u32, child: Option<SurfaceId>, parent: Option<Object>) {
        let parent = parent.and_then(|parent| self.known(client, parent).surface);
        let Some((child, parent)) = child.zip(parent) else { return };
        let (own, window) = (self.surfaces[child].window, self.surfaces[parent].window);
        let number = (1..).find(|&number| !self.children.contains(&(window, number))).unwrap_or(0);
        let independent = own != window && self.surfaces[child].child == 0;
        if independent && self.folder.adopt(own, window, &format!("[child {number}]")) {
            self.children.insert((window, number));
            self.surfaces[child] = Surface { window, child: number };
        }
    }

    /// Adds a message to the text, with its objects named as seen from the window of `surface`.
    fn word(&mut self, record: &Record, message: &Message, surface: Option<SurfaceId>) -> Placed {
        let objects = self.clients.get(&record.client.into()).map(|client| &client.objects);
        let home = surface.map(|surface| self.surfaces[surface].window);
        words::message(&mut self.text, message, |out, object| {
            out.push_str(object.interface.name);
            let Some(known) = objects.and_then(|objects| objects.get(&object.id)) else { return };
            let described = object != message.object || object.interface == &protocol::WL_BUFFER;
            match (known.surface.map(|surface| &self.surfaces[surface]), &known.detail) {
                (Some(it), _) if Some(it.window) != home => out.push_str("[another window]"),
                (Some(Surface { child: 0, .. }), _) => out.push_str("[window]"),
                (Some(Surface { child, .. }), _) => _ = write!(out, "[child {child}]"),
                (None, Some(detail)) if described => out.extend(["[", detail, "]"]),
                (None, _) => {}
            }
        });
        self.folder.place(&self.text, record.seq)
    }

    /// Puts a request for a window inside the call that issued it, or else next in that window.
    fn send_to_window(&mut self, client: u32, surface: SurfaceId, line: Placed) {
        let window = self.surfaces[surface].window;
        let calls = self.open.iter_mut().filter(|call| call.may_send_to_window(client));
        let candidates = calls.flat_map(|call| {
            let role = role(&call.start.call.function);
            let own = call.surfaces.iter_mut().filter(|it| self.surfaces[it.0].window == window);
            own.map(move |(_, requests)| (role, requests))
        });
        match candidates.max_by_key(|(role, _)| *role == Role::Frame) {
            Some((_, requests)) => requests.push(line),
            None => self.folder.ordered(window, line, &[]),
        }
    }

    /// A request for no window has a place only if a call is sure to have issued it: it is the
    /// driver's, and no other thread's call can have been under way.
    fn send_loose(&mut self, client: u32, drivers: bool, line: Placed) {
        let call = self.open.iter_mut().rfind(|call| drivers && call.may_send_on(client));
        let call = call.filter(|call| {
            role(&call.start.call.function) != Role::Query
                && !self.threads.known_several.contains(&call.start.process)
        });
        match call.and_then(|call| call.surfaces.last_mut()) {
            Some((_, requests)) => requests.push(line),
            None => {
                let client = self.client(client.into()).id;
                self.folder.unordered(Owner::Client(client), line);
            }
        }
    }

    fn send(&mut self, record: &Record, surface: Option<SurfaceId>, line: Placed) {
        if let Some(surface) = surface {
            return self.send_to_window(record.client, surface, line);
        }
        // A roundtrip has no origin, but a driver's matter too much to be left out.
        let origin = |object| self.model.connection(record.client)?.inferred_origin(object);
        let drivers =
            record.object().is_some_and(|it| it == Object::DISPLAY || origin(it).is_some());
        self.send_loose(record.client, drivers, line);
    }
}

/// The layer's own requests. A log that was written under wsitrace has all of them.
fn is_ours(message: &Message) -> bool {
    message.created().unwrap_or(message.object).interface.name == marks::INTERFACE
}
