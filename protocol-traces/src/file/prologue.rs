//! Chooses the few old records without which the later ones could not be decoded or judged: those
//! that made what is still alive, and the last that set each part of its state.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::action::Action;
use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Function, Output};
use wsitrace_channel::{Observation, egl};

use super::Encoder;
use crate::note::{Note, Setup};
use crate::protocol::Op;
use crate::record::{Body, CallRecord, Message, Record, ReturnRecord};

/// A record that stays for as long as something holds it.
struct Kept {
    record: Record,
    bytes: Box<[u8]>,
    /// Earlier records that it rests on, and later ones that end what it began.
    with: RefCell<Vec<Rc<Kept>>>,
}

#[derive(Default)]
pub struct Prologue {
    clients: FxHashMap<u32, Client>,
    processes: FxHashMap<u32, Process>,
    started: Option<Rc<Kept>>,
    holding_buffers: Option<Rc<Kept>>,
}

#[derive(Default)]
struct Client {
    notes: Vec<Rc<Kept>>,
    objects: FxHashMap<u32, Live>,
    /// The marked calls that are under way.
    calls: Vec<Rc<Kept>>,
}

struct Live {
    made: Rc<Kept>,
    /// The last message of each kind.
    state: Vec<(Op, Rc<Kept>)>,
}

#[derive(Default)]
struct Process {
    loaded: Option<Rc<Kept>>,
    instance: Option<Rc<Kept>>,
    device: Option<Rc<Kept>>,
    /// By their `seq`.
    calls: FxHashMap<u64, Rc<Kept>>,
    surfaces: FxHashMap<u32, Rc<Kept>>,
    capabilities: FxHashMap<u32, Rc<Kept>>,
    swapchains: FxHashMap<u32, Rc<Kept>>,
    /// The last call of each kind on each `wl_egl_window`, but for its swaps.
    egl_windows: FxHashMap<(u32, &'static str), Rc<Kept>>,
}

impl Kept {
    fn hold(&self, other: &Rc<Self>) {
        self.with.borrow_mut().push(other.clone());
    }
}

impl Prologue {
    /// Whether no later record would be misread without this one.
    pub fn can_spare(&self, record: &Record) -> bool {
        let Some(message) = record.message() else {
            return matches!(record.body, Body::Note(Note::Applied { .. } | Note::Refresh { .. }));
        };
        let made =
            self.clients.get(&record.client).and_then(|it| it.objects.get(&message.object.id));
        let made_by = made.and_then(|live| live.made.record.message()).map(Message::op);
        matches!(message.op(), Op::WlSurfaceCommit | Op::WlPointerMotion)
            || made_by == Some(Op::WlDisplaySync)
    }

    pub fn add(&mut self, record: Record, bytes: &[u8]) {
        if self.can_spare(&record) {
            return;
        }
        let kept = Rc::new(Kept { record, bytes: bytes.into(), with: RefCell::default() });
        match &kept.record.body {
            Body::Message(message) => {
                self.clients.entry(kept.record.client).or_default().message(&kept, message)
            }
            Body::Call(start) => self.called(&kept, start),
            Body::Return(end) => self.returned(&kept, end),
            Body::Note(note) => self.note(&kept, note),
            Body::Raw(_) => {}
        }
    }

    fn called(&mut self, kept: &Rc<Kept>, start: &CallRecord) {
        if start.marked {
            self.clients.entry(kept.record.client).or_default().calls.push(kept.clone());
        }
        let process = self.processes.entry(start.process).or_default();
        process.calls.insert(start.seq, kept.clone());
        // A creation that is kept only for a buffer's or a global's sake must not look alive.
        let ended = match &start.call.function {
            Function::DestroySwapchain { swapchain } => process.swapchains.remove(swapchain),
            Function::DestroySurface { surface } => {
                process.capabilities.remove(surface);
                process.surfaces.remove(surface)
            }
            Function::CreateSwapchain(info) => {
                process.surfaces.get(&info.surface).inspect(|surface| kept.hold(surface));
                None
            }
            Function::Egl(function) if function.swapped().is_none() => {
                for &window in function.windows() {
                    match function {
                        egl::Function::DestroyWindow { .. } => {
                            process.egl_windows.retain(|(other, _), _| *other != window)
                        }
                        _ => drop(
                            process.egl_windows.insert((window, function.name()), kept.clone()),
                        ),
                    }
                }
                None
            }
            Function::CreateDevice { .. } => {
                process.device.get_or_insert(kept.clone());
                None
            }
            _ => None,
        };
        ended.inspect(|made| made.hold(kept));
    }

