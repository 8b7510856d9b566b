//! What a trace says so far: each connection's surfaces and buffers, and each process's swapchains.
//!
//! This is the only place that tracks pending and committed state. Give [`Model::apply`] every
//! record, in order, and ask the model between them. It holds only what is alive.

mod connection;
mod egl;
mod globals;
mod hang;
mod mapping;
mod output_role;
mod ownership;
mod parties;
mod requests;
mod shell;
mod surface;
mod table;
mod vulkan;
mod waiting;
mod x11;

use std::sync::Arc;

use crate::action::Action;
use rustc_hash::FxHashMap;
use wsitrace_channel::Observation;
use wsitrace_channel::vulkan::Function;

use crate::note::{Note, Setup};
use crate::record::{Body, CallRecord, Record, ReturnRecord};
pub use connection::{Buffer, Connection};
pub use egl::{EglWindow, Swap};
pub use hang::TakenStacks;
pub use mapping::{Mapping, Rectangle, Set, Size};
pub use output_role::OutputRole;
pub use ownership::{Origin, SwapchainOrigin};
pub use shell::{Configure, Subsurface, Xdg};
pub use surface::{Callback, Commit, Content, Knowledge, Presenting, Surface, SyncPoint};
pub use table::{Key, Table};
pub use vulkan::{Process, Swapchain, VulkanSurface, Window};
pub use waiting::Cause;
pub use x11::{Lockout, X11};

#[derive(Debug, Default)]
pub struct Model {
    /// Nothing for a log.
    pub setup: Option<Setup>,
    /// A script has told the compositor to keep the buffers that it would release.
    pub holds_buffers: bool,
    /// The records are only what a recording kept of its dropped part, and may be in any state.
    pub in_prologue: bool,
    /// The `seq` at which that prologue ended.
    pub whole_from: u64,
    pub x11: X11,
    connections: FxHashMap<u32, Connection>,
    processes: FxHashMap<u32, Process>,
    stacks: Vec<TakenStacks>,
    gone: Vec<Gone>,
}

/// Something that no later record will mention.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gone {
    Client(u32),
    Surface(Key),
    Process(u32),
    VulkanSurface { process: u32, surface: u32 },
    Swapchain { process: u32, swapchain: u32 },
}

impl Model {
    #[inline]
    pub fn apply(&mut self, record: &Record) {
        if !self.gone.is_empty() {
            self.sweep();
        }
        match &record.body {
            Body::Message(message) => {
                let connection = self.connections.entry(record.client).or_default();
                connection.apply(record, message, &self.processes, &mut self.gone);
            }
            Body::Raw(_) => {
                self.connections.entry(record.client).or_default().has_unknown_messages = true
            }
            Body::Call(start) => self.called(record.client, start),
            Body::Return(end) => self.returned(record, end),
            Body::Note(note) => self.note(record, note),
        }
    }

    /// What the last record ended. Vulkan objects can be looked up until the next one.
    pub fn gone(&self) -> &[Gone] {
        &self.gone
    }

    pub fn connection(&self, client: u32) -> Option<&Connection> {
        self.connections.get(&client)
    }

    pub fn process(&self, process: u32) -> Option<&Process> {
        self.processes.get(&process)
    }

    /// The processes that have a Vulkan surface on this connection.
    pub fn processes_on(&self, client: u32) -> impl Iterator<Item = u32> {
        self.processes.iter().filter_map(move |(number, process)| {
            let mut windows = process.surfaces.values().filter_map(|surface| surface.window);
            windows.any(|window| window.client == client).then_some(*number)
        })
    }

    pub fn swapchain(&self, process: u32, swapchain: u32) -> Option<&Swapchain> {
        self.process(process)?.swapchains.get(&swapchain)
    }

    pub fn has_swapchain(&self) -> bool {
        self.processes.values().any(|process| !process.swapchains.is_empty())
    }

    pub fn vulkan_surface(&self, process: u32, surface: u32) -> Option<&VulkanSurface> {
        self.process(process)?.surfaces.get(&surface)
    }

    /// The `wl_surface` behind a Vulkan surface or a swapchain, while it lives.
    pub fn surface(&self, window: Option<Window>) -> Option<&Surface> {
        let Window { client, surface } = window?;
        self.connection(client)?.surface(surface)
    }

    /// The swapchains on `surface` that have not been destroyed, with their numbers.
    pub fn swapchains_on(&self, surface: &Surface) -> impl Iterator<Item = (u32, &Swapchain)> {
        let process = surface.vulkan_process.and_then(|process| self.process(process));
        let all = process.into_iter().flat_map(|process| &process.swapchains);
        all.map(|(number, swapchain)| (*number, swapchain))
            .filter(|(_, swapchain)| !swapchain.destroyed && swapchain.is_on(surface.object))
    }

    /// Whether the compositor was ours, so that its decisions are in the trace.
    pub fn own_compositor(&self) -> bool {
        self.setup.as_ref().is_some_and(Setup::own_compositor)
    }

    /// A time that a layer gave, as a record's `t_ns`.
    pub fn t_ns(&self, at_ns: u64) -> u64 {
        at_ns.saturating_sub(self.setup.as_ref().map_or(0, |setup| setup.epoch_ns))
    }

