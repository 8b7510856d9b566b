//! The objects of one connection in a log, and how well a message fits them.

use rustc_hash::FxHashMap;

use super::entry::{Entry, Side};
use crate::protocol::{self, Op};
use crate::record::{Arg, Object};
use crate::wire::{self, MAX_OBJECTS};

/// Ids from here on are the server's.
const SERVER_IDS: u32 = 0xff00_0000;

/// How badly a message fits; the sum over the objects that it names.
pub type Cost = u32;
/// It names a destroyed object, as events that were under way do.
const STALE: Cost = 1;
/// It names an object that may have been made where we could not see.
const UNSEEN: Cost = 2;
/// It cannot have been sent on this connection, unless lines are missing.
pub const MISFIT: Cost = 1000;

#[derive(Debug, Clone, Copy)]
struct Slot {
    object: Object,
    destroyed: bool,
    /// `delete_id` has named it. A client logs that before the object's last events.
    deleted: bool,
}

pub struct Connection {
    /// Counts from 1.
    pub client: u32,
    pub side: Side,
    pub process: Option<u32>,
    /// Some of its messages are not in the log.
    pub partial: bool,
    slots: FxHashMap<u32, Slot>,
}

/// What slots held before a message, to take it back.
#[derive(Default)]
pub struct Undo(smallvec::SmallVec<[(u32, Option<Slot>); 2]>);

impl Connection {
    pub fn new(client: u32, side: Side, process: Option<u32>, partial: bool) -> Self {
        let display = Slot { object: Object::DISPLAY, destroyed: false, deleted: false };
        Self { client, side, process, partial, slots: FxHashMap::from_iter([(1, display)]) }
    }

    /// Nothing if the line is from another writer.
    pub fn cost(&self, entry: &Entry) -> Option<Cost> {
        let same_process = self.process.zip(entry.process).is_none_or(|(one, other)| one == other);
        if !same_process || entry.side.is_some_and(|side| side != self.side) {
            return None;
        }
        let args = entry.args.iter().map(|arg| match *arg {
            Arg::Object(object) => self.cost_of_naming(object),
            Arg::NewId(object) if object.id < SERVER_IDS && !self.is_event(entry) => {
                self.cost_of_making(object.id)
            }
            _ => 0,
        });
        let deleting = deleted_id(entry).map_or(0, |id| match self.slots.get(&id) {
            Some(slot) if slot.deleted => self.unseen(),
            Some(slot) if slot.destroyed || slot.object.interface.requests.is_empty() => 0,
            Some(_) => STALE,
            None => self.unseen(),
        });
        Some(self.cost_of_naming(entry.object) + args.sum::<Cost>() + deleting)
    }

    fn is_event(&self, entry: &Entry) -> bool {
        entry.sent == (self.side == Side::Server)
    }

    fn unseen(&self) -> Cost {
        if self.partial { UNSEEN } else { MISFIT }
    }

    fn cost_of_naming(&self, object: Object) -> Cost {
        match self.slots.get(&object.id) {
            Some(slot) if slot.is(object) => Cost::from(slot.destroyed) * STALE,
            // Older libwayland prints a pointer in place of the id that an event makes.
            _ if object.id >= SERVER_IDS => UNSEEN,
            Some(slot) if !slot.is_free() => MISFIT,
            _ => self.unseen(),
        }
    }

    /// A client reuses a free id, or takes the next one.
    fn cost_of_making(&self, id: u32) -> Cost {
        match self.slots.get(&id) {
            Some(slot) if slot.is_free() => 0,
            Some(_) => MISFIT,
            None if self.slots.contains_key(&id.wrapping_sub(1)) => 0,
            // Threads, and objects that were never sent, can take ids out of turn.
            None if (2..5).any(|back| self.slots.contains_key(&id.wrapping_sub(back))) => {
                2 * UNSEEN
            }
            None => self.unseen(),
        }
    }

    /// Follows a message, whose place in the trace is `seq`.
    pub fn apply(&mut self, entry: &Entry, seq: u64) -> Undo {
        let mut undo = Undo::default();
        let named = entry.args.iter().filter_map(|arg| match arg {
            Arg::Object(object) => Some(*object),
            _ => None,
        });
        let event = self.is_event(entry);
        // A report may quote its error before the log in which the object is made.
        for object in named.filter(|_| !entry.is_printed).chain([entry.object]) {
            let reborn = |slot: &Slot| object.id >= SERVER_IDS && slot.destroyed && event;
            if !self.slots.get(&object.id).is_some_and(|slot| slot.is(object) && !reborn(slot)) {
                self.make(object, seq, &mut undo);
            }
        }
        for arg in &entry.args {
            match *arg {
                Arg::NewId(object) if !event || object.id >= SERVER_IDS => {
                    self.make(object, seq, &mut undo);
                }
                _ => {}
            }
        }
        let destroyed = entry.spec.is_ok_and(|spec| spec.destructor).then_some(entry.object.id);
        if let Some(id) = destroyed.or(deleted_id(entry)).filter(|&id| id != Object::DISPLAY.id)
            && let Some(slot) = self.slots.get_mut(&id)
        {
            undo.0.push((id, Some(*slot)));
            *(if destroyed.is_some() { &mut slot.destroyed } else { &mut slot.deleted }) = true;
        }
        undo
    }

    fn make(&mut self, object: Object, birth: u64, undo: &mut Undo) {
        let room = self.slots.len() < MAX_OBJECTS || self.slots.contains_key(&object.id);
        if object.id > Object::DISPLAY.id && room {
            let slot =
                Slot { object: Object { birth, ..object }, destroyed: false, deleted: false };
            undo.0.push((object.id, self.slots.insert(object.id, slot)));
        }
    }

    pub fn undo(&mut self, undo: Undo) {
        for (id, slot) in undo.0.into_iter().rev() {
            match slot {
                Some(slot) => self.slots.insert(id, slot),
                None => self.slots.remove(&id),
            };
        }
    }

    /// An object of the message that was just applied at `seq`, with its birth.
    pub fn resolve(&self, object: Object, seq: u64) -> Object {
        let slot = self.slots.get(&object.id).filter(|slot| slot.is(object));
        slot.map_or(Object { birth: seq, ..object }, |slot| slot.object)
    }

    pub fn objects(&self) -> usize {
        self.slots.len()
    }
}

impl Slot {
    fn is(&self, object: Object) -> bool {
        object.interface == self.object.interface || object.interface == &protocol::UNKNOWN
    }

    fn is_free(&self) -> bool {
        self.destroyed || self.deleted
    }
}

fn deleted_id(entry: &Entry) -> Option<u32> {
    match (entry.spec, &entry.args[..]) {
        (Ok(spec), &[Arg::Uint(id)]) if spec.op == Op::WlDisplayDeleteId => Some(id),
        _ => None,
    }
}

/// Whether a message can be a connection's first: it makes the first object.
pub fn opens(entry: &Entry) -> bool {
    entry.object.id == Object::DISPLAY.id
        && matches!(entry.args[..], [Arg::NewId(Object { id: 2, .. })])
}

/// Whether a message makes or frees an object, so that a wrong home for it has consequences.
pub fn changes_objects(entry: &Entry) -> bool {
    entry.spec.is_ok_and(|spec| wire::changes_objects(spec) || spec.destructor)
}