    fn returned(&mut self, kept: &Rc<Kept>, ReturnRecord { start, end, .. }: &ReturnRecord) {
        if let Some(client) = self.clients.get_mut(&kept.record.client) {
            client.calls.retain(|call| call.record.seq != start.seq);
        }
        let process = self.processes.entry(start.process).or_default();
        let Some(call) = process.calls.remove(&start.seq) else { return };
        call.hold(kept);
        match (&end.output, start.call.function.surface()) {
            (Output::Instance(_), _) => process.instance.replace(call),
            (&Output::Surface(number), _) => process.surfaces.insert(number, call),
            (&Output::Swapchain { swapchain, .. }, _) => process.swapchains.insert(swapchain, call),
            (Output::Capabilities(_), Some(surface)) => process.capabilities.insert(surface, call),
            _ => None,
        };
    }

    fn note(&mut self, kept: &Rc<Kept>, note: &Note) {
        let client = kept.record.client;
        match note {
            Note::Started(_) => self.started = Some(kept.clone()),
            Note::Connected { .. } | Note::Observed(Observation::SoleSender) => {
                self.clients.entry(client).or_default().notes.push(kept.clone());
            }
            Note::Disconnected { .. } => drop(self.clients.remove(&client)),
            Note::LayerLoaded { process, .. } | Note::EglLoaded { process, .. } => {
                self.processes.entry(*process).or_default().loaded = Some(kept.clone())
            }
            Note::LayerGone { process } => drop(self.processes.remove(process)),
            Note::Action(Action::HoldBuffers | Action::ReleaseBuffers) => {
                self.holding_buffers = Some(kept.clone())
            }
            Note::Visibility { surface, .. } => {
                if let Some(live) =
                    self.clients.get_mut(&client).and_then(|it| it.objects.get_mut(surface))
                {
                    live.set(Op::Other, kept);
                }
            }
            _ => {}
        }
    }

    /// Gives how many records it has written.
    pub fn write(&self, encoder: &mut Encoder) -> u64 {
        let of_clients = self.clients.values().flat_map(|client| {
            let objects = client.objects.values();
            let objects =
                objects.flat_map(|live| live.state.iter().map(|(_, it)| it).chain([&live.made]));
            objects.chain(&client.notes)
        });
        let of_processes = self.processes.values().flat_map(|process| {
            let made = [&process.surfaces, &process.capabilities, &process.swapchains];
            let made =
                made.into_iter().flat_map(FxHashMap::values).chain(process.egl_windows.values());
            made.chain(process.calls.values())
                .chain(&process.loaded)
                .chain(&process.instance)
                .chain(&process.device)
        });
        let roots =
            of_clients.chain(of_processes).chain(&self.started).chain(&self.holding_buffers);
        let (mut unvisited, mut all) = (Vec::from_iter(roots.cloned()), BTreeMap::new());
        while let Some(kept) = unvisited.pop() {
            if all.insert(kept.record.seq, kept.clone()).is_none() {
                unvisited.extend(kept.with.borrow().iter().cloned());
            }
        }
        all.values().for_each(|kept| encode(kept, encoder));
        all.len() as u64
    }
}

impl Client {
    fn message(&mut self, kept: &Rc<Kept>, message: &Message) {
        let id = message.object.id;
        if let Some(object) = message.created() {
            let parent = self.objects.get(&id).map(|parent| &parent.made);
            parent.into_iter().chain(&self.calls).for_each(|earlier| kept.hold(earlier));
            self.objects.insert(object.id, Live { made: kept.clone(), state: Vec::new() });
        } else if message.op() == Op::WlDisplayDeleteId {
            self.objects.remove(&message.uint(0)).inspect(|live| live.made.hold(kept));
        } else if let Some(live) = self.objects.get_mut(&id) {
            match message.spec.destructor {
                true => live.made.hold(kept),
                false => live.set(message.op(), kept),
            }
        }
    }
}

impl Live {
    fn set(&mut self, op: Op, kept: &Rc<Kept>) {
        self.state.retain(|(other, _)| *other != op);
        self.state.push((op, kept.clone()));
    }
}

fn encode(Kept { record, bytes, .. }: &Kept, encoder: &mut Encoder) {
    encoder.skip_to(record.seq);
    encoder.set_time(record.t_ns);
    encoder.use_sender(record.sender.as_deref());
    match &record.body {
        Body::Message(message) => encoder.message(record.client, message.direction, bytes),
        Body::Call(start) => {
            encoder.call_detail(start.process, &(&start.call).into());
            encoder.place_call(record.client, start.process, start.call.id, start.marked);
        }
        Body::Return(end) => {
            encoder.return_detail(end.start.process, &(&end.end).into());
            encoder.place_return(record.client, end.start.process, end.end.id, end.marked);
        }
        Body::Note(Note::Started(setup)) => {
            let setup = Setup { trimmed: true, ..Setup::clone(setup) };
            encoder.note(record.client, &Note::Started(Box::new(setup)));
        }
        Body::Note(note) => encoder.note(record.client, note),
        Body::Raw(_) => {}
    }
}