    fn sweep(&mut self) {
        for gone in self.gone.drain(..) {
            match gone {
                Gone::VulkanSurface { process, surface } => {
                    self.processes.get_mut(&process).map(|it| it.surfaces.remove(&surface));
                }
                Gone::Swapchain { process, swapchain } => {
                    self.processes.get_mut(&process).map(|it| it.swapchains.remove(&swapchain));
                }
                Gone::Client(_) | Gone::Surface(_) | Gone::Process(_) => {}
            }
        }
    }

    fn called(&mut self, client: u32, start: &Arc<CallRecord>) {
        let process = self.processes.entry(start.process).or_default();
        process.called(start);
        if let Function::Egl(function) = &start.call.function {
            return self.egl_called(client, start, function);
        }
        if !start.marked {
            return;
        }
        let connection = self.connections.entry(client).or_default();
        connection.calls.push(start.clone());
        if let Function::Present { images, .. } = &start.call.function {
            for image in images {
                if let Some(swapchain) = process.swapchains.get(&image.swapchain)
                    && let Some(surface) = connection.window_mut(swapchain.window)
                {
                    let (call, mode) = (start.seq, swapchain.mode);
                    surface.drawn_by = Some(start.clone());
                    surface.presents.push(Presenting { call, swapchain: image.swapchain, mode });
                }
            }
        }
    }

    fn returned(&mut self, record: &Record, end: &ReturnRecord) {
        let start = &end.start;
        if let Function::Egl(function) = &start.call.function {
            return self.egl_returned(record.client, end, function);
        }
        let process = self.processes.entry(start.process).or_default();
        let mut window = None;
        if let Some(connection) = self.connections.get_mut(&record.client) {
            connection.calls.retain(|open| open.seq != start.seq);
            match &start.call.function {
                Function::Present { images, .. } => {
                    let swapchains =
                        images.iter().filter_map(|it| process.swapchains.get(&it.swapchain));
                    for swapchain in swapchains {
                        if let Some(surface) = connection.window_mut(swapchain.window) {
                            surface.presents.retain(|present| present.call != start.seq);
                        }
                    }
                }
                Function::CreateSurface(info) if start.marked && end.end.result.succeeded() => {
                    let surface = connection.take_for_vulkan(info.window_id, start);
                    window = surface.map(|surface| Window { client: record.client, surface });
                }
                _ => {}
            }
        }
        process.returned(record.seq, end, window, &mut self.gone);
    }

    fn note(&mut self, record: &Record, note: &Note) {
        let client = record.client;
        match note {
            Note::Started(setup) => {
                (self.setup, self.in_prologue) = (Some(Setup::clone(setup)), setup.trimmed)
            }
            Note::Disconnected { .. } => self.forget_client(client),
            Note::Stacks(stacks) => self.keep_stacks(record, stacks),
            &Note::LayerLoaded { process, pid } | &Note::EglLoaded { process, pid } => {
                self.processes.entry(process).or_default().pid = Some(pid)
            }
            Note::X11(sighting) => {
                let surfaces = || self.processes.values().flat_map(|it| it.surfaces.values());
                self.x11
                    .apply(record.seq, sighting, |id| surfaces().any(|it| it.info.window_id == id));
            }
            Note::LayerGone { process } => {
                let Some(gone) = self.processes.remove(process) else { return };
                let swapchains = gone.swapchains.into_keys();
                let process = *process;
                self.gone
                    .extend(swapchains.map(|swapchain| Gone::Swapchain { process, swapchain }));
                self.gone.push(Gone::Process(process));
            }
            Note::Gap { .. } if self.in_prologue => {
                (self.in_prologue, self.whole_from) = (false, record.seq);
                self.x11 = X11::default();
                self.connections.values_mut().for_each(Connection::forget_history);
                self.processes.values_mut().for_each(Process::forget_history);
            }
            Note::Gap { .. } if client == 0 => {
                let all = Vec::from_iter(self.connections.keys().copied());
                all.into_iter().for_each(|client| self.forget_client(client));
            }
            Note::Gap { .. } => self.forget_client(client),
            Note::Action(Action::HoldBuffers) => self.holds_buffers = true,
            Note::Action(Action::ReleaseBuffers) => self.holds_buffers = false,
            Note::Observed(Observation::SoleSender) => {
                self.connections.entry(client).or_default().sole_sender = true;
            }
            &Note::Released { buffer, commit } => {
                self.connections.get_mut(&client).map(|it| it.signal_release_point(buffer, commit));
            }
            &Note::Visibility { surface, visible } => {
                let connection = self.connections.get_mut(&client);
                if let Some(surface) = connection.and_then(|it| it.surfaces.by_id_mut(surface)) {
                    surface.visible = Set { value: visible, seq: record.seq };
                }
            }
            _ => {}
        }
    }

    fn forget_client(&mut self, client: u32) {
        if let Some(connection) = self.connections.remove(&client) {
            self.gone.extend(connection.surfaces().map(|surface| Gone::Surface(surface.key())));
            self.gone.push(Gone::Client(client));
        }
    }
}
